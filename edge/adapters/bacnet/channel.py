"""A UDP socket to one address, shared by the devices there: a controller's loads, or a router's stations.

bacpypes3's own stack retries for 12 s, hides a port that is taken, and listens to the whole network.
"""

import asyncio
import errno
import random
import socket
from typing import Any

from edge.adapters.bacnet.datagrams import Station, unwrap, wrap

_ANSWERS = (2, 3, 5, 6, 7)  # the types of acknowledgements, errors, rejects and aborts
_IDS = 256


class Channel:
    def __init__(self, address: tuple[str, int], local_port: int | None) -> None:
        self.users = 0
        self._socket = _connected(address, local_port)
        self._waiting: dict[int, tuple[Station | None, int, asyncio.Future[Any]]] = {}
        self._last_id = random.randrange(_IDS)  # so that an answer to an earlier socket is unlikely to fit
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._socket, self._receive)

    def close(self) -> None:
        self._loop.remove_reader(self._socket)
        self._socket.close()
        self._fail(ConnectionError("not connected"))

    async def exchange(self, request: Any, station: Station | None) -> Any:
        """It is sent once. The caller bounds the wait."""
        free = (each % _IDS for each in range(self._last_id + 1, self._last_id + 1 + _IDS))
        if (invoke_id := next((each for each in free if each not in self._waiting), None)) is None:
            raise OSError(errno.EBUSY, "")
        self._last_id = request.apduInvokeID = invoke_id
        answer = self._loop.create_future()
        self._waiting[invoke_id] = station, request.apduService, answer
        try:
            self._socket.send(wrap(request, station))
            result = await answer
        finally:
            del self._waiting[invoke_id]
        if isinstance(result, OSError):
            raise result
        return result

    def _receive(self) -> None:
        try:
            message = unwrap(self._socket.recv(2048))
        except BlockingIOError:
            return
        except OSError as error:
            self._fail(error)
            return
        if message and message[0].apduType in _ANSWERS and message[0].apduInvokeID in self._waiting:
            apdu, _, source = message
            station, service, answer = self._waiting[apdu.apduInvokeID]
            if (
                source == station
                and getattr(apdu, "apduService", None) in (service, None)
                and not answer.done()
            ):
                answer.set_result(apdu)

    def _fail(self, error: OSError) -> None:
        for _, _, answer in self._waiting.values():
            if not answer.done():
                answer.set_result(error)


def _connected(address: tuple[str, int], local_port: int | None) -> socket.socket:
    """A connected socket hears only its peer, so that sockets to several peers can share a local port."""
    connection = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        if local_port:
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as route:
                route.connect(address)
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                connection.bind((route.getsockname()[0], local_port))
        connection.connect(address)
        connection.setblocking(False)
    except OSError:
        connection.close()
        raise
    return connection
