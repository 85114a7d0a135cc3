"""Serves a model on the asyncio loop: open61850's services, without its sockets and their threads.

So handlers run in the loop, and a write has had its effect before it is answered.
"""

import asyncio
import threading
from collections import deque
from collections.abc import Callable
from typing import Any, cast

from open61850.data import FloatData, IECData, StructureData
from open61850.mms import pdu
from open61850.mms.pdu import ObjectName
from open61850.server import IedModel, MmsServer, protocol
from open61850.server.control import Command, ControlEngine
from open61850.server.model import ACCESS_TYPE_INCONSISTENT, _fits
from open61850.server.reporting import ReportEngine
from open61850.server.server import ServerConnection

from edge import __version__
from edge.adapters.iec61850 import framing

MAX_CLIENTS = 16
_MAX_UNSENT = 1 << 20  # bytes, to a client that does not read
_HANDSHAKE_S = 10.0


class IedServer:
    """`on_operate` returns None, or the AddCause of its refusal.

    `on_write` sees each other write of the right type first, and returns None or a DataAccessError's code.
    """

    def __init__(
        self,
        model: IedModel,
        on_operate: Callable[[Command], int | None] | None = None,
        on_write: Callable[[ObjectName, IECData], int | None] = lambda *_: None,
    ) -> None:
        self.model = model
        self.transports: set[asyncio.Transport] = set()
        self.services = MmsServer(model, vendor="edgewatt", model_name="edgewatt", revision=__version__)
        self._controls = ControlEngine(self.services)
        if on_operate:
            self._controls.default_handler = on_operate  # type: ignore[assignment]
        self.services.write_hooks.insert(0, self._screen)
        self._on_write = on_write
        self._reports: ReportEngine | None = None
        self._listener: asyncio.Server | None = None

    async def listen(self, host: str = "127.0.0.1", port: int = 0) -> int:
        """Returns the port. Raises `OSError`."""
        self._listener = await asyncio.get_running_loop().create_server(
            lambda: ClientHandler(self), host, port
        )
        self.start()
        return int(self._listener.sockets[0].getsockname()[1])

    def start(self) -> None:
        """In place of `listen`, for an owner that has its own port and makes each `ClientHandler`."""
        self._reports = self._reports or ReportEngine(self.services)

    async def stop(self) -> None:
        if self._listener:
            self._listener.close()
        for transport in list(self.transports):
            transport.abort()
        await asyncio.sleep(0)
        reports, self._reports, self._listener = self._reports, None, None
        if reports:
            reports.stop()
            self.model.remove_listener(reports._on_change)
            self.services.write_hooks.remove(reports._on_write)
            self.services.close_hooks.remove(reports._on_close)

    def _screen(self, _: ServerConnection, name: ObjectName, value: IECData) -> int | None:
        """open61850 would drop the connection over a command of the wrong shape."""
        if (node := self.model.node(name)) is None:
            return None
        wanted = node.child("ctlVal")
        members = value.members if isinstance(value, StructureData) else []
        if wanted and wanted.child("f") and members and isinstance(members[0], FloatData):
            members[0] = StructureData([members[0]])  # some clients can send only a bare number
        if not _fits(node.mms_type, value):
            return ACCESS_TYPE_INCONSISTENT
        return None if node.fc in ("CO", "RP", "BR") else self._on_write(name, value)


class ClientHandler(asyncio.Protocol):
    """One client. To open61850 it is the connection, so `send` may be called from its timers' thread."""

    def __init__(self, server: IedServer) -> None:
        self._server = server
        self._deframer = framing.Deframer()
        self._frame_size = 0
        self._client: ServerConnection | None = None
        self._unsent: deque[bytes] = deque()
        self._loop, self._thread = asyncio.get_running_loop(), threading.current_thread()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._deadline = self._loop.call_later(_HANDSHAKE_S, self._transport.abort)
        self._server.transports.add(self._transport)
        if len(self._server.transports) > MAX_CLIENTS:
            self._transport.abort()

    def connection_lost(self, error: Exception | None) -> None:
        self._deadline.cancel()
        self._server.transports.discard(self._transport)
        if self._client:
            self._server.services._forget(self._client)

    def data_received(self, data: bytes) -> None:
        try:
            for code, message in self._deframer.feed(data):
                self._take(code, message)
        except Exception:  # open61850 raises many kinds on a corrupt request
            self._transport.abort()

    def send(self, message: bytes) -> None:
        """One queue for both threads, so that an older report never overtakes a newer one."""
        self._unsent.append(message)
        if threading.current_thread() is self._thread:
            self._flush()
        else:
            self._loop.call_soon_threadsafe(self._flush)

    def transmit(self, frame: bytes) -> None:
        if self._transport.get_write_buffer_size() > _MAX_UNSENT:
            self._transport.abort()
        elif not self._transport.is_closing():
            self._transport.write(frame)

    def answer(self, client: ServerConnection, request: bytes) -> None:
        if not client._handle(request):
            self._transport.close()

    def _flush(self) -> None:
        while self._unsent:
            for frame in framing.data_frames(self._unsent.popleft(), self._frame_size):
                self.transmit(frame)

    def _take(self, code: int, message: bytes) -> None:
        if code == framing.CONNECT and not self._frame_size:
            self._frame_size = framing.frame_size_of(message)
            self.transmit(framing.confirmation(message))
        elif code != framing.DATA or not self._frame_size:
            self._transport.close()
        elif self._client:
            self.answer(self._client, pdu.unwrap(message))
        else:
            self._associate(protocol.decode_association_request(message))

    def _associate(self, request: protocol.AssociationRequest) -> None:
        services = self._server.services
        client = ServerConnection(services, cast(Any, self), self._transport.get_extra_info("peername"))
        acceptance, client.pdu_size = protocol.association_accept(
            request,
            max_pdu_size=services.max_pdu_size,
            max_outstanding=services.max_outstanding,
            nesting_level=services.nesting_level,
        )
        client.mms_context, self._client = request.mms_context, client
        self._deadline.cancel()
        self.send(acceptance)
