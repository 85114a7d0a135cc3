"""`edgewatt hil`."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cli.command import Command, add_json
from edge.cli.output import note, progress_bar, write_output
from edge.errors import InputError
from hil.cli.report import check_outputs, report_verdicts

if TYPE_CHECKING:
    from hil.bench import Bench
    from hil.checks import Verdict
    from hil.setup import Setup


def _configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, metavar="SCENARIO", help="the scenario file")
    parser.add_argument("--junit", type=Path, metavar="FILE", help="also write the result as JUnit XML")
    text = "run no controller: serve the devices in real time, and write a site file that reaches them"
    parser.add_argument("--emulators-only", type=Path, metavar="SITE_OUT", help=text)
    text = "the address of this machine that the emulators listen on (default: 127.0.0.1)"
    parser.add_argument("--host", default="127.0.0.1", help=text)
    parser.add_argument("--verbose", action="store_true", help="show the controller's log")
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    import asyncio

    from hil.bench import Bench
    from hil.setup import Setup

    setup = Setup.load(arguments.scenario)
    _check_host(arguments.host)
    if arguments.emulators_only:
        _check_servable(setup, arguments.scenario)
    site_out = arguments.emulators_only
    check_outputs(arguments, setup, {"--junit": arguments.junit, "--emulators-only": site_out})
    bench = Bench(setup, controlled=site_out is None, host=arguments.host)
    _log_in_bench_time(bench, logging.INFO if arguments.verbose else logging.CRITICAL)
    return report_verdicts(arguments, bench, asyncio.run(_judge(bench, site_out)))


async def _judge(bench: Bench, site_out: Path | None) -> list[Verdict]:
    from hil.checks import run_checks
    from hil.linked_site import linked_site_text

    async with bench:
        if site_out:
            write_output("--emulators-only", site_out, linked_site_text(bench))
            note(f"Serving for {bench.setup.scenario.duration:g} s. Now start: edgewatt run {site_out}")
        with progress_bar(bench.setup.scenario.name) as progress:
            return await run_checks(bench, progress)


def _check_host(host: str) -> None:
    import ipaddress
    import socket

    try:
        if not ipaddress.IPv4Address(host).is_unspecified:
            with socket.socket() as probe:
                return probe.bind((host, 0))
    except (ValueError, OSError):
        pass
    raise InputError(
        f"--host: {host!r} is no IPv4 address of this machine. Give the one that the controller uses."
    )


def _check_servable(setup: Setup, path: Path) -> None:
    scenario = setup.scenario
    needs = [f"the direct link of {name}" for name, each in setup.protocols().items() if each == "direct"]
    needs += ["the check mode" for check in scenario.checks if check.check == "mode"]
    for event in scenario.events:
        keys = event.model_fields_set & {
            "import_limit_kw",
            "export_limit_kw",
            "clock_forward",
            "clock_back",
            "policy",
            "manual_kw",
        }
        needs += sorted(keys)
        if event.fault and event.device is None and event.fault != "broker_down":
            needs.append(f"the fault {event.fault}")
    if needs:
        raise InputError(
            f"{path}: {needs[0]} needs the bench's own controller. Remove it, or --emulators-only."
        )


def _log_in_bench_time(bench: Bench, level: int) -> None:
    def stamp(record: logging.LogRecord) -> bool:
        record.elapsed_s = bench.elapsed_s
        return True

    handler = logging.StreamHandler()
    handler.addFilter(stamp)
    handler.setFormatter(logging.Formatter("%(elapsed_s)8.1f s  %(message)s"))
    logging.basicConfig(handlers=[handler])
    logging.getLogger("edgewatt").setLevel(level)


HIL = Command(
    "run a scenario on the bench", "edgewatt hil configs/scenarios/meter-lost.yaml", _configure, _run
)
