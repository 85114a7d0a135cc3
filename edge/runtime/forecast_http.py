"""One HTTP GET, bounded in size and in time, that ends at once when it is cancelled."""

import asyncio
import http.client
import io
import os
import ssl
from typing import Any
from urllib.parse import urlsplit

from edge.adapters.support import cause_of
from edge.errors import InputError
from edge.runtime.forecast_document import MAX_BYTES, too_large

DEADLINE_S = 20.0
FRAMING_BYTES = 64 * 1024


class _Received(io.BytesIO):
    """Stands for a socket, so that the standard library reads the answer."""

    def makefile(self, *_: object) -> io.BytesIO:
        return self


async def fetch(url: str, token_env: str | None) -> bytes:
    """It follows no redirect, so a token goes only to the host that the site file names."""
    try:
        async with asyncio.timeout(DEADLINE_S):
            received: Any = _Received(await _exchange(url, _authorization(token_env)))
        response = http.client.HTTPResponse(received)
        response.begin()
        if response.status != 200:
            remedy = (
                "Give the address that it leads to"
                if response.status // 100 == 3
                else "Check url and token_env"
            )
            raise InputError(f"the server answers with status {response.status}. {remedy}.")
        if (response.length or 0) > MAX_BYTES:
            raise too_large()
        return response.read()
    except (http.client.HTTPException, OverflowError):
        raise InputError(
            "the answer is cut short, or is not HTTP. Check the url's scheme and port."
        ) from None
    except (OSError, UnicodeError) as error:
        raise InputError(f"it cannot be fetched: {cause_of(error)}. Check the url and the network.") from None


def _authorization(token_env: str | None) -> list[str]:
    if token_env is None:
        return []
    token = os.environ.get(token_env, "").strip()
    if not (token and token.isascii() and token.isprintable()):
        raise InputError(f"token_env: {token_env} holds no token. Set it for this process.")
    return [f"Authorization: Bearer {token}"]


async def _exchange(url: str, headers: list[str]) -> bytes:
    parts = urlsplit(url)
    context = await asyncio.to_thread(ssl.create_default_context) if parts.scheme == "https" else None
    port = parts.port or (443 if context else 80)
    reader, writer = await asyncio.open_connection(parts.hostname, port, ssl=context)
    try:
        target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        lines = [f"GET {target} HTTP/1.1", f"Host: {parts.netloc}", "User-Agent: edgewatt", *headers]
        writer.write("\r\n".join([*lines, "Accept: application/json", "Connection: close", "", ""]).encode())
        received = bytearray()
        while piece := await reader.read(FRAMING_BYTES):
            received += piece
            if len(received) > MAX_BYTES + FRAMING_BYTES:
                raise too_large()
        return bytes(received)
    finally:
        writer.transport.abort()
