"""`edgewatt hil-firmware`."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cli.command import Command, add_json
from edge.cli.output import check_output, note, print_json, print_table, progress_bar, write_output
from edge.errors import InputError

if TYPE_CHECKING:
    from edge.firmware.registers import Status
    from hil.checks import Verdict
    from hil.firmware.bench import FirmwareBench
    from hil.setup import Setup


def _configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", type=Path, metavar="SCENARIO", help="the scenario file")
    add("--target", choices=["cortex-m7", "host"], default="cortex-m7", help="under QEMU, or as a process")
    add("--folder", type=Path, metavar="DIR", help="build in this folder, with your changes to it")
    add("--junit", type=Path, metavar="FILE", help="also write the result as JUnit XML")
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    import asyncio
    import tempfile

    from codegen.firmware.folder import PROGRAMS, make, write_firmware
    from hil.firmware.bench import FirmwareBench
    from hil.firmware.board import Board
    from hil.junit import junit_xml

    setup = _load(arguments.scenario)
    port = "posix" if arguments.target == "host" else arguments.target
    series = arguments.scenario.parent / setup.scenario.series if setup.scenario.series else None
    check_output("--junit", arguments.junit, [arguments.scenario, setup.site_path, series])
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        note(f"building the firmware for {port}")
        write_firmware(setup.site, folder)
        make(folder, port)
        with Board(folder / PROGRAMS[port]) as board:
            bench = FirmwareBench(setup, board)
            verdicts, status = asyncio.run(_judge(bench))
    name, passed = setup.scenario.name, all(verdict.passed for verdict in verdicts)
    if arguments.junit:
        write_output("--junit", arguments.junit, junit_xml(name, verdicts))
    if arguments.json:
        print_json(
            {
                "name": name,
                "passed": passed,
                "checks": [asdict(verdict) for verdict in verdicts],
                "cost": bench.cost,
                "violations": len(bench.judge.violations),
                "plans": status.plans,
                "stack_bytes": status.stack_bytes or None,
            }
        )
    else:
        rows = (["pass" if each.passed else "FAIL", each.name, each.detail] for each in verdicts)
        print_table(["result", "check", "seen"], rows, text_columns=3)
        print(f"\n{name}: {sum(each.passed for each in verdicts)} of {len(verdicts)} checks passed.")
    return 0 if passed else 1


def _load(path: Path) -> Setup:
    from codegen.firmware.folder import check_fit
    from edge.site.yaml_document import read_yaml
    from hil.firmware.bench import for_firmware, unplayable
    from hil.setup import Setup

    setup, document = Setup.load(path), read_yaml(path)
    check_fit(setup.site, setup.site_path)
    if faults := [
        f"{path}:{document.line_of(keys)}: {'.'.join(map(str, keys))}: {problem}."
        for keys, problem in unplayable(setup)
    ]:
        raise InputError("\n".join(faults))
    return for_firmware(setup)


async def _judge(bench: FirmwareBench) -> tuple[list[Verdict], Status]:
    from hil.checks import run_checks

    async with bench:
        with progress_bar(bench.setup.scenario.name) as progress:
            return await run_checks(bench, progress), await bench.link.status()


HIL_FIRMWARE = Command(
    "run a scenario with the firmware in the loop",
    "edgewatt hil-firmware configs/scenarios/controller-crash.yaml",
    _configure,
    _run,
)
