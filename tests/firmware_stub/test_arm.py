"""The ARM targets, under QEMU."""

import re
import subprocess

import numpy as np
import pytest
import yaml

from benchmarks import firmware_trials as trials
from benchmarks.solver_sequence import CASE, record_office
from codegen.build import build_site_solver
from codegen.firmware.folder import make, measure
from edge.cli.main import main
from edge.errors import SolverError
from edge.firmware.registers import MAGIC, VERSION
from edge.solvers.generated import GeneratedSolver
from edge.solvers.structure import SiteStructure
from hil.checks import unsafe_devices
from hil.firmware.board import Board, Readings

STRUCTURE = SiteStructure(96, 1, 1)


@pytest.fixture(scope="module")
def firmware(tool, sites, tmp_path_factory):
    """Of the office where it is at hand, else of the workshop. Both have 96 steps, a battery and PV."""
    for name in ("make", "arm-none-eabi-gcc", "qemu-system-arm"):
        tool(name)
    folder = tmp_path_factory.mktemp("firmware")
    site = yaml.safe_load((CASE / "site.yaml" if CASE.is_dir() else sites / "workshop.yaml").read_text())
    (folder / "site.yaml").write_text(yaml.safe_dump(site | {"control": {"cycle": "20s"}}))
    assert main(["codegen", str(folder / "site.yaml"), "--target", "cortex-m7", "--out", str(folder)]) == 0
    return folder


def test_a_plain_make_builds_one_small_image_with_no_allocator(firmware):
    make(firmware, "cortex-m7", "clean")
    built = subprocess.run(["make"], cwd=firmware, capture_output=True, text=True, check=False)
    assert built.returncode == 0 and "warning" not in built.stderr
    assert [path.name for path in firmware.rglob("*.elf")] == ["firmware.elf"]
    assert max(measure(firmware)) < 256_000
    link_map = (firmware / "firmware.map").read_text()
    assert "ew_solve" in link_map and not trials.ALLOCATOR.search(link_map)


def test_the_link_fails_where_it_does_not_fit(firmware, tmp_path):
    with pytest.raises(SolverError, match="exceeds RAM_KB"):
        make(firmware, "cortex-m7", "RAM_KB=128", "CFLAGS=-O0", f"PROGRAM={tmp_path / 'small.elf'}")


def test_both_targets_give_the_hosts_objective_on_20_problems_in_a_row(firmware, tool, tmp_path):
    tool("aarch64-linux-gnu-gcc"), tool("qemu-aarch64")
    host = build_site_solver(STRUCTURE, backend="kernel")
    problems = record_office(solver := GeneratedSolver(host), 1).parameters[30:50]
    expected, flat = (
        [solver.solve(each).objective for each in problems],
        trials.flat_parameters(host, problems),
    )
    assert len(set(expected)) == 20
    assert trials.objectives_on_aarch64(STRUCTURE, flat, tmp_path) == pytest.approx(expected, rel=0, abs=1e-6)
    assert trials.objectives_on_cortex_m7(firmware, flat, tmp_path) == pytest.approx(
        expected, rel=0, abs=1e-6
    )


def test_it_controls_as_the_gateway_does_until_that_falls_silent(firmware):
    keys = {"series": str(CASE / "series.csv")} if CASE.is_dir() else {}
    silence = [{"at": "40min", "fault": "controller_crash"}]
    setup = trials.setup_of(
        firmware / "site.yaml", start="2024-06-19T20:00", duration="43min", events=silence, **keys
    )

    def course(program):
        seen = []

        def watch(bench):
            seen.append((bench.cost, bench.plant.devices["battery"].kw, not unsafe_devices(bench.plant)))

        bench, stack_bytes = trials.play(setup, program, watch)
        assert not bench.judge.violations
        return *np.array(seen).T, stack_bytes

    cost, battery_kw, safe, stack_bytes = course(firmware / "firmware.elf")
    assert cost[119] == pytest.approx(course(None)[0][119], abs=0.25)
    assert np.abs(battery_kw).max() > 1 and not safe[1:120].any() and safe[122:].all()
    assert 500 < stack_bytes < 3000


def test_mbpoll_reads_its_registers(firmware, tool):
    with Board(firmware / "firmware.elf") as board:

        def poll(*words):
            command = [tool("mbpoll"), "-m", "rtu", "-b", "115200", "-P", "none", "-0", "-1", "-o", "10"]
            out = subprocess.check_output([*command, *words], text=True)
            return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", out, re.MULTILINE)]

        port = board.address.serial
        assert poll("-r", "0", "-c", "4", port) == [MAGIC, VERSION, 96, 15]
        board.cycle(20_000, Readings(12.5, 0, 0.5, -3))
        poll("-r", "100", port, "60")
        assert board.cycle(20_000, Readings(12.5, 0, 0.5, -3)).battery_kw == -12.5
        assert poll("-r", "14", "-c", "4", "-t", "4:float", "-B", port) == [12.5, 0, 0.5, -3]
