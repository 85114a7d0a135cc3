"""The server's process. It reads its settings, then states and answers, and ends with its input."""

import asyncio
import contextlib
import itertools
import json
import logging
import os
import socket
import sys
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

import edge
from edge.errors import EdgewattError, describe
from edge.interfaces.opcua.points import plan_points, state_points
from edge.interfaces.opcua.sessions import Gate
from edge.interfaces.opcua.space import Space

CHUNK_BYTES, MAX_CHUNKS = 65535, 64
MAX_UNREAD_BYTES = 16 << 20

_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


class _Connection(OPCUAProtocol):
    """asyncua would buffer a chunk of any stated size, and any answers that a client leaves unread."""

    def connection_made(self, transport: Any) -> None:
        transport.set_write_buffer_limits(MAX_UNREAD_BYTES)
        super().connection_made(transport)

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if len(self._buffer) > CHUNK_BYTES:
            self.pause_writing()

    def pause_writing(self) -> None:
        if self.transport:
            self.transport.abort()


class _Runtime:
    """The other end of the pipes."""

    def __init__(self) -> None:
        self._lines = asyncio.StreamReader(limit=1 << 28)
        self._calls = itertools.count()
        self._answers: dict[int, asyncio.Future[dict[str, str]]] = {}
        self.documents: asyncio.Queue[Any] = asyncio.Queue()

    async def listen(self) -> None:
        protocol = asyncio.StreamReaderProtocol(self._lines)
        await asyncio.get_running_loop().connect_read_pipe(lambda: protocol, sys.stdin)
        while (line := await self._lines.readline()).endswith(b"\n"):
            message = json.loads(line)
            if "answer" not in message:
                self.documents.put_nowait(message)
            elif not (answer := self._answers.pop(message["answer"])).done():
                answer.set_result(message)

    def tell(self, **message: Any) -> None:
        print(json.dumps(message), flush=True)

    async def ask(self, order: dict[str, Any]) -> dict[str, str]:
        call = next(self._calls)
        self._answers[call] = asyncio.get_running_loop().create_future()
        self.tell(call=call, **order)
        return await self._answers[call]


async def _serve(runtime: _Runtime, listener: socket.socket) -> None:
    settings = await runtime.documents.get()
    gate = Gate(runtime.ask, is_open=settings["open"], encrypts=bool(settings["certificate"]))
    server = await _server(gate, settings)
    space, (state_schema, plan_schema) = Space(server), settings["schemas"]
    gate.paths = space.paths
    await space.start()
    clients: list[OPCUAProtocol] = []
    closing: list[asyncio.Task[Any]] = []

    def connection() -> _Connection:
        closing[:] = [task for task in closing if not task.done()]
        limits = TransportLimits(CHUNK_BYTES, CHUNK_BYTES, MAX_CHUNKS, MAX_CHUNKS * CHUNK_BYTES)
        return _Connection(gate, server._policies, clients, closing, limits)

    plan, port = None, None
    while True:
        message = await runtime.documents.get()
        state, plan = message["state"], message.get("plan", plan)
        planned = [each["name"] for each in state["devices"] if each["kind"] != "meter"]
        await gate.admit(message["tokens"])
        await space.show([*state_points(state_schema, state), *plan_points(plan_schema, plan, planned)])
        port = port or await asyncio.get_running_loop().create_server(connection, sock=listener)
        runtime.tell(ready=True)


async def _server(gate: Gate, settings: dict[str, Any]) -> Server:
    server, uri = Server(gate), f"urn:{socket.gethostname()}:edgewatt"
    if settings["certificate"]:
        gate.certificate, gate.private_key, uri = _identity(settings["certificate"], settings["private_key"])
    server.name = server.manufacturer_name = "edgewatt"
    server.product_uri, server.application_type = "urn:edgewatt", ua.ApplicationType.Server
    await server.init()
    await server.set_application_uri(uri)
    await server.get_node(ObjectIds.Server_ServerArray).write_value([uri])
    host = f"[{settings['listen']}]" if ":" in settings["listen"] else settings["listen"]
    server.set_endpoint(f"opc.tcp://{host}:{settings['port']}")
    server.set_security_policy(_ENCRYPTED if gate.certificate else [ua.SecurityPolicyType.NoSecurity])
    version = server.get_node(ObjectIds.Server_ServerStatus_BuildInfo_SoftwareVersion)
    await version.write_value(edge.__version__)
    await server._setup_server_nodes()  # `start` without its listener, for we have our own
    await gate.start()
    return server


def _identity(certificate_path: str, key_path: str) -> tuple[x509.Certificate, RSAPrivateKey, str]:
    try:
        data = Path(certificate_path).read_bytes()
        load = x509.load_pem_x509_certificate if b"-----BEGIN" in data else x509.load_der_x509_certificate
        certificate = load(data)
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    except (OSError, ValueError, x509.ExtensionNotFound, IndexError):
        raise EdgewattError(
            f"opcua.certificate: {certificate_path} cannot be read as a certificate that names a URI. "
            "Give one in PEM or DER form, with a URI in its subjectAltName."
        ) from None
    with contextlib.suppress(OSError, ValueError, TypeError, UnsupportedAlgorithm):
        key = serialization.load_pem_private_key(Path(key_path).read_bytes(), None)
        if isinstance(key, RSAPrivateKey) and key.public_key() == certificate.public_key():
            return certificate, key, uri
    raise EdgewattError(
        f"opcua.private_key: {key_path} cannot be read as the certificate's key. "
        "Give its RSA key in PEM form, with no passphrase."
    )


async def _run() -> None:
    runtime = _Runtime()
    jobs = (runtime.listen(), _serve(runtime, socket.socket(fileno=int(sys.argv[1]))))
    tasks = [asyncio.create_task(job) for job in jobs]
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    if error := done.pop().exception():
        with contextlib.suppress(OSError):
            runtime.tell(failure=describe(error))
    os._exit(0)  # asyncua's threads and tasks would hold the port for longer


if __name__ == "__main__":
    logging.disable()  # asyncua logs each bad request, with what it held
    os.nice(10)
    with contextlib.suppress(OSError):  # when memory runs out, this process goes and not the runtime
        Path("/proc/self/oom_score_adj").write_text("1000")
    asyncio.run(_run())
