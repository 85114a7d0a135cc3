"""One HTTP GET, bounded in size and in time. No message repeats the address, which may hold a key."""

import asyncio
import os
import re
import time
from http.client import HTTPException, IncompleteRead
from typing import IO, Any
from urllib.error import HTTPError
from urllib.request import HTTPRedirectHandler, Request, build_opener

from edge.adapters.support import cause_of
from edge.errors import InputError
from edge.runtime.daemon_thread import in_thread

DEADLINE_S = 20.0


class _Redirects(HTTPRedirectHandler):
    def redirect_request(self, request: Request, answer: IO[bytes], *rest: Any) -> Request | None:
        answer.close()  # or its body would be read, whatever its size
        onward = super().redirect_request(request, answer, *rest)
        return onward if onward and onward.type in ("https", request.type) else None


async def download(url: str, token_env: str | None, max_bytes: int) -> bytes:
    """It follows redirects without the token, and never from HTTPS to HTTP."""
    request = Request(url, headers={"Accept": "application/json, text/csv", "User-Agent": "edgewatt"})
    if token_env:
        if not re.fullmatch(r"[!-~]+", token := os.environ.get(token_env, "").strip()):
            raise InputError(f"token_env: {token_env} holds no token. Set it for this process.")
        request.add_unredirected_header("Authorization", f"Bearer {token}")
    try:
        return await asyncio.wait_for(in_thread(lambda: _read(request, max_bytes)), DEADLINE_S)
    except HTTPError as error:
        error.close()
        remedy = "Give the address that it leads to" if error.code // 100 == 3 else "Check url and token_env"
        raise InputError(f"it answered with status {error.code}. {remedy}.") from None
    except (HTTPException, OverflowError):
        raise InputError("the answer is cut short, or is not HTTP. Check the url and its port.") from None
    except (OSError, ValueError) as error:
        cause = cause_of(reason if isinstance(reason := getattr(error, "reason", None), OSError) else error)
        raise InputError(f"it cannot be fetched: {cause}. Check the url and the network.") from None


def _read(request: Request, max_bytes: int) -> bytes:
    data, deadline = bytearray(), time.monotonic() + DEADLINE_S
    with build_opener(_Redirects).open(request, timeout=DEADLINE_S) as response:
        while piece := response.read1(1 << 16):
            data += piece
            if len(data) > max_bytes:
                raise InputError(
                    f"its answer is over the limit of {max_bytes >> 10:,} kB. Ask for fewer days."
                )
            if time.monotonic() > deadline:
                raise TimeoutError
        if response.length:
            raise IncompleteRead(b"", response.length)
    return bytes(data)
