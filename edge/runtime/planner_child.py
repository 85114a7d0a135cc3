"""The planner's process. It reads a site, then situations, and answers each with a plan."""

import ctypes
import os
import pickle
import signal
import socket
import sys
from typing import Any, BinaryIO

from edge.control.planner import InlinePlanner
from edge.errors import describe
from edge.exchange.solver import Others
from edge.planning import policy_on
from edge.runtime.frames import HEADER, frame
from edge.site.schema import Site

_PR_SET_PDEATHSIG = 1


def _receive(stream: BinaryIO) -> Any:
    if not (header := stream.read(HEADER.size)):
        sys.exit(0)
    return pickle.loads(stream.read(HEADER.unpack(header)[0]))


def _agents(site: Site) -> Others:
    from edge.exchange.collector import collector_on_broker  # few sites need the MQTT library here

    return collector_on_broker(site)


def serve(link: socket.socket) -> None:
    if sys.platform == "linux":  # even a solver that hangs must not outlive the runtime
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    os.nice(5)
    requests = link.makefile("rb")

    def send(message: object) -> None:
        link.sendall(frame(message))

    site, folders, collects = _receive(requests)
    try:
        planner = InlinePlanner(site, policy_on(site, folders, _agents(site) if collects else None))
    except Exception as error:
        send(describe(error))
        return
    send(None)
    while True:
        planner.submit(_receive(requests))
        send(planner.poll())


if __name__ == "__main__":
    serve(socket.socket(fileno=sys.stdin.fileno()))
