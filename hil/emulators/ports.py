"""A TCP port that stays an emulator's own while its device is offline."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress

from edge.adapters.support import cause_of
from edge.errors import InputError


def reserve(host: str, port: int) -> socket.socket:
    """A bound socket that does not listen yet, so it refuses connections. Port 0 takes a free one."""
    reservation = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    try:
        reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reservation.bind((host, port))
    except (OSError, OverflowError) as error:
        reservation.close()
        raise InputError(
            f"cannot listen on {host}:{port}: {cause_of(error)}. "
            "Use an address of this machine and a free port."
        ) from None
    return reservation


class Port:
    """Each protocol that `serve` makes adds its transport to `transports` while it is connected."""

    def __init__(self, host: str, number: int, serve: Callable[[], asyncio.Protocol]) -> None:
        self.host = host
        self.number = number
        self.transports: set[asyncio.Transport] = set()
        self._serve = serve
        self._reservation: socket.socket | None = None
        self._server: asyncio.Server | None = None

    async def open(self) -> None:
        if self._server is None:
            listener, self._reservation = self._reservation or reserve(self.host, self.number), None
            self.number = listener.getsockname()[1]
            self._server = await asyncio.get_running_loop().create_server(self._serve, sock=listener)

    async def suspend(self) -> None:
        self._let_go()
        self._reservation = reserve(self.host, self.number)
        await self._disconnect()

    async def close(self) -> None:
        self._let_go()
        await self._disconnect()

    def _let_go(self) -> None:
        if self._server:
            for listener in self._server.sockets:
                with suppress(OSError):  # a process that is just being started holds a copy of it
                    listener.shutdown(socket.SHUT_RDWR)
            self._server.close()
        if self._reservation:
            self._reservation.close()
        self._server = self._reservation = None

    async def _disconnect(self) -> None:
        for _ in range(3):  # the turns of the loop in which a connection just accepted gets its transport
            await asyncio.sleep(0)
        for transport in list(self.transports):
            transport.abort()
        await asyncio.sleep(0)
