import asyncio
import datetime
import ipaddress
import json
import os
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from hil.emulators.ports import reserve


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """Paths of a self-signed certificate and its key, for each of three parties on loopback."""
    folder, made = tmp_path_factory.mktemp("certificates"), {}
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    for party in ("server", "client", "stranger"):
        key = rsa.generate_private_key(65537, 2048)
        name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, party)])
        names = [
            x509.IPAddress(ipaddress.ip_address("127.0.0.1")),
            x509.UniformResourceIdentifier(f"urn:{party}"),
        ]
        builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        certificate = builder.add_extension(x509.SubjectAlternativeName(names), False).sign(
            key, hashes.SHA256()
        )
        pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
        (folder / f"{party}.pem").write_bytes(certificate.public_bytes(pem))
        (folder / f"{party}-key.pem").write_bytes(
            key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
        )
        made[party] = str(folder / f"{party}.pem"), str(folder / f"{party}-key.pem")
    return made


class NodePeer:
    def __init__(self, process):
        self.process = process

    async def hear(self):
        """Its next line of JSON. Its libraries print other things too."""
        async with asyncio.timeout(120):
            while not (line := await self.process.stdout.readline()).startswith(b'{"'):
                assert line, "the peer has ended"
        return json.loads(line)

    def tell(self, message):
        self.process.stdin.write(json.dumps(message).encode() + b"\n")


@pytest.fixture
def node_peer(tool, tmp_path):
    """Runs a script of peers/, with the packages that .ci/run installs."""
    node, modules = tool("node"), Path(__file__).parents[3] / ".venv" / "node" / "node_modules"
    if not modules.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the node peers are not installed")

    @asynccontextmanager
    async def run(script, *arguments, **variables):
        process = await asyncio.create_subprocess_exec(
            *(node, Path(__file__).parent / "peers" / script, *map(str, arguments)),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env={"NODE_PATH": str(modules), "HOME": str(tmp_path), "PATH": os.environ["PATH"], **variables},
        )
        try:
            yield NodePeer(process)
        finally:
            if process.returncode is None:
                process.kill()
            await process.communicate()

    return run


@pytest.fixture
def free_port():
    with reserve("127.0.0.1", 0) as reservation:
        return reservation.getsockname()[1]
