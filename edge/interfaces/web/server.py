"""Listens for the page and the API. Connections are paced and counted, to spare the cycle."""

import asyncio
import contextlib
import logging
import socket
import ssl
from collections.abc import Callable

from aiohttp import web

from edge.errors import InputError
from edge.interfaces.centre import ControlCentre
from edge.interfaces.web.application import Application
from edge.site.web import Web

MAX_CONNECTIONS = 200  # the devices need file descriptors too
BETWEEN_CONNECTIONS_S = 0.002
HANDSHAKE_S = 10.0
IDLE_S = 60.0
FINISH_S = 1.0


async def serve(centre: ControlCentre, settings: Web) -> None:
    application = await asyncio.to_thread(Application, centre, settings)
    tls = await asyncio.to_thread(_tls, settings)
    # Anyone can send broken HTTP, so that must not fill the log.
    silent = logging.Logger("web", logging.CRITICAL)
    runner = web.AppRunner(
        application.build(),
        access_log=None,
        logger=silent,
        auto_decompress=False,
        keepalive_timeout=IDLE_S,
        shutdown_timeout=FINISH_S,
    )
    await runner.setup()
    try:
        with await asyncio.to_thread(listening_socket, settings) as listener:
            centre.runtime.journal.tell(logging.INFO, f"the page is at {settings.url}")
            assert runner.server
            await _accept(listener, runner.server, tls)
    finally:
        await runner.cleanup()


def listening_socket(settings: Web) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in settings.listen else socket.AF_INET
        listener = socket.create_server((settings.listen, settings.port), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise InputError(
            f"web: cannot listen on {settings.listen}, port {settings.port}: {cause}. "
            "Choose another port or address."
        ) from None
    listener.setblocking(False)
    return listener


def _tls(settings: Web) -> ssl.SSLContext | None:
    if not settings.certificate:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(settings.certificate, settings.private_key, password="")
    except OSError as error:
        raise InputError(
            f"web.certificate: {settings.certificate} and its key cannot be used: {error.strerror}. "
            "Give two PEM files that belong together, with no passphrase."
        ) from None
    return context


async def _accept(
    listener: socket.socket, protocol: Callable[[], asyncio.Protocol], tls: ssl.SSLContext | None
) -> None:
    """When it is full the oldest connection goes, so idle ones cannot keep an operator out."""
    loop = asyncio.get_running_loop()
    connections: list[socket.socket] = []

    async def greet(connection: socket.socket) -> None:
        with contextlib.suppress(OSError):
            timeout_s = HANDSHAKE_S if tls else None
            await loop.connect_accepted_socket(protocol, connection, ssl=tls, ssl_handshake_timeout=timeout_s)

    async with asyncio.TaskGroup() as greetings:
        while True:
            with contextlib.suppress(OSError):
                connections.append((await loop.sock_accept(listener))[0])
                greetings.create_task(greet(connections[-1]))
                connections = [each for each in connections if each.fileno() >= 0]
                if len(connections) > MAX_CONNECTIONS:
                    connections.pop(0).shutdown(socket.SHUT_RDWR)
            await asyncio.sleep(BETWEEN_CONNECTIONS_S)
