"""`codegen --target cortex-m7` and `hil-firmware`: their folder, and what they refuse."""

import json
import re
import shutil

import pytest

from codegen.firmware.folder import write_firmware
from codegen.firmware.sources import firmware_files
from edge.errors import InputError


def test_a_scenario_runs_with_the_firmware_in_the_loop(edgewatt, built, sites, tmp_path):
    scenario, junit = sites.parent / "scenarios" / "meter-lost.yaml", tmp_path / "junit.xml"
    folder = built("workshop")[1].parent
    status, out, _ = edgewatt(
        "hil-firmware", scenario, "--target", "host", "--folder", folder, "--junit", junit, "--json"
    )
    result = json.loads(out)
    assert (status, result["passed"], len(result["checks"])) == (0, True, 7)
    assert junit.read_text().count("<testcase") == 7


def test_an_event_that_the_firmware_cannot_have_is_named(edgewatt, sites, tmp_path):
    scenario = tmp_path / "scenario.yaml"
    scenario.write_text(f"site: {sites / 'workshop.yaml'}\nduration: 1min\nevents:\n  - {{islanded: true}}\n")
    status, _, err = edgewatt("hil-firmware", scenario)
    assert status == 2 and f"{scenario}:4: events.0.islanded: the firmware has no such input" in err


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"devices": {"battery": None}}, "devices: the firmware drives one battery, not 0"),
        ({"devices": {"mill": {"kind": "wind", "rated_kw": 5}}}, "devices.mill: the firmware drives only"),
        ({"devices": {"battery": {"stress": {"power_cost": 1}}}}, "battery: the firmware has no power cost"),
        ({"grid": {"max_current_a": 63}}, "grid.max_current_a: the firmware does not watch phases"),
        ({"horizon": {"step": "1min", "length": "24h"}}, "horizon: the firmware plans at most 500 steps"),
    ],
)
def test_a_site_that_it_cannot_control_is_refused(edgewatt, site_file, tmp_path, changes, words):
    site = site_file("workshop", **changes)
    status, _, err = edgewatt("codegen", site, "--target", "cortex-m7", "--out", tmp_path / "out")
    assert status == 2 and words in err and err.startswith(f"{site}:")
    assert not (tmp_path / "out").exists()


def test_with_no_toolchain_it_writes_the_folder_and_says_what_to_install(
    edgewatt, sites, tmp_path, monkeypatch
):
    monkeypatch.setenv("PATH", str(tmp_path))
    status, _, err = edgewatt("codegen", sites / "home.yaml", "--target", "cortex-m7", "--out", tmp_path)
    assert status == 1 and "apt install make gcc-arm-none-eabi" in err
    assert (tmp_path / "Makefile").is_file()


def test_a_porters_changes_are_never_lost(built, workshop, tmp_path):
    folder = shutil.copytree(built("workshop")[1].parent, tmp_path / "firmware")
    driver, settings = folder / "ports" / "cortex-m7" / "hal.c", folder / "generated" / "site.h"
    driver.write_text("my board")
    write_firmware(workshop.replace(grid=workshop.grid.replace(import_limit_kw=61.0)), folder)
    assert driver.read_text() == "my board" and "SITE_IMPORT_LIMIT_KW 61.0\n" in settings.read_text()

    settings.write_text("my numbers")
    with pytest.raises(InputError, match=r"site\.h: it holds changes that would be lost"):
        write_firmware(workshop, folder)
    assert settings.read_text() == "my numbers"


def test_the_planner_sets_every_parameter_of_the_problem(built):
    folder = built("home")[1].parent
    needed = re.findall(r"#define PARAMETER_(\w+)", (folder / "generated" / "layout.h").read_text())
    given = re.findall(r"PARAMETER\((\w+)\)(?:\[t\])? =", (folder / "core" / "planner.c").read_text())
    assert set(needed) == set(given) != set()


def test_no_name_reaches_the_source(workshop):
    odd = '*/ #error "\\'
    renamed = workshop.replace(
        name=odd, devices={odd + name: each for name, each in workshop.devices.items()}
    )
    assert firmware_files(renamed) == firmware_files(workshop)
