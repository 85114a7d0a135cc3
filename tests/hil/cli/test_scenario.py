import json
import subprocess
import sys
from xml.etree import ElementTree

import pytest
import yaml

from edge.site.loader import load_site


@pytest.fixture
def scenario(sites, tmp_path):
    def write(text, site="workshop"):
        path = tmp_path / "scenario.yaml"
        direct = (
            "devices: {battery: {protocol: direct}, roof: {protocol: direct}, main: {protocol: direct}}\n"
        )
        site = sites / f"{site}.yaml" if isinstance(site, str) else site
        path.write_text(f"site: {site}\nduration: 20s\n{text}\n{'' if 'devices:' in text else direct}")
        return path

    return write


def test_each_kind_of_check_can_fail_and_says_so_in_every_form(edgewatt, scenario, tmp_path):
    path = scenario(
        """name: <b>&"
events: [{load_kw: 70}, {at: 10s, load_kw: 0, pv_kw: 80}]
checks:
  - {check: no_violation}
  - {check: power, device: main, max_kw: 10}
  - {check: soc, device: battery, min: 0.5}
  - {check: safe_state}
  - {check: mode, mode: safe_state}
  - {check: writes, device: battery, max: 0}
  - {check: reversals, device: battery, max: 0}
  - {check: cost, max: -5}
  - {check: no_violation, from: 100ms, to: 200ms}"""
    )
    status, out, _ = edgewatt("hil", path, "--json", "--junit", tmp_path / "out" / "junit.xml")
    result = json.loads(out)
    assert (status, result["passed"]) == (1, False)
    assert [check["passed"] for check in result["checks"]] == [True] + 8 * [False]
    suite = ElementTree.parse(tmp_path / "out" / "junit.xml").find("testsuite")
    assert (suite.get("name"), suite.get("failures"), len(suite.findall("*/failure"))) == ('<b>&"', "8", 8)
    assert edgewatt("hil", path)[1].count("FAIL") == 8


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("events: [{at: 5s, device: batery, fault: drop}]", "no device 'batery'"),
        ("events: [{at: 5s, fault: drop}]", "device: NAME"),
        ("events: [{at: 5s}]", "does nothing"),
        ("events: [{at: 5s, fault: null}]", "does nothing"),
        ("events: [{device: battery, manual_kw: 3, fault: controller_crash}]", "an event of its own"),
        pytest.param(f"series: {300 * 'a'}.csv", "no file", id="a name that is too long"),
        ("events: [{at: 1min, load_kw: 3}]", "lengthen duration"),
        ("events: [{at: 5, load_kw: 3}]", "not a duration"),
        ("events: [{fault: broker_down}]", "no device is on MQTT"),
        ("events: [{device: roof, max_charge_kw: 3}]", "no battery 'roof'"),
        ("checks: [{check: power, device: main}]", "cannot fail"),
        ("checks: [{check: writes, device: main, max: 3}]", "no orders"),
        ("checks: [{check: powr}]", "power"),
        ("devices: {main: {protocol: real}}", "needs a link"),
        ("series: nowhere.csv", "no file"),
        ("start: tomorrow", "ISO time"),
        ("version: 2", "Upgrade"),
    ],
)
def test_a_bad_scenario_gets_its_line_and_a_remedy(edgewatt, scenario, text, words):
    path = scenario(text)
    status, out, err = edgewatt("hil", path)
    assert (status, out) == (2, "")
    assert err.startswith(f"{path}:3: ") and words in err


def test_no_input_is_overwritten_and_no_foreign_address_is_bound(edgewatt, scenario):
    path = scenario("")
    before = path.read_text()
    assert edgewatt("hil", path, "--junit", path)[0] == edgewatt("hil", path, "--host", "0.0.0.0")[0] == 2
    assert path.read_text() == before


def test_neither_the_visits_nor_one_output_is_overwritten(edgewatt, scenario, site_file, tmp_path):
    visits, out = tmp_path / "visits.csv", tmp_path / "out"
    visits.write_text(text := "arrival,departure,energy_kwh,station\n2025-06-18T08:00,2025-06-18T09:00,5,a\n")
    site = site_file("workshop", {"car": {"kind": "charger"}}, policy="self_consumption")
    path = scenario("visits: visits.csv\ncycle: 100ms\ndevices: {}", site)
    path.write_text(path.read_text().replace("20s", "100ms"))
    assert (edgewatt("hil", path, "--junit", visits)[0], visits.read_text()) == (2, text)
    assert edgewatt("hil", path, "--junit", out, "--emulators-only", out)[0] == 2


def test_a_linked_site_in_another_folder_names_the_same_files(edgewatt_bench, site_file, tmp_path):
    feed = {"file": "prices.csv"}
    site = site_file("workshop", name="prices.csv", tariff={"feed": feed}, forecast={"outside": [feed]})
    devices = {name: {"protocol": "sunspec"} for name in ("battery", "roof", "main")}
    linked = load_site(edgewatt_bench(site, devices=devices).site_path)
    assert (linked.name, linked.tariff.feed.file) == ("prices.csv", str(tmp_path / "prices.csv"))
    assert linked.forecast.outside[0].file == linked.tariff.feed.file


def test_the_emulators_alone_are_judged_without_a_controller(scenario, tmp_path):
    path = scenario("cycle: 100ms\ndevices: {}\nevents: [{load_kw: 70}]")
    path.write_text(path.read_text().replace("20s", "1s"))
    command = [
        sys.executable,
        "-m",
        "edge",
        "hil",
        path,
        "--emulators-only",
        tmp_path / "linked.yaml",
        "--json",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, json.loads(done.stdout)["violations"]) == (1, 1)
    links = [device.link for device in load_site(tmp_path / "linked.yaml").devices.values()]
    assert [link.protocol for link in links] == ["sunspec", "mqtt", "opcua"]


def test_a_real_battery_holds_the_limit_of_an_emulated_site(
    edgewatt, edgewatt_bench, scenario, site_file, sites
):
    """A second bench stands in for the real device."""
    devices = {name: {"protocol": "sunspec"} for name in ("battery", "roof", "main")}
    other = edgewatt_bench(sites / "workshop.yaml", cycle="100ms", devices=devices)
    link = yaml.safe_load(other.site_path.read_text())["devices"]["battery"]["link"]
    site = site_file("workshop", {"battery": {"link": link}}, policy="self_consumption")
    path = scenario(
        """clock: real
cycle: 250ms
devices: {battery: {protocol: real}, roof: {protocol: sunspec}, main: {protocol: sunspec}}
events: [{load_kw: 30}]
checks: [{check: power, device: main, min_kw: -2, max_kw: 2, from: 5s}]""",
        site,
    )
    path.write_text(path.read_text().replace("20s", "6s"))
    status, out, _ = edgewatt("hil", path)
    assert status == 0, out
    real = other.plant.batteries["battery"]
    assert real.stored_kwh < 24 and real.order_kw is None
