import datetime
import ipaddress

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa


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
