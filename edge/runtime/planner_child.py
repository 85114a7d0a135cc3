"""The planner's process. It reads a site, then situations, and answers each with a plan."""

import ctypes
import os
import pickle
import signal
import sys
from typing import Any, BinaryIO

from edge.control.planner import InlinePlanner
from edge.errors import describe
from edge.planning import policy_on
from edge.runtime.frames import HEADER, frame

_PR_SET_PDEATHSIG = 1


def _receive(stream: BinaryIO) -> Any:
    if not (header := stream.read(HEADER.size)):
        sys.exit(0)
    return pickle.loads(stream.read(HEADER.unpack(header)[0]))


def main() -> None:
    if sys.platform == "linux":  # even a solver that hangs must not outlive the runtime
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    os.nice(5)
    # Whatever else prints must not land among the answers.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    def send(message: object) -> None:
        answers.write(frame(message))
        answers.flush()

    site, folder = _receive(sys.stdin.buffer)
    try:
        planner = InlinePlanner(site, policy_on(site, folder))
    except Exception as error:
        send(describe(error))
        return
    send(None)
    while True:
        planner.submit(_receive(sys.stdin.buffer))
        send(planner.poll())


if __name__ == "__main__":
    main()
