import asyncio
import json
import os
import pickle
import shutil
import subprocess
import sysconfig
import time
import venv
from pathlib import Path

import pytest
from pytest import approx

from edge.adapters.plugins import plugin_adapters
from edge.errors import InputError
from edge.plugins import load_plugins
from edge.series.series import iso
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


@pytest.fixture
def on_two_days(edgewatt, tmp_path):
    """Runs a command on a load of 1 kW, with six cheap hours each night."""
    rows = [f"{iso(1_750_032_000 + 3600 * n)},1,{0.1 if n % 24 < 6 else 0.3},0\n" for n in range(48)]
    (tmp_path / "series.csv").write_text("time,load_kw,import_price,export_price\n" + "".join(rows))

    def run(command, *flags, **keys):
        site = site_file(tmp_path, None, horizon={"step": "1h"}, **keys)
        period = ("--series", tmp_path / "series.csv", "--start", "2025-06-16", "--json")
        return edgewatt(command, site, *period * (command != "check"), *flags)

    return run


def test_a_plug_in_s_policy_is_back_tested_by_its_name(install, on_two_days):
    install("edgewatt.policies", cheap_hours="edgewatt_linebattery.policy:CheapHours")
    status, out, _ = on_two_days("backtest", "--days", 1, "--policy", "cheap_hours")
    result = json.loads(out)
    assert (status, result["policy"], result["fallbacks"]) == (0, "cheap_hours", 0)
    assert result["cost"] == approx((6 + 4 / 0.95) * 0.1 + (18 - 8 * 0.95) * 0.3, abs=1e-3)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("None", "is not a Plan"),
        ("Plan(now, {}, {})", "has no power for 'store'"),
        ("Plan(now, {'store': now.load_kw}, {'store': now.load_kw[:2]})", "has the wrong length"),
    ],
)
def test_a_plug_in_s_bad_plan_is_named_and_a_back_test_falls_back(
    install, on_two_days, tmp_path, body, cause
):
    source = f"from edge.policies import Plan\nclass Bad:\n def plan(self, site, now): return {body}"
    (tmp_path / f"{tmp_path.name}.py").write_text(source)
    install("edgewatt.policies", bad=f"{tmp_path.name}:Bad")
    status, _, err = on_two_days("plan", policy="bad")
    assert (status, cause in err) == (1, True)
    result = json.loads(on_two_days("backtest", "--days", 1, policy="bad")[1])
    assert (result["fallbacks"], result["cost"]) == (24, approx(result["baselines"]["self_consumption"]))


def test_check_refuses_a_site_whose_policy_or_forecaster_cannot_be_loaded(install, on_two_days):
    install("edgewatt.policies", absent="acme_absent:X")
    for keys, words in (
        ({"policy": "absent"}, "site.yaml: The policy 'absent' cannot be loaded"),
        ({"forecast": {"load": "plugin:none"}}, "site.yaml: forecast.load: plugin:none is not installed"),
    ):
        status, _, err = on_two_days("check", **keys)
        assert (status, words in err) == (2, True)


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
    """Self-consumption would discharge. Only the example's policy, on the feed's prices, charges."""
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
        hour = time.time() // 3600 * 3600
        rows = [f"{iso(hour + 3600 * n)},{100 + n}\n" for n in range(30)]
        (tmp_path / "prices.csv").write_text("time,EUR/MWh\n" + "".join(rows))
        tariff = {"market": {}, "feed": {"file": "prices.csv"}}
        control = {"cycle": "100ms", "dwell": "0s"}
        site = site_file(tmp_path, *links, policy="cheap_hours", tariff=tariff, control=control)
        command = (clean_python[0], "-m", "edge", "run", site, "--state-dir", tmp_path / "state")
        process = await asyncio.create_subprocess_exec(*command, cwd=clean_python[1])
        try:
            async with asyncio.timeout(90):
                while store.kw != approx(5, abs=0.2):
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
