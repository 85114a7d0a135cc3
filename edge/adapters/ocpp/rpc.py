"""Calls and their answers over one WebSocket, for either end.

What we send is held to the schemas. What comes in is not, because many chargers bend them.
"""

import asyncio
import logging
import secrets
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from ocpp import messages
from ocpp.exceptions import OCPPError
from websockets.asyncio.connection import Connection
from websockets.exceptions import ConnectionClosed

from edge.adapters.support import printable

Payload = dict[str, Any]
Handler = Callable[[str, Payload], Payload | None]  # None is an action that it does not know

MAX_MESSAGE = 64 * 1024
# websockets logs each header, and so the password, when a program turns on debugging.
NO_LOG = logging.Logger("edgewatt.ocpp", logging.CRITICAL + 1)

messages.ASYNC_VALIDATION = False  # the messages are small, and a thread costs more than it saves


class CallRefusedError(Exception):
    """The other end answered with an error, whose code is the message."""


class Rpc:
    """`call` raises `ConnectionError`, `TimeoutError` or `CallRefusedError`."""

    def __init__(self, socket: Connection, handle: Handler) -> None:
        self.socket = socket
        self.version = str(socket.subprotocol).removeprefix("ocpp")
        self._handle = handle
        self._turn = asyncio.Lock()  # the protocol allows one open call
        self._open_call: tuple[str, asyncio.Future[Any]] | None = None

    async def serve(self) -> None:
        """Until the connection ends."""
        try:
            with suppress(ConnectionClosed):
                async for text in self.socket:
                    if reply := self._take(text):
                        await self.send(reply)
                    await asyncio.sleep(0)  # a flood must not starve the control cycle
        finally:
            if self._open_call and not self._open_call[1].done():
                self._open_call[1].set_result(None)

    async def send(self, text: str) -> None:
        await self.socket.send(text)

    async def call(self, action: str, payload: Payload, timeout: float) -> Payload:
        call = messages.Call(secrets.token_hex(8), action, payload)
        await messages.validate_payload(call, self.version)
        async with asyncio.timeout(timeout), self._turn:
            answer = asyncio.get_running_loop().create_future()
            self._open_call = call.unique_id, answer
            try:
                await self.send(call.to_json())
                message = await answer
            except ConnectionClosed:
                message = None
            finally:
                self._open_call = None
        if message is None:
            raise ConnectionError("the connection was closed")
        if isinstance(message, messages.CallError):
            raise CallRefusedError(printable(str(message.error_code)))
        return section(message.payload)

    def _take(self, text: str | bytes) -> str | None:
        try:
            message = messages.unpack(text)
        except (OCPPError, RecursionError, ValueError):
            return None
        if not isinstance(message, messages.Call):
            if self._open_call and message.unique_id == self._open_call[0] and not self._open_call[1].done():
                self._open_call[1].set_result(message)
            return None
        try:
            result = self._handle(str(message.action), section(message.payload))
        except CallRefusedError as refusal:
            return str(messages.CallError(message.unique_id, str(refusal), "", {}).to_json())
        if result is None:
            return str(messages.CallError(message.unique_id, "NotImplemented", "", {}).to_json())
        return str(messages.CallResult(message.unique_id, result).to_json())


def section(value: object) -> Payload:
    return value if isinstance(value, dict) else {}


def sections(value: object) -> list[Payload]:
    return [section(each) for each in value] if isinstance(value, list) else []


def format_time(seconds: float) -> str:
    return datetime.fromtimestamp(int(seconds), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def parse_time(text: object) -> float | None:
    try:
        moment = datetime.fromisoformat(str(text))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
