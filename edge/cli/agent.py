"""`edgewatt agent`."""

import argparse

from edge.cli.command import Command
from edge.cli.run import RUN
from edge.errors import InputError


def _run(arguments: argparse.Namespace) -> int:
    from edge.site.loader import load_site

    if load_site(arguments.site).admm.broker is None:
        raise InputError(
            f"{arguments.site}: admm: names no broker. Add `admm: {{agent: NAME, broker: {{host: HOST, "
            "topic: TOPIC}}` for a device, or the same with no `agent` for the collector."
        )
    return RUN.run(arguments)


AGENT = Command(
    "run a device's own controller, or the collector that such agents agree with",
    "edgewatt agent battery.yaml",
    RUN.configure,
    _run,
)
