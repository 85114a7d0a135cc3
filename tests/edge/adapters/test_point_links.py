"""IEC 61850 and BACnet in the site file, and in the commands that read it."""

import subprocess
import sys

import pytest
import yaml

from codegen.bundle.requirements import runtime_requirements
from edge.devices.links_points import Iec61850Link, parse_object
from edge.site.loader import load_site

IEC = {"protocol": "iec61850", "host": "127.0.0.1"}
BACNET = {"protocol": "bacnet", "host": "127.0.0.1"}
SENSORS = {"kw": "AI:1", "temperature_c": "AI:2"}
HVAC = BACNET | {"points": SENSORS | {"setpoint": "AV:1"}}


@pytest.mark.parametrize(
    ("name", "link", "complaint"),
    [
        (
            "battery",
            IEC | {"points": {"kw": "MMXU1.TotW.mag.f"}},
            "points.kw: 'MMXU1.TotW.mag.f' is not a data",
        ),
        ("battery", IEC | {"points": {"kw": "MMXU1$MX$TotW"}}, "points.kw: 'MMXU1$MX$TotW' is not a data"),
        ("battery", IEC | {"points": {"kw": 5}}, "points.kw: 5 is not a point"),
        ("battery", IEC | {"points": {"kw": {"ref": "A.B", "scale": 0}}}, "points.kw.scale: is 0"),
        ("battery", IEC | {"points": {"kw": {"ref": "A.B", "offset": 1}}}, "points.kw.offset: has no effect"),
        (
            "battery",
            IEC | {"points": {"kw": {"ref": "A.B", "scal": 1}}},
            "points.kw.scal: is not a known key. Did",
        ),
        ("battery", IEC | {"points": {"power": "A.B"}}, "points.power: is not a point of a battery"),
        ("battery", IEC | {"points": {"soc": "none"}}, "points: a battery needs soc"),
        ("battery", IEC | {"report": "urcb"}, "report: 'urcb' is not a report control block"),
        ("battery", IEC | {"logical_device": "a/b"}, "logical_device: 'a/b' is not a logical device"),
        ("car", IEC, "protocol: IEC 61850 serves no charger"),
        ("battery", HVAC, "protocol: BACnet serves no battery"),
        ("heat_pump", BACNET, "points: a thermostatic_load needs kw and temperature_c and setpoint"),
        ("heat_pump", HVAC | {"priority": 6}, "priority: 6 is reserved"),
        ("heat_pump", HVAC | {"priority": 17}, "priority: 17 is out of range"),
        ("heat_pump", HVAC | {"network": 5}, "network: network and station go together"),
        ("heat_pump", HVAC | {"host": "::1"}, "host: BACnet/IP runs on IPv4"),
        ("heat_pump", BACNET | {"points": {"kw": "device:1"}}, "points.kw: 'device:1' is not an analog"),
        ("heat_pump", BACNET | {"points": {"setpoint": "AI:1"}}, "points.setpoint: an input takes no"),
        ("heat_pump", BACNET | {"points": SENSORS | {"setpoint": "BO:1"}}, "points.setpoint: can only turn"),
        ("heat_pump", BACNET | {"points": SENSORS | {"setpoint_c": "AV:1"}}, "points.setpoint_c: can only"),
        ("heat_pump", BACNET | {"points": SENSORS | {"setpoint": "MSV:1"}}, "points.setpoint: has states"),
    ],
)
def test_a_bad_link_names_its_key_and_remedy(edgewatt, site_file, name, link, complaint):
    status, _, errors = edgewatt("check", site_file("family", {name: {"link": link}}))
    assert status == 2 and f"devices.{name}.link.{complaint}" in errors


@pytest.mark.parametrize(
    "text", ["analog-input:12", "analogInput,12", "AI12", "ai-12", "Analog Input 12", "ANALOG_INPUT: 12"]
)
def test_objects_as_tools_spell_them(text):
    assert parse_object(text) == ("analog-input", 12)


@pytest.mark.parametrize(
    ("setpoint", "timer"),
    [
        ("DWGC1.WSptPct", "DWGC1.RvrtTms"),
        ("LD2/BatDWGC2.WSpt", "LD2/BatDWGC2.RvrtTms"),
        ("GGIO1.AnOut1", None),
    ],
)
def test_a_setpoint_is_never_given_the_timer_or_mode_of_another_node(setpoint, timer):
    points = Iec61850Link.model_validate(IEC | {"points": {"setpoint": setpoint}}).points_of("battery")
    assert (points["timer"].ref if "timer" in points else None, "enable" in points) == (timer, bool(timer))
    assert points["kw"].ref == "MMXU1.TotW"


def test_check_says_which_commands_outlive_the_controller(edgewatt, site_file):
    links = {"heat_pump": HVAC | {"priority": 8}, "battery": IEC | {"points": {"timer": "none"}}, "roof": IEC}
    status, out, _ = edgewatt(
        "check", site_file("family", {name: {"link": link} for name, link in links.items()})
    )
    assert status == 0 and "devices.roof" not in out
    assert "devices.heat_pump.link: BACnet has no revert timer" in out and "stays at priority 8" in out
    assert "an operator, at 8, cannot override" in out
    assert "devices.battery.link.points.timer: with none" in out


@pytest.mark.parametrize(
    ("library", "link"), [("open61850", IEC), ("bacpypes3", BACNET | {"points": {"kw": "AI:1"}})]
)
def test_a_missing_extra_is_answered_with_its_command(
    edgewatt, site_file, tmp_path, monkeypatch, library, link
):
    monkeypatch.setitem(sys.modules, library, None)
    path, scenario = site_file("workshop", {"main": {"link": link}}), tmp_path / "scenario.yaml"
    devices = {name: {"protocol": "direct"} for name in load_site(path).devices} | {
        "main": {"protocol": link["protocol"]}
    }
    scenario.write_text(yaml.safe_dump({"site": str(path), "duration": "1s", "devices": devices}))
    for command in (("check", path), ("probe", path), ("hil", scenario)):
        status, _, errors = edgewatt(*command)
        assert status == 2 and f"pip install 'edgewatt[{link['protocol']}]'" in errors


def test_a_bundle_requires_only_the_extras_that_its_site_uses(site_file):
    def extras(**links):
        site = load_site(site_file("family", {name: {"link": link} for name, link in links.items()}))
        return {line.partition("==")[0] for line in runtime_requirements(site)} & {
            "open61850",
            "bacpypes3",
            "iec61850",
        }

    assert (extras(), extras(roof=IEC), extras(heat_pump=HVAC)) == (set(), {"open61850"}, {"bacpypes3"})


def test_checking_a_site_imports_neither_library(site_file):
    path = site_file("family", {"roof": {"link": IEC}, "heat_pump": {"link": HVAC}})
    program = "import sys, edge.cli.main as m, hil.wiring; m.main(sys.argv[1:]); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program, "check", path], capture_output=True, text=True, check=True
    )
    assert "is valid" in loaded.stdout and not {"open61850", "bacpypes3"} & set(loaded.stdout.split())
