"""One connection to a broker: paho-mqtt driven by the asyncio loop.

All is QoS 0 in a clean session, so neither paho nor the broker keeps a message to deliver late.
"""

import asyncio
import secrets
import socket
import ssl
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from edge.adapters.support import cause_of, read_password
from edge.devices.links import MqttLink
from edge.errors import DeviceError

_KEEPALIVE_S = 30
_MAX_PACKET = 1 << 20


class _OversizeError(Exception):
    pass


class _BoundedClient(Client):
    """paho has no limit of its own. It asks the socket for a whole packet, of up to 256 MB."""

    def _sock_recv(self, bufsize: int) -> bytes:
        if bufsize > _MAX_PACKET:
            raise _OversizeError
        return super()._sock_recv(bufsize)


class Session:
    """Used once: after a loss, make another. Its methods raise `DeviceError`."""

    def __init__(self, link: MqttLink, on_message: Callable[[MQTTMessage], None]) -> None:
        self._link = link
        self._place = f"broker {link.host}:{link.port}"
        self._loop = asyncio.get_running_loop()
        self._socket: Any = None
        self._lost: str | None = None
        self._accepted = False
        self._acknowledged: tuple[int, list[ReasonCode]] = (0, [])
        self._waiters: dict[asyncio.Future[None], Callable[[], object]] = {}
        self._keepalive: asyncio.TimerHandle | None = None
        self._client = client = _BoundedClient(CallbackAPIVersion.VERSION2, f"edgewatt{secrets.token_hex(7)}")
        client.connect_timeout = link.timeout
        client.on_message = lambda _client, _data, message: on_message(message)
        client.on_connect = self._on_connect
        client.on_subscribe = client.on_unsubscribe = self._on_acknowledgement

    @property
    def is_open(self) -> bool:
        return self._accepted and not self._lost

    async def open(self, topics: list[str], will: tuple[str, bytes] | None = None) -> None:
        link, client = self._link, self._client
        if link.username:
            client.username_pw_set(link.username, read_password(link))
        if will:
            client.will_set(*will)
        # paho blocks on the name look-up and the handshakes, so those run in a thread.
        dialling = self._loop.run_in_executor(None, self._dial)
        try:
            failure = await asyncio.shield(dialling)
        except asyncio.CancelledError:
            dialling.add_done_callback(lambda _: self._discard_socket())
            raise
        if failure or not client.socket():
            self._discard_socket()
            raise DeviceError(
                f"{self._place}: cannot connect: {failure or 'it closed the connection'}. "
                "Check that it runs, and the link's host, port and TLS settings."
            )
        self._socket = client.socket()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.on_socket_close = lambda *_: self._forget_socket()
        self._loop.add_reader(self._socket, self._receive)
        self._keep_alive()
        await self._until_answered(lambda: self._accepted)
        _, request = client.subscribe([(topic, 0) for topic in topics])
        if any(code.is_failure for code in await self._acknowledgement(request)):
            raise DeviceError(f"{self._place}: refused a subscription under {link.topic}. Check its ACL.")

    def close(self) -> None:
        if self._socket:
            self._client.disconnect()
        self._abort("the connection is closed")

    def publish(self, topic: str, payload: bytes) -> None:
        self._check()
        self._client.publish(topic, payload)
        self._flush()

    async def catch_up(self) -> None:
        """A round trip: it proves the broker alive, and all that it sent us before has then arrived."""
        self._check()
        _, request = self._client.unsubscribe(f"{self._link.topic}/none")
        await self._acknowledgement(request)

    async def until(self, condition: Callable[[], object], timeout: float) -> bool:
        """Whether incoming messages make the condition true in time."""
        if condition():
            return True
        self._check()
        waiter = self._loop.create_future()
        self._waiters[waiter] = condition
        timer = self._loop.call_later(timeout, _wake, waiter)
        try:
            await waiter
        finally:
            timer.cancel()
            del self._waiters[waiter]
        if condition():
            return True
        self._check()
        return False

    def _dial(self) -> str | None:
        link = self._link
        try:
            if link.tls:
                context = ssl.create_default_context(cafile=link.ca_file)
                if link.certificate:
                    context.load_cert_chain(link.certificate, link.private_key, password="")
                self._client.tls_set_context(context)
        except OSError as error:
            return f"ca_file, certificate or private_key is not usable: {cause_of(error)}"
        try:
            self._client.connect(link.host, link.port, _KEEPALIVE_S)
        except (OSError, ValueError) as error:
            return cause_of(error)
        return None

    async def _acknowledgement(self, request: int | None) -> list[ReasonCode]:
        self._flush()
        await self._until_answered(lambda: self._acknowledged[0] == request)
        return self._acknowledged[1]

    async def _until_answered(self, condition: Callable[[], bool]) -> None:
        if not await self.until(condition, self._link.timeout):
            raise DeviceError(f"{self._place}: no answer in time. Check the network, the port and `tls`.")

    def _check(self) -> None:
        if self._lost or not self._socket:
            raise DeviceError(f"{self._place}: {self._lost or 'not connected'}.")

    def _on_connect(self, _client: Client, _data: Any, _flags: Any, code: ReasonCode, _extra: Any) -> None:
        if code.is_failure:
            self._lost = f"refused the login: {str(code).lower()}. Check username and password"
        else:
            self._accepted = True

    def _on_acknowledgement(self, _client: Client, _data: Any, request: int, codes: Any, _extra: Any) -> None:
        self._acknowledged = (request, codes)

    def _receive(self) -> None:
        try:
            self._client.loop_read()
            while isinstance(self._socket, ssl.SSLSocket) and self._socket.pending():
                self._client.loop_read()
        except _OversizeError:
            self._abort(f"a message under {self._link.topic} is over 1 MB. Remove what publishes it")
        except Exception as error:  # paho raises many kinds on bytes that are not MQTT
            self._abort(f"its answer is not MQTT ({cause_of(error)}). Check the link's port and `tls`")
        for waiter, condition in self._waiters.items():
            if condition():
                _wake(waiter)

    def _flush(self) -> None:
        """A full socket means that nobody is reading. What waits in it must not go out late."""
        if self._socket and self._client.want_write():
            self._abort("it has stopped reading. Check the network")

    def _keep_alive(self) -> None:
        self._keepalive = self._loop.call_later(_KEEPALIVE_S / 6, self._keep_alive)
        self._client.loop_misc()

    def _abort(self, cause: str) -> None:
        self._lost = self._lost or cause
        if self._socket:
            self._forget_socket()
            self._discard_socket()

    def _forget_socket(self) -> None:
        self._lost = self._lost or "the connection was lost. Check that it runs"
        if self._socket:
            self._loop.remove_reader(self._socket)
            self._socket = None
        if self._keepalive:
            self._keepalive.cancel()
        for waiter in self._waiters:
            _wake(waiter)

    def _discard_socket(self) -> None:
        self._client.on_socket_close = None
        if open_socket := self._client.socket():
            open_socket.close()


def _wake(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():
        waiter.set_result(None)
