"""HTTP POSTs that are bounded in size and time. No message repeats the address, which may be a secret."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

import aiohttp

from edge.adapters.support import cause_of
from edge.errors import EdgewattError


@asynccontextmanager
async def http_client(
    timeout_s: float, ca_file: str | None, certificate: str | None = None, private_key: str | None = None
) -> AsyncIterator[aiohttp.ClientSession]:
    def tls() -> ssl.SSLContext:
        context = ssl.create_default_context(cafile=ca_file)
        if certificate:
            context.load_cert_chain(certificate, private_key, password="")
        return context

    try:
        context = await asyncio.to_thread(tls)
    except OSError as error:
        keys = "ca_file, certificate or private_key" if certificate else "ca_file"
        raise EdgewattError(f"{keys} is not usable: {cause_of(error)}. Give a PEM file.") from None
    async with aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(ssl=context),
        timeout=aiohttp.ClientTimeout(timeout_s),
        headers={"User-Agent": "edgewatt", "Accept-Encoding": "identity"},
        auto_decompress=False,
    ) as client:
        yield client


async def post(
    client: aiohttp.ClientSession, url: str, body: bytes, headers: Mapping[str, str], most_bytes: int = 0
) -> bytes:
    """With `most_bytes`, the answer is read. No redirect is followed, so a token goes nowhere else."""
    try:
        async with client.post(url, data=body, headers=headers, allow_redirects=False) as response:
            if (status := response.status) // 100 != 2:
                remedy = "Give the address that it leads to" if status // 100 == 3 else "Check url and login"
                raise EdgewattError(f"it answers with status {status}. {remedy}.")
            answer = bytearray()
            while most_bytes and (piece := await response.content.readany()):
                answer += piece
                if len(answer) > most_bytes:
                    raise EdgewattError(f"its answer is over {most_bytes >> 20} MB. Tell its operator.")
            return bytes(answer)
    except aiohttp.ClientConnectorError as error:
        cause = cause_of(getattr(error, "certificate_error", None) or error.os_error)
    except TimeoutError:
        cause = "no answer in time"
    except (aiohttp.ClientError, OSError, ValueError):
        cause = "the answer is cut short, or is not HTTP"
    raise EdgewattError(f"it cannot be reached: {cause}. Check the url, the certificates and the network.")
