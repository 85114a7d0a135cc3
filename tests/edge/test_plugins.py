import asyncio
import json
import os
import pickle
import shutil
import subprocess
import sysconfig
import venv
from pathlib import Path

import pytest
from pytest import approx

from edge.adapters.plugins import plugin_adapters
from edge.errors import InputError
from edge.plugins import load_plugins
from edge.site.loader import load_site
from edge.site.schema import Site
from hil.emulators.conformance import started
from hil.emulators.sunspec import SunSpecEmulator
from hil.plant import Plant

EXAMPLE = Path(__file__).parents[2] / "examples" / "edgewatt-linebattery"
BATTERY = {"kind": "battery", "capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes entry points appear, as a package's installation does."""

    def add(group, **points):
        (metadata := tmp_path / "acme-1.dist-info").mkdir()
        (metadata / "METADATA").write_text("Name: acme\nVersion: 1\n")
        lines = [f"[{group}]", *(f"{name} = {value}" for name, value in points.items())]
        (metadata / "entry_points.txt").write_text("\n".join(lines))
        monkeypatch.syspath_prepend(EXAMPLE)
        monkeypatch.syspath_prepend(tmp_path)
        plugin_adapters.cache_clear()

    yield add
    plugin_adapters.cache_clear()


def site_file(folder, battery_link, meter_link=None, **keys):
    devices = {"main": {"kind": "meter", "link": meter_link}, "store": BATTERY | {"link": battery_link}}
    (folder / "site.yaml").write_text(json.dumps({"name": "x", "devices": devices, **keys}))
    return folder / "site.yaml"


def test_a_broken_plug_in_is_named_once_and_skipped(install, tmp_path, caplog):
    (tmp_path / "acme_exits.py").write_text("raise SystemExit('no licence')")
    install(
        "edgewatt.policies", good="math:pi", absent="acme_absent:X", exits="acme_exits:X", typo="math:nope"
    )
    assert (
        load_plugins("edgewatt.policies") == load_plugins("edgewatt.policies") == {"good": approx(3.14159265)}
    )
    assert [message.split("'")[1] for message in caplog.messages] == ["absent", "exits", "typo"]
    assert "of the package acme cannot be loaded: SystemExit: no licence" in caplog.messages[1]


def test_what_is_no_adapter_is_skipped_and_a_built_in_protocol_stays(install, caplog):
    good = "edgewatt_linebattery:LineBattery"
    install("edgewatt.adapters", line=good, mqtt=good, number="math:pi", half="edge.adapters:Adapter")
    assert list(plugin_adapters()) == ["line"]
    assert [message.split("'")[1] for message in caplog.messages] == ["half", "mqtt", "number"]


def test_a_plug_in_s_own_keys_are_checked_with_the_site_file(install, tmp_path):
    install("edgewatt.adapters", line="edgewatt_linebattery:LineBattery")
    link = {"protocol": "line", "host": "127.0.0.1", "timeout": "2s"}
    site = load_site(site_file(tmp_path, link | {"bank": 2}))
    assert pickle.loads(pickle.dumps(site.replace(name="y"))).devices["store"].link.bank == 2
    assert site.model_dump()["devices"]["store"]["link"]["bank"] == 2
    for wrong, complaint in (
        ({"bnak": 2}, "bnak: is not a known key. Use bank"),
        ({"port": 0}, "port: 0 is out of range"),
        ({"protocol": "lime"}, "protocol: 'lime' is not known.*'line'"),
    ):
        with pytest.raises(InputError, match=f"site.yaml:1: devices.store.link.{complaint}"):
            load_site(site_file(tmp_path, link | wrong))


@pytest.fixture(scope="module")
def clean_python(tmp_path_factory):
    """A new environment with the example installed by pip. It borrows our packages, to stay offline."""
    folder = tmp_path_factory.mktemp("clean")
    venv.create(folder / "env")
    python = folder / "env" / "bin" / "python"
    (packages,) = (folder / "env").glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(
        f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})\n"
    )
    source = shutil.copytree(EXAMPLE, folder / "source")
    options = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
    subprocess.run([python, "-m", "pip", "install", *options, source], check=True)
    shutil.rmtree(source / "edgewatt_linebattery")
    return python, source


def test_the_installed_example_passes_the_conformance_suite(clean_python):
    python, source = clean_python
    variables = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    result = subprocess.run(
        [python, "-m", "pytest", "-q"], cwd=source, env=variables, capture_output=True, text=True
    )
    assert "6 passed" in result.stdout, result.stdout


async def test_the_installed_example_lets_edgewatt_run_control_a_battery(clean_python, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)
    from edgewatt_linebattery.emulator import LineBatteryEmulator

    plant = Plant(
        Site.model_validate({"name": "x", "devices": {"main": {"kind": "meter"}, "store": BATTERY}})
    )
    plant.observe(0, 3, 0)
    store = plant.devices["store"]
    async with (
        started(LineBatteryEmulator([store])) as battery,
        started(SunSpecEmulator([plant.meter])) as meter,
    ):
        links = [
            link.model_dump(exclude_defaults=True) for link in (battery.link("store"), meter.link("main"))
        ]
        tariff = {"import_price": 0.3, "export_price": 0.1}
        site = site_file(
            tmp_path, *links, policy="self_consumption", tariff=tariff, control={"cycle": "100ms"}
        )
        command = (clean_python[0], "-m", "edge", "run", site, "--state-dir", tmp_path / "state")
        process = await asyncio.create_subprocess_exec(*command, cwd=tmp_path)
        try:
            async with asyncio.timeout(90):
                while store.kw != approx(-3, abs=0.2):
                    assert process.returncode is None
                    await asyncio.sleep(0.05)
                    plant.advance(0.05)
                    plant.observe(store.time + 0.05, 3, 0)
                    await meter.publish()
        finally:
            if process.returncode is None:
                process.terminate()
            await process.wait()
    assert store.order_kw is None
