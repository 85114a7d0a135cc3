"""Runs live controllers until the process is told to stop."""

import logging
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from hashlib import sha256
from pathlib import Path

from filelock import FileLock, Timeout

from coordinator.networked.devices import Remote
from coordinator.networked.microgrid import Microgrid
from coordinator.networked.profiles import Window
from coordinator.networked.settings import read_file
from coordinator.pcpm import gateway
from coordinator.pcpm.central_service import CentralController, log
from coordinator.pcpm.local import unscheduled_kva
from coordinator.pcpm.local_service import LocalController
from coordinator.pcpm.transports import open_transport
from edge.errors import InputError
from edge.messages import Transport
from edge.messages.mqtt import MqttTransport

TICK_S = 0.5


@contextmanager
def central_controller(path: Path, folder: Path) -> Iterator[tuple[CentralController, threading.Event]]:
    microgrid, stop = Microgrid.load(path), _stop_signal()
    file = microgrid.file
    now = Window(time.time(), file.horizon.step, file.horizon.steps - 1)
    microgrid.conditions(now)  # a bad series is told at the start
    for device in file.devices.values():
        unscheduled_kva(device, now, file.zone)
    with _held(folder, "central") as state_path, open_transport(file, path) as transport:
        yield CentralController(microgrid, transport, state_path, stop.is_set), stop


def serve_central(path: Path, folder: Path) -> None:
    with central_controller(path, folder) as (controller, stop):
        log.info("started the central controller of %s (state in %s)", controller.microgrid.file.name, folder)
        while not stop.is_set():
            controller.tick(time.time())
            stop.wait(TICK_S)
    log.info("stopped; the gateways keep their orders until those expire")


def serve_locals(path: Path, names: Sequence[str], folder: Path) -> None:
    """With no `names`, every device that is not remote."""
    file, _ = read_file(path)
    own = [name for name, device in file.devices.items() if not isinstance(device, Remote)]
    if not own or (unknown := [name for name in names if name not in own]):
        found = f"no device {unknown[0]!r} with its costs. Name one of {', '.join(own[:20])}" if own else None
        raise InputError(
            f"--local: {path} describes {found or 'only remote devices. Give the own file of one'}."
        )
    stop, turn = _stop_signal(), threading.Lock()  # like devices share a solver

    def serve(controller: LocalController, transport: Transport) -> None:
        fault = None
        while not stop.is_set():
            received = transport.receive(TICK_S)
            with turn:
                controller.tick(time.time(), received)
            if transport.fault != fault:
                fault = transport.fault
                log.log(logging.WARNING if fault else logging.INFO, "%s", fault or "the link is back")

    with ExitStack() as stack:
        threads = []
        for name in dict.fromkeys(names or own):
            state_path = stack.enter_context(_held(folder, f"local-{sha256(name.encode()).hexdigest()[:12]}"))
            transport, link = stack.enter_context(open_transport(file, path, name)), None
            if site := file.devices[name].gateway:
                if file.broker is None:
                    raise InputError(f"{path}:1: broker: is missing, and {name}'s gateway needs it. Add it.")
                to_site = stack.enter_context(MqttTransport(file.broker, gateway.subscriptions(site)))
                link = gateway.Gateway(site, to_site)
            controller = LocalController(file, name, transport, state_path, time.time(), link)
            threads.append(threading.Thread(target=serve, args=(controller, transport), name=name))
        for thread in threads:
            thread.start()
        log.info("started %d local controllers (state in %s)", len(threads), folder)
        while not stop.wait(TICK_S):
            pass
        for thread in threads:
            thread.join()


def _stop_signal() -> threading.Event:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    return stop


@contextmanager
def _held(folder: Path, role: str) -> Iterator[Path]:
    """The path of a controller's state, which no other process uses."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held = FileLock(folder / f"{role}.lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"{folder}: the same controller already runs on it. Stop that one first.") from None
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written: {error.strerror}. Choose another --state-dir."
        ) from None
    with held:
        yield folder / f"{role}.json"
