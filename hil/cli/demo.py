"""`edgewatt demo`."""

from __future__ import annotations

import argparse
import logging
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cli.command import Command, add_json, add_series, add_start
from edge.cli.output import note, print_json, print_table, progress_bar
from edge.errors import InputError
from hil.cli.report import breach_documents, print_breaches

if TYPE_CHECKING:
    from hil.bench import Bench
    from hil.setup import Setup

CYCLE = "15s"


def _configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--site", type=Path, metavar="SITE", help="emulate this site, not the example")
    add_series(parser, required=False)
    add_start(parser, required=False)
    parser.add_argument("--serve", action="store_true", help="keep it running, with its page, until Ctrl-C")
    parser.add_argument("--port", type=int, help="of that page (default: the site's, or 8080)")
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    import asyncio

    from hil.baselines import simple_bill
    from hil.bench import Bench

    logging.basicConfig(format="%(levelname)s %(message)s")
    if arguments.port is not None and not arguments.serve:
        raise InputError("--port: there is no page without --serve. Add that.")
    if arguments.serve:
        from hil.cli.demo_server import serve

        return serve(_setup(arguments), arguments)
    bench = Bench(_setup(arguments))
    fallbacks = asyncio.run(_control(bench))
    site, judge = bench.site, bench.judge
    baselines = {
        "no_control": simple_bill(site, bench.period, use_batteries=False),
        "self_consumption": simple_bill(site, bench.period, use_batteries=True),
    }
    final_soc = {name: battery.soc for name, battery in bench.plant.batteries.items()}
    if arguments.json:
        print_json(
            {
                "cost": bench.cost,
                "currency": site.currency,
                "baselines": baselines,
                "final_soc": final_soc,
                "violations": len(judge.violations),
                "violated": breach_documents(site, judge.violations),
                "unavoidable_breaches": breach_documents(site, judge.unavoidable),
                "fallbacks": fallbacks,
                "solves": bench.pilot.solves if bench.pilot else 0,
                "cycle_s": bench.setup.cycle_s,
                "protocols": bench.wiring.protocols,
                "made_up_series": arguments.series is None,
            }
        )
    else:
        bills = zip(
            ("no control", "self-consumption", "edgewatt"), (*baselines.values(), bench.cost), strict=True
        )
        print_table(
            ["controller", f"bill, {site.currency}"], ([name, f"{cost:z.2f}"] for name, cost in bills)
        )
        print()
        for name, soc in final_soc.items():
            print(f"{name} went from {site.batteries[name].soc_initial:.0%} to {soc:z.0%}.")
        print_breaches(site, judge.violations, judge.unavoidable)
    return 1 if judge.violations else 0


def _setup(arguments: argparse.Namespace) -> Setup:
    from dataclasses import replace

    from edge.series.series import iso
    from hil.period import after_local_days
    from hil.scenario import Scenario
    from hil.setup import Setup

    site = str(arguments.site or files("configs") / "sites" / "workshop.yaml")
    series = str(arguments.series) if arguments.series else None
    keys = {"site": site, "series": series, "start": arguments.start, "duration": "25h", "cycle": CYCLE}
    try:
        setup = Setup.of(Scenario.model_validate(keys))
    except ValueError as error:
        raise InputError(f"--start: {error}.") from None
    day_s = after_local_days(setup.site, setup.start, 1) - setup.start
    if series is None:
        note("No --series was given, so the load, sun and prices of this day are made up.")
    span = "on and on" if arguments.serve else "one day"
    note(f"{setup.site.name}: {span} from {iso(setup.start, setup.site.zone)}, at a cycle of {CYCLE}.")
    return replace(setup, scenario=setup.scenario.model_copy(update={"duration": day_s}))


async def _control(bench: Bench) -> int:
    """Returns the number of steps in which the controller fell back."""
    fallbacks: set[float] = set()
    async with bench:
        for name, protocol in bench.wiring.protocols.items():
            broker = (
                f" ({bench.wiring.broker.kind} broker)" if protocol == "mqtt" and bench.wiring.broker else ""
            )
            note(f"  {name} is emulated on {protocol}{broker}")
        with progress_bar("controlling") as progress:

            def after_cycle(_: Bench) -> None:
                progress(bench.elapsed_s / bench.setup.scenario.duration)
                if bench.pilot and bench.pilot.decision and bench.pilot.decision.cause:
                    fallbacks.add(bench.elapsed_s // bench.site.horizon.step)

            await bench.run(after_cycle)
    return len(fallbacks)


DEMO = Command("control an emulated site through one simulated day", "edgewatt demo", _configure, _run)
