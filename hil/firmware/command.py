"""`edgewatt hil-firmware`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cli.command import Command, add_json
from edge.cli.output import note, progress_bar
from hil.cli.report import check_outputs, report_verdicts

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

    setup = _load(arguments.scenario)
    port = "posix" if arguments.target == "host" else arguments.target
    check_outputs(arguments, setup, {"--junit": arguments.junit})
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        note(f"building the firmware for {port}")
        write_firmware(setup.site, folder)
        make(folder, port)
        with Board(folder / PROGRAMS[port]) as board:
            bench = FirmwareBench(setup, board)
            verdicts, status = asyncio.run(_judge(bench))
    return report_verdicts(
        arguments, bench, verdicts, plans=status.plans, stack_bytes=status.stack_bytes or None
    )


def _load(path: Path) -> Setup:
    from codegen.firmware.folder import check_fit
    from edge.site.yaml_document import read_yaml
    from hil.firmware.bench import for_firmware, unplayable
    from hil.setup import Setup

    setup = Setup.load(path)
    check_fit(setup.site, setup.site_path)
    read_yaml(path).refuse(unplayable(setup))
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
