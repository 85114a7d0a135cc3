"""The runtime's handle on the planner's process."""

import asyncio
import gc
import os
import pickle
import signal
import socket
import sys
import threading
import traceback
from typing import Any, Self

from edge.runtime.frames import HEADER, frame


class PlannerProcess:
    """It has a session of its own, for Ctrl-C is meant for the runtime."""

    def __init__(self, pid: int, link: socket.socket) -> None:
        self._pid = pid
        self._link = link
        link.setblocking(False)

    @classmethod
    def spawned(cls) -> Self:
        ours, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-P", "-m", "edge.runtime.planner_child"]
            as_input = (os.POSIX_SPAWN_DUP2, theirs.fileno(), 0)
            return cls(
                os.posix_spawn(command[0], command, os.environ, file_actions=[as_input], setsid=True), ours
            )

    @classmethod
    def forked(cls) -> Self | None:
        """A fork shares the memory of the libraries. It is safe only before there are threads or links."""
        from edge.runtime.planner_child import serve

        if threading.active_count() > 1 or sys.platform != "linux":
            return None
        ours, theirs = socket.socketpair()
        gc.freeze()  # a collection would write to every shared page
        if pid := os.fork():
            theirs.close()
            return cls(pid, ours)
        try:
            ours.close()
            os.setsid()
            serve(theirs)
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(0)

    async def exchange(self, message: object) -> Any:
        """Raises `ConnectionError` if the process has died."""
        await asyncio.get_running_loop().sock_sendall(self._link, frame(message))
        (size,) = HEADER.unpack(await self._receive(HEADER.size))
        return pickle.loads(await self._receive(size))

    async def kill(self) -> None:
        self._link.close()
        os.kill(self._pid, signal.SIGKILL)  # until it is waited for, its number cannot be another's
        await asyncio.to_thread(os.waitpid, self._pid, 0)

    async def _receive(self, size: int) -> bytearray:
        received = bytearray()
        while len(received) < size:
            if not (more := await asyncio.get_running_loop().sock_recv(self._link, size - len(received))):
                raise ConnectionError
            received += more
        return received
