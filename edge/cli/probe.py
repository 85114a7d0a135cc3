"""`edgewatt probe`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from edge.cli.command import Command, add_json, add_site
from edge.cli.output import note, print_json, print_table
from edge.errors import InputError

if TYPE_CHECKING:
    from edge.commissioning.probe import Probed
    from edge.site.schema import Site

_MAX_ROUNDS = 10_000


def _configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--rounds", type=int, default=5, metavar="N", help="of readings (default: 5)")
    parser.add_argument("--every", default="1s", metavar="TIME", help="between rounds (default: 1s)")
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    import asyncio
    from dataclasses import asdict

    from edge.commissioning.findings import findings
    from edge.fields import parse_duration
    from edge.site.loader import load_site

    if not 1 <= arguments.rounds <= _MAX_ROUNDS:
        raise InputError(f"--rounds: {arguments.rounds} is out of range. Use 1 to {_MAX_ROUNDS}.")
    try:
        interval_s = parse_duration(arguments.every)
    except ValueError as error:
        raise InputError(f"--every: {error}.") from None
    site = load_site(arguments.site)
    if not any(device.link for device in site.devices.values()):
        raise InputError(f"{arguments.site}: no device has a link. `edgewatt scan` prints the lines to add.")
    probed = asyncio.run(_watch(site, arguments.rounds, interval_s))
    found = findings(site, probed)
    if arguments.json:
        devices = {
            name: asdict(each.status) | (asdict(last) if (last := each.readings[-1]) else {"kw": None})
            for name, each in probed.items()
        }
        print_json({"devices": devices, "findings": [finding._asdict() for finding in found]})
    else:
        rows = (_row(site, name, probed.get(name)) for name in site.devices)
        print_table(["device", "kind", "identity", "timer", "other values", "kW"], rows, text_columns=5)
        lines = [f"{finding.device}: {finding.text}" for finding in found]
        print("", *lines or ["Nothing looks wrong. Only a device that moves power shows its sign."], sep="\n")
    return 1 if found else 0


async def _watch(site: Site, rounds: int, interval_s: float) -> dict[str, Probed]:
    from edge.commissioning.probe import probe

    probed: dict[str, Probed] = {}
    async for probed in probe(site, rounds, interval_s):
        note("  ".join(f"{name} {_power(each)}" for name, each in probed.items()))
    return probed


def _power(probed: Probed) -> str:
    reading = probed.readings[-1]
    if reading is None or reading.kw is None:
        return "no answer" if reading is None else "unknown"
    return "asleep" if reading.asleep else f"{reading.kw:z.3f}"


def _row(site: Site, name: str, probed: Probed | None) -> list[str]:
    from edge.adapters.signals import to_signals

    kind = site.devices[name].kind
    if probed is None:
        return [name, kind, "", "", "", "no link"]
    signals = to_signals(reading, kind) if (reading := probed.readings[-1]) else {}
    others = [
        key if value is True else f"{key} {value:.4g}"
        for key, value in signals.items()
        if key not in ("kw", "asleep", "departure") and value is not None and value is not False
    ]
    timer = ("yes" if probed.status.has_timer else "no") if name in site.safe_kw and reading else ""
    return [name, kind, probed.status.identity, timer, ", ".join(others), _power(probed)]


PROBE = Command(
    "show a site's live readings, and flag a likely wrong sign or word order",
    "edgewatt probe site.yaml --rounds 30",
    _configure,
    _run,
)
