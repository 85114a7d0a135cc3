import asyncio
import re

import pytest

from edge.cli.main import main
from edge.site.advice import site_warnings
from edge.site.loader import load_site
from tests.hil.emulators.rig import DEVICES, running


@pytest.mark.parametrize("name", ["home", "null", "007", 'a: "b" # {c}', "Hof Süd"])
def test_it_writes_a_sound_site_under_any_name(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TZ", ":Asia/Tokyo")
    assert main(["init", "--name", name]) == 0
    site = load_site("site.yaml")
    assert (site.name, site.timezone, site_warnings(site)) == (name, "Asia/Tokyo", [])


def test_its_commented_lines_work_once_uncommented(tmp_path):
    path = tmp_path / "site.yaml"
    main(["init", str(tmp_path)])
    text = path.read_text().replace("grid: {}\n", "")
    path.write_text(re.sub(r"(?m)^( +)# |^# (?=grid:)", r"\1", text))
    site = load_site(path)
    assert (site.grid.max_current_a, [bool(device.link) for device in site.devices.values()]) == (
        25,
        [True] * 4,
    )


def test_it_replaces_nothing_and_names_bad_input(tmp_path, capsys):
    (tmp_path / "site.yaml").write_text("mine")
    for arguments, cause in (
        ([tmp_path / "site.yaml"], "exists already"),
        ([tmp_path / "no" / "site.yaml"], "cannot be written"),
        ([tmp_path / ("a" * 300)], "cannot be written"),
        ([tmp_path / "new.yaml", "--timezone", "Berlin"], "Europe/Berlin"),
    ):
        assert main(["init", *map(str, arguments)]) == 2
        assert cause in capsys.readouterr().err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"site.yaml": "mine"}


async def test_it_takes_its_devices_from_scans(tmp_path):
    async with running("sunspec", devices={name: DEVICES[name] for name in ("pv", "meter")}) as rig:
        links = {name: rig.emulator.link(name) for name in rig.site.devices}
        scans = [f"--scan=modbus://127.0.0.1:{link.port}" for link in links.values()]
        assert await asyncio.to_thread(main, ["init", str(tmp_path), *scans]) == 0
    assert {name: device.link for name, device in load_site(tmp_path / "site.yaml").devices.items()} == links
