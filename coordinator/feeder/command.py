"""`edgewatt coordinate`."""

from __future__ import annotations

import argparse
import logging
import signal
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cli.command import Command
from edge.cli.output import note
from edge.errors import InputError

if TYPE_CHECKING:
    from coordinator.feeder.settings import Setting

TICK_S = 0.5


def _configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("feeder", type=Path, metavar="FEEDER", help="the feeder file")
    parser.add_argument("--state-dir", type=Path, metavar="DIR", help="default: FEEDER.state beside the file")
    text = "only check the file, and that the sites' default limits hold the voltage together"
    parser.add_argument("--check", action="store_true", help=text)


def _run(arguments: argparse.Namespace) -> int:
    from filelock import FileLock, Timeout

    from coordinator.feeder.settings import Setting

    setting = Setting.load(arguments.feeder)
    for assumed in setting.feeder.network.notes:
        note(f"assumed: {assumed}")
    are_safe, verdict = judge_defaults(setting)
    if arguments.check:
        print(verdict)
        return 0 if are_safe else 1
    note(verdict)
    folder = arguments.state_dir or arguments.feeder.with_suffix(".state")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held = FileLock(folder / "lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"{folder}: another coordinator uses it. Stop that one first.") from None
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written: {error.strerror}. Choose another --state-dir."
        ) from None
    with held:
        _serve(setting, folder)
    return 0


def judge_defaults(setting: Setting) -> tuple[bool, str]:
    """Whether the feeder is safe with no coordinator, and in words."""
    import numpy as np

    shares = np.linspace(1, 0, 101)
    cases = setting.others_kva(len(shares))
    for name, site in setting.file.sites.items():
        setting.add_site(cases, name, -site.default_export_kw * shares, site.default_import_kw * shares)
    feeder = setting.feeder
    check = feeder.check(*cases)
    span = f"{check.lowest_pu[0]:.4f} to {check.highest_pu[0]:.4f} pu"
    text = f"With every site at its default limits, the voltage is {span}."
    for key, fits in (
        ("import", check.lowest_pu >= feeder.min_pu),
        ("export", check.highest_pu <= feeder.max_pu),
    ):
        if not fits.any():
            text += f" No default_{key}_kw is safe: check other_load and the substation's voltage."
        elif not fits[0]:
            text += f" That is not safe: cut each default_{key}_kw to {shares[fits][0]:.0%}."
    return check.first(1).holds, text


def _serve(setting: Setting, folder: Path) -> None:
    from coordinator.feeder.service import SUBSCRIPTIONS, Coordinator, log
    from edge.messages.mqtt import MqttTransport

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    stop, fault = threading.Event(), None
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    with MqttTransport(setting.file.broker, SUBSCRIPTIONS) as transport:
        coordinator = Coordinator(setting, transport, folder)
        log.info("started %s (state in %s)", setting.file.name, folder)
        while not stop.is_set():
            received = transport.receive(TICK_S)
            coordinator.tick(time.time(), received)
            if transport.fault != fault:
                fault = transport.fault
                log.log(logging.WARNING if fault else logging.INFO, "%s", fault or "the broker is back")
    log.info("stopped; the sites run on their orders until those expire")


COORDINATE = Command(
    "give a feeder's sites the orders that hold its voltage",
    "edgewatt coordinate feeder.yaml",
    _configure,
    _run,
)
