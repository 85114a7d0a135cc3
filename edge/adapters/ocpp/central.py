"""The server that chargers call. One serves all the stations at its port.

A charger retries only every so often, so the server outlives its adapters' reconnections for a while.
"""

import asyncio
import base64
import hmac
import ssl
from collections.abc import Callable
from http import HTTPStatus
from urllib.parse import unquote, urlsplit

from websockets.asyncio.server import Server, ServerConnection, serve
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from edge.adapters.ocpp.connector import Connector
from edge.adapters.ocpp.rpc import MAX_MESSAGE, NO_LOG, Rpc
from edge.adapters.ocpp.station import Station
from edge.adapters.support import cause_of, read_password
from edge.devices.links import OcppLink
from edge.errors import DeviceError

LINGER_S = 60.0
_SUBPROTOCOLS = [Subprotocol("ocpp2.0.1"), Subprotocol("ocpp1.6")]

_centrals: dict[tuple[asyncio.AbstractEventLoop, str, int], "Central"] = {}


class Central:
    def __init__(self, link: OcppLink) -> None:
        self.stations: dict[str, Station] = {}
        self._link = link
        self._loop = asyncio.get_running_loop()
        self._key = (self._loop, link.listen, link.port)
        self._users: dict[object, str] = {}  # the station of each adapter that is connected
        self._wanted_at: dict[str, float] = {}
        self._listening: asyncio.Future[str | None] = self._loop.create_future()  # why it is not
        self._task = asyncio.create_task(self._run())
        self._task.add_done_callback(self._on_end)
        _centrals[self._key] = self

    @classmethod
    async def at(cls, link: OcppLink) -> "Central":
        central = _centrals.get((asyncio.get_running_loop(), link.listen, link.port))
        if central and _tls_of(central._link) != _tls_of(link):
            if central._users:
                raise DeviceError(
                    f"port {link.port}: another charger uses it with other certificates. Give them the same."
                )
            await stop_listening(link.listen, link.port)
            central = None
        central = central or cls(link)
        if problem := await asyncio.shield(central._listening):
            raise DeviceError(f"cannot listen for chargers on {link.listen}:{link.port}: {problem}.")
        return central

    def join(self, user: object, link: OcppLink, clock: Callable[[], float]) -> Station:
        station = self.stations.setdefault(link.station, Station(link, clock))
        station.link, station.clock = link, clock
        station.connectors.setdefault(link.connector, Connector())
        self._users[user] = link.station
        return station

    def leave(self, user: object) -> None:
        if user in self._users:
            self._wanted_at[self._users.pop(user)] = self._loop.time()

    async def _run(self) -> None:
        if server := await self._listen():
            try:
                while self._keeps_stations():
                    await asyncio.sleep(LINGER_S / 2)
            finally:
                self._unlist()
                for socket in server.connections:
                    socket.transport.abort()
                server.close()
                await server.wait_closed()
        self._unlist()

    def _unlist(self) -> None:
        if _centrals.get(self._key) is self:
            del _centrals[self._key]

    def _on_end(self, _task: object) -> None:
        self._unlist()
        if not self._listening.done():
            self._listening.set_result("it was stopped")

    async def _listen(self) -> Server | None:
        link = self._link
        try:
            tls = _tls_context(link)
        except OSError as error:
            self._listening.set_result(
                f"certificate, private_key or ca_file is not usable: {cause_of(error)}"
            )
            return None
        try:
            server = await serve(
                self._serve,
                link.listen,
                link.port,
                ssl=tls,
                subprotocols=_SUBPROTOCOLS,
                process_request=self._admit,
                compression=None,
                server_header=None,
                max_size=MAX_MESSAGE,
                open_timeout=5,
                close_timeout=1,
                logger=NO_LOG,
            )
        except OSError as error:
            self._listening.set_result(f"{cause_of(error)}. Use an address of this machine and a free port")
            return None
        self._listening.set_result(None)
        self._wanted_at[link.station] = self._loop.time()
        return server

    def _keeps_stations(self) -> bool:
        """Forgets each station that no adapter has wanted for a while, as one taken out of the site file."""
        now = self._loop.time()
        self._wanted_at |= dict.fromkeys(self._users.values(), now)
        for name in [name for name, time in self._wanted_at.items() if now - time > LINGER_S]:
            del self._wanted_at[name]
            if (station := self.stations.pop(name, None)) and station.rpc:
                station.rpc.socket.transport.abort()
        return bool(self._wanted_at)

    async def _admit(self, socket: ServerConnection, request: Request) -> Response | None:
        if station := self.stations.get(_name_in(request)):
            station.refusal = _refusal(station.link, request)
            if station.refusal is None:
                return None
        response = socket.respond(HTTPStatus.UNAUTHORIZED, "Unknown station or wrong password\n")
        response.headers["WWW-Authenticate"] = 'Basic realm="ocpp"'
        return response

    async def _serve(self, socket: ServerConnection) -> None:
        if socket.request is None or (station := self.stations.get(_name_in(socket.request))) is None:
            return
        if station.rpc:  # it has restarted, and its old connection is dead
            station.rpc.socket.transport.abort()
        rpc = Rpc(socket, station.handle)
        station.attach(rpc)
        try:
            await rpc.serve()
        finally:
            if station.rpc is rpc:
                station.attach(None)


async def stop_listening(host: str, port: int) -> None:
    """Frees the port now. It is freed anyway when the loop ends."""
    if central := _centrals.pop((asyncio.get_running_loop(), host, port), None):
        central._task.cancel()
        await asyncio.wait([central._task])


def _name_in(request: Request) -> str:
    return unquote(urlsplit(request.path).path.rstrip("/").rpartition("/")[2])


def _refusal(link: OcppLink, request: Request) -> str | None:
    try:
        password = read_password(link)
    except DeviceError as error:
        return str(error).rstrip(".")
    wanted = base64.b64encode(f"{link.station}:{password}".encode(errors="replace"))
    for header in request.headers.get_all("Authorization")[:1] if password else ():
        scheme, _, given = header.partition(" ")
        if scheme.lower() == "basic" and hmac.compare_digest(given.strip().encode(errors="replace"), wanted):
            return None
    return "it called with a wrong password, or none. Enter the password in it, with its identity as the user"


def _tls_of(link: OcppLink) -> tuple[str | None, ...]:
    return link.certificate, link.private_key, link.ca_file


def _tls_context(link: OcppLink) -> ssl.SSLContext | None:
    if not link.certificate:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(link.certificate, link.private_key, password="")
    if link.ca_file:
        context.load_verify_locations(link.ca_file)
        context.verify_mode = ssl.CERT_REQUIRED
    return context
