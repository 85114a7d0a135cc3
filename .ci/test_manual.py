"""Runs each `edgewatt` command that the README and the docs show. It is too slow for `make test`."""

import math
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import openpyxl
import pytest
import yaml

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These wait for peers on other machines. The named tests start them, with their peers on loopback.
WITH_PEERS = {
    r"^agent ": "tests/edge/exchange/test_processes.py",
    r"^coordinate \S+$": "tests/hil/test_feeder_bench.py",
    r"^online .*--live": "tests/coordinator/test_online_live.py",
    r"^schedule .*--(local|central)": "tests/coordinator/pcpm",
    r"--scheduler": "tests/coordinator",
}
# What a command that runs until it is stopped prints once it works.
SERVERS = {r"^run ": "mode mpc", r"--serve": "http://"}
# No address of the docs' is called, measured data is not at hand, and long runs are cut short.
REWRITES = {
    " --scan /dev/ttyUSB0": "",
    "192.168.1.5": "127.0.0.1",
    " --data DIR": "",
    " --full": "",
    "--device car": "--device battery",
    "--rounds 60": "--rounds 3",
    "--days 300": "--days 10",
    "--devices 1000": "--devices 50",
}
NETWORK = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 1;
mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1.1 0.9; 2 1 0.1 0.05 0 0 1 1 0 11 1 1.1 0.9];
mpc.gen = [1 0 0 10 -10 1 1 1 10 0];
mpc.branch = [1 2 0.01 0.01 0 0 0 0 0 0 1 -360 360];
"""


def shown_commands():
    text = "\n".join(
        block.replace("\\\n", " ")
        for page in PAGES
        for block in re.findall(r"```sh\n(.*?)```", page.read_text(), re.S)
    )
    lines = re.findall(r"^ *edgewatt (.*)", text, re.M)
    return sorted({shlex.join(shlex.split(re.split(r" [|>&<]", line)[0], comments=True)) for line in lines})


@pytest.fixture(scope="session")
def exports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    hours = range(24 * 200)
    columns = {
        "time": [(datetime(2024, 1, 1, tzinfo=UTC) + timedelta(hours=hour)).isoformat() for hour in hours],
        "load_kw": [20 + hour % 24 for hour in hours],
        "pv_kw": [round(max(0, -60 * math.cos(hour * math.pi / 12)), 3) for hour in hours],
        "import_price": [0.2 + 0.1 * (hour % 24 > 16) for hour in hours],
        "export_price": [0.05 for _ in hours],
    }
    whole = list(columns)[1:]
    files = {"series": whole, "history": whole, "prices": whole[2:], "inverter": ["pv_kw"]}
    for name, keys in (files | {"meter": ["load_kw"], "export": ["load_kw"]}).items():
        rows = [["time", *keys], *zip(*(columns[key] for key in ("time", *keys)), strict=True)]
        (folder / f"{name}.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        if name == "inverter":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(folder / "inverter.xlsx")
    (folder / "case33bw.m").write_text(NETWORK)
    return folder


@pytest.fixture
def site(exports, edgewatt_bench, tmp_path, monkeypatch):
    """Fills the current folder with the files that the docs name. Returns the address of an inverter."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state-home"))
    for path in (*exports.iterdir(), ROOT / "configs"):
        Path(path.name).symlink_to(path)
    Path("wheels").mkdir()
    zipfile.ZipFile("wheels/plugin-1-py3-none-any.whl", "w").close()
    Path("scenario.yaml").write_text("site: site.yaml\nduration: 3s\n")
    document = yaml.safe_load((ROOT / "configs/sites/workshop.yaml").read_text())
    document["tariff"] = {"import_price": 0.3, "export_price": 0.08}
    Path("site.yaml").write_text(yaml.safe_dump(document))
    links = {name: {"protocol": "sunspec"} for name in document["devices"]}
    bench = edgewatt_bench(tmp_path / "site.yaml", devices=links)
    Path("site.yaml").write_text(linked := bench.site_path.read_text())
    return "127.0.0.1:{port}".format(**yaml.safe_load(linked)["devices"]["roof"]["link"])


def start(line, log):
    command = [sys.executable, "-m", "edge", *shlex.split(line)]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@pytest.mark.parametrize("line", shown_commands())
def test_it_runs_as_shown(line, site):
    for pattern, tests in WITH_PEERS.items():
        if re.search(pattern, line):
            pytest.skip(f"run by {tests}")
    for shown, used in (
        REWRITES | {"inverter.local": site, "--serve": f"--serve --port {free_port()}"}
    ).items():
        line = line.replace(shown, used)
    assert not re.search(r"\.local\b|\.lan\b|/dev/|\b(?!127\.)\d+\.\d+\.\d+\.\d+", line), "add it to REWRITES"
    ready = next((words for pattern, words in SERVERS.items() if re.search(pattern, line)), None)

    with Path("log").open("w") as log:
        if line.startswith("init "):
            Path("site.yaml").unlink()
        elif "--revoke" in line:
            start(line.replace("--revoke", ""), log).wait()
        process = start(line, log)
        try:
            deadline = time.monotonic() + 120
            while ready and ready not in Path("log").read_text():
                assert process.poll() is None and time.monotonic() < deadline, Path("log").read_text()
                time.sleep(0.2)
            if ready:
                process.send_signal(signal.SIGTERM)
            assert process.wait(900) == 0, Path("log").read_text()
        finally:
            process.kill()
