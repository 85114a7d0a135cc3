"""The ARM targets, under emulation: size, objectives, real days against the gateway, storms and fuzzing."""

import argparse
import re
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import firmware_trials as trials
from benchmarks.measured import SHARED, SITES, has_data
from benchmarks.solver_sequence import record_office
from codegen.build import build_site_solver
from codegen.firmware.folder import PROGRAMS, make, measure, write_firmware
from edge.solvers.generated import GeneratedSolver
from edge.solvers.structure import SiteStructure
from hil.bench import Bench
from hil.checks import unsafe_devices
from hil.firmware.bench import for_firmware, unplayable
from hil.random_faults import random_scenario
from hil.setup import Setup

OFFICE = SHARED / "cases" / "office"
DAYS = (("2024-06-19", "cortex-m7"), ("2024-05-12", "posix"))
DAY_S, SILENCE_S = 86400, 120
STORMS = 25


def objectives(folder: Path, _: argparse.Namespace) -> None:
    structure = SiteStructure(96, 1, 1)
    host = build_site_solver(structure, backend="kernel")
    recording = record_office(solver := GeneratedSolver(host), 1)
    write_firmware(recording.site, folder)
    flash, ram = measure(folder)
    allocators = trials.ALLOCATOR.findall((folder / "firmware.map").read_text())
    print(f"96 steps: {flash} B of flash, {ram} B of RAM, {len(allocators)} allocators in the link map")

    expected = np.array([solver.solve(each).objective for each in recording.parameters])
    flat = trials.flat_parameters(host, recording.parameters)
    for name, found in (
        ("aarch64", trials.objectives_on_aarch64(structure, flat, folder)),
        ("Cortex-M7", trials.objectives_on_cortex_m7(folder, flat, folder)),
    ):
        worst = np.abs(found - expected).max()
        print(
            f"{name}: {len(found)} problems in a row of {recording.source}, at worst {worst:.1e} off the host"
        )


def days(folder: Path, arguments: argparse.Namespace) -> None:
    """After each day, the gateway falls silent."""
    if not has_data("the office's days"):
        return
    for day, port in DAYS:
        setup = trials.setup_of(
            OFFICE / "site.yaml",
            series=str(OFFICE / "series.csv"),
            start=f"{day}T00:00",
            cycle=arguments.cycle,
            duration=f"{DAY_S + SILENCE_S}s",
            events=[{"at": f"{DAY_S}s", "fault": "controller_crash"}],
        )
        write_firmware(setup.site, folder)
        make(folder, port)
        _day(f"{day}, gateway", setup, None)
        _day(f"{day}, firmware on {port}", setup, folder / PROGRAMS[port])


def _day(label: str, setup: Setup, program: Path | None) -> None:
    seen: dict[str, float] = {}

    def watch(bench: Bench) -> None:
        if bench.elapsed_s < DAY_S:
            seen.update(cost=bench.cost, soc=bench.plant.batteries["battery"].soc, safe_s=0)
        elif unsafe_devices(bench.plant):
            seen["safe_s"] = bench.elapsed_s + setup.cycle_s - DAY_S

    bench, stack_bytes = trials.play(setup, program, watch)
    print(
        f"{label}: {seen['cost']:.2f} EUR, final SoC {seen['soc']:.3f}, "
        f"{len(bench.judge.violations)} violations, safe after {seen['safe_s']:g} s of silence"
        + (f", {stack_bytes} B of stack" if stack_bytes else ""),
        flush=True,
    )


def storms(folder: Path, _: argparse.Namespace) -> None:
    """The bench's random scenarios, less the events that the firmware has no input for."""
    for site in ("workshop", "home"):
        lengths_s = []
        for seed in range(1, STORMS + 1):
            scenario = random_scenario(SITES / f"{site}.yaml", seed)
            left_out = {keys[1] for keys, _ in unplayable(Setup.of(scenario))}
            events = tuple(event for index, event in enumerate(scenario.events) if index not in left_out)
            setup = for_firmware(Setup.of(scenario.model_copy(update={"events": events})))
            if seed == 1:
                program = trials.sanitized_program(setup.site, folder / site)
            if violations := trials.play(setup, program)[0].judge.violations:
                lengths_s.append(max(each.seconds for each in violations))
        longest = f", the longest for {max(lengths_s):g} s" if lengths_s else ""
        print(f"{site}: a limit is violated in {len(lengths_s)} of {STORMS} storms{longest}", flush=True)


def fuzz(folder: Path, arguments: argparse.Namespace) -> None:
    result = trials.fuzz(folder, f"-max_total_time={arguments.fuzz_seconds}")
    if result.returncode:
        raise SystemExit(result.stderr[-6000:])
    runs, seconds = re.findall(r"Done (\d+) runs in (\d+) second", result.stderr)[0]
    edges = re.findall(r"cov: (\d+)", result.stderr)[-1]
    print(f"fuzzing: {runs} inputs in {seconds} s reached {edges} edges, with no finding")


def main() -> None:
    parts = {part.__name__: part for part in (objectives, days, storms, fuzz)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--cycle", default="1s", help="of the days")
    parser.add_argument("--fuzz-seconds", type=int, default=600)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch), arguments)


if __name__ == "__main__":
    main()
