"""An emulator's port through an outage."""

import asyncio
import socket

import pytest

from hil.emulators.ports import Port


async def test_it_goes_offline_and_returns_while_a_starting_process_holds_its_socket():
    port = Port("127.0.0.1", 0, asyncio.Protocol)
    await port.open()
    with port._server.sockets[0].dup():
        await port.suspend()
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection((port.host, port.number), timeout=1)
        await port.open()
        socket.create_connection((port.host, port.number), timeout=1).close()
    await port.close()
