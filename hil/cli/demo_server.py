"""`edgewatt demo --serve`: the demo with its page, one cycle a second."""

import argparse
import asyncio
import contextlib
import signal
import tempfile
from dataclasses import replace
from pathlib import Path

from codegen.build import build_site_solver
from edge.cli.output import note, print_json
from edge.errors import InputError
from edge.interfaces.host import INTERFACES
from edge.interfaces.requests import parse
from edge.interfaces.rights import hash_of, new_secret
from edge.interfaces.web.server import listening_socket
from edge.site.schema import DAY_S
from edge.site.web import Token, Web
from edge.solvers.agents import needed_structures
from hil.baselines import uncoordinated
from hil.bench import Bench
from hil.cli.report import print_breaches
from hil.setup import Setup

MOST_DAYS = 128
HEAD_START_S = 10 * 3600  # passes at full speed, so that there is history to look at
PAUSE_S = 1.0


def serve(day: Setup, arguments: argparse.Namespace) -> int:
    """Only the page is served, on loopback: the site file's other interfaces lead to real systems."""
    port = (day.site.web or Web()).port if arguments.port is None else arguments.port
    web, secret = parse(Web, {"port": port}, "--port"), new_secret()
    try:
        listening_socket(web).close()
    except InputError as error:
        raise InputError(str(error).replace("web:", "--port:", 1)) from None
    tokens = {"demo": Token(hash=hash_of(secret), right="admin")}
    setup = _prolonged(day)
    site = uncoordinated(setup.site).replace(**dict.fromkeys(INTERFACES) | {"web": web, "tokens": tokens})
    if setup.site.coordinator:  # its file would build another solver: one that takes orders
        for structure in needed_structures(site):
            build_site_solver(structure, progress=lambda stage: note(f"solver: {stage}"))
    with tempfile.TemporaryDirectory(prefix="edgewatt-demo-") as folder:
        bench = Bench(replace(setup, site=site), state_folder=Path(folder), interfaces=True)
        asyncio.run(_run(bench, web, secret))
    violations, hours = bench.judge.violations, bench.elapsed_s / 3600
    if arguments.json:
        print_json(
            {"cost": bench.cost, "currency": site.currency, "violations": len(violations), "hours": hours}
        )
    else:
        print(f"The bill for {hours:.1f} simulated hours is {bench.cost:z.2f} {site.currency}.")
        print_breaches(site, violations, bench.judge.unavoidable)
    return 1 if violations else 0


def _prolonged(day: Setup) -> Setup:
    """For as long as its series lasts, to within a half."""
    days = MOST_DAYS
    while days > 1:
        scenario = day.scenario.model_copy(update={"duration": days * DAY_S})
        setup = replace(day, scenario=scenario) if scenario.series else Setup.of(scenario)
        with contextlib.suppress(InputError):
            setup.period()
            return setup
        days //= 2
    return day


async def _run(bench: Bench, web: Web, secret: str) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)

    async def pace() -> None:
        if bench.elapsed_s == HEAD_START_S and bench.interfaces:
            await bench.interfaces.centre.commands.saved()
            speed = bench.setup.cycle_s / PAUSE_S
            note(f"Its clock now runs {speed:g} times as fast as yours. Ctrl-C ends it.")
        await asyncio.sleep(PAUSE_S if bench.elapsed_s >= HEAD_START_S else 0)
        if stop.is_set():
            raise asyncio.CancelledError

    async with bench:
        opening = asyncio.create_task(_announce(web, secret))
        with contextlib.suppress(asyncio.CancelledError):
            await bench.run(pace=pace)
        opening.cancel()


async def _announce(web: Web, secret: str) -> None:
    """Only once the page answers, for whoever opens the link at once."""
    while True:
        with contextlib.suppress(OSError):
            (await asyncio.open_connection(web.listen, web.port))[1].close()
            break
        await asyncio.sleep(0.05)
    note(f"Open {web.url}/#token={secret}")
    note(f"The first {HEAD_START_S / 3600:g} hours pass at full speed.")
