"""`edgewatt online --live`."""

import logging
import signal
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from coordinator.feeder.command import TICK_S
from coordinator.networked.microgrid import Microgrid
from coordinator.networked.profiles import Window
from coordinator.networked.settings import read_file
from coordinator.online.controller import Controller
from coordinator.online.gateways import Gateways
from coordinator.online.roster import Roster
from coordinator.online.service import SUBSCRIPTIONS, Service, at_prices, log
from edge.cli.output import note
from edge.errors import InputError
from edge.messages.mqtt import MqttTransport
from edge.store import Store


def run_live(path: Path, state_folder: Path | None, *, only_check: bool) -> int:
    file, document = read_file(path)
    microgrid = Microgrid.of(file, document)
    gateways = Gateways(Roster(microgrid), document)
    for assumed in microgrid.network.notes:
        note(f"assumed: {assumed}")
    if gateways.unowned:
        names = ", ".join(gateways.unowned)
        note(f"assumed: with no gateway, these follow their series or stand idle: {names}")
    window = Window(time.time() // file.online.step * file.online.step, file.online.step, 1)
    is_sound, verdict = _judge(microgrid, gateways, window)
    if only_check:
        print(verdict)
        return 0 if is_sound else 1
    note(verdict)
    folder = state_folder or path.with_suffix(".online")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}. Choose another --state-dir.") from None
    _serve(microgrid, gateways, folder)
    return 0


def _judge(microgrid: Microgrid, gateways: Gateways, window: Window) -> tuple[bool, str]:
    """Whether the microgrid is safe with no controller, and has a price now; and in words."""
    moment = gateways.moment(at_prices(microgrid, 0.0, 0.0).conditions(window), {}, {})
    lowest, highest = gateways.extremes_pu(moment, np.zeros(len(moment.lowest_kw), complex))
    limits = microgrid.file.voltage
    text = f"With every site at its default limits, the voltage is {lowest:.4f} to {highest:.4f} pu."
    faults = [
        f"That is not safe: lower the sites' default_{key}_kw."
        for key, fits in (("import", lowest >= limits.min_pu), ("export", highest <= limits.max_pu))
        if not fits
    ]
    try:
        microgrid.conditions(window)
    except InputError as error:
        faults.append(f"There is no price for now: {error}")
    return not faults, " ".join([text, *faults])


def _serve(microgrid: Microgrid, gateways: Gateways, folder: Path) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")

    def tell(problem: str | None, recovery: str) -> None:
        log.log(logging.WARNING if problem else logging.INFO, "%s", problem or recovery)

    assert microgrid.file.broker
    stop, fault = threading.Event(), None
    with (
        closing(Store(folder, lambda problem: tell(problem, "the store works again"))) as store,
        MqttTransport(microgrid.file.broker, SUBSCRIPTIONS) as transport,
    ):
        service = Service(Controller(microgrid), gateways, transport, store)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stop.set())
        log.info("started %s (state in %s)", microgrid.file.name, folder)
        while not stop.is_set():
            received = transport.receive(TICK_S)
            service.tick(time.time(), received)
            if transport.fault != fault:
                tell(fault := transport.fault, "the broker is back")
    log.info("stopped; the sites run on their orders until those expire")
