"""Hosts, origins, sizes, rates, connections and TLS."""

import contextlib
import datetime
import socket

import pytest
import requests
from aiohttp.test_utils import make_mocked_request
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from edge.errors import InputError
from edge.interfaces.web import application, server
from edge.interfaces.web.access import Gate, RefusalError
from edge.site.loader import load_site
from edge.site.web import Web

WRITER = {"Authorization": "Bearer write"}


def status(site, path="/api/v1/state", method="GET", **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return requests.request(method, site.url + path, headers=headers, timeout=60).status_code


def first_line(site, text):
    with socket.create_connection(("127.0.0.1", site.port), timeout=60) as connection:
        connection.sendall(text.encode())
        return connection.makefile().readline().split()[1]


def test_foreign_hosts_origins_and_proxies_get_nothing(served):
    site = served("workshop", web={"hosts": ["Gateway.example"]})
    assert status(site, Host=f"localhost:{site.port}") == status(site, Origin=site.url) == 200
    for path in ("/", "/healthz", "/api/v1/state"):
        assert status(site, path, Host="other.example", **WRITER) == 403
    assert status(site, Host="127.0.0.1.other.example") == 403
    assert status(site, Host="gateway.example") == status(site, X_Forwarded_For="192.0.2.1") == 401
    assert status(site, Host="gateway.example", **WRITER) == status(site, "/", Host="gateway.example") == 200
    for origin in ("https://other.example", "null", "http://127.0.0.1:1"):
        assert status(site, "/api/v1/devices/battery/manual", "DELETE", Origin=origin, **WRITER) == 403
    assert (status(site, Sec_Fetch_Site="cross-site"), status(site, "/", Sec_Fetch_Site="cross-site")) == (
        403,
        200,
    )
    headers = requests.get(site.url, timeout=60).headers
    assert "default-src 'self'" in headers["Content-Security-Policy"]
    assert "Access-Control-Allow-Origin" not in headers


def test_a_write_is_refused_before_its_body_and_a_body_is_bounded(served, monkeypatch):
    site = served("workshop")
    head = "PUT /api/v1/safe-state HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    assert first_line(site, f"{head}Content-Length: 999999999\r\n\r\n") == "401"
    assert first_line(site, f"{head}Authorization: Bearer read\r\nContent-Length: 99\r\n\r\n") == "403"
    assert status(site, "/anything", "POST") == 401
    assert first_line(site, "nonsense\r\n\r\n") == "400"
    url = f"{site.url}/api/v1/safe-state"
    assert requests.put(url, json={"held": "x" * 70_000}, headers=WRITER, timeout=60).status_code == 413
    assert requests.put(url, data={"held": True}, headers=WRITER, timeout=60).status_code == 415
    monkeypatch.setattr(application, "BODY_WAIT_S", 0.05)
    assert first_line(site, f"{head}Authorization: Bearer write\r\nContent-Length: 99\r\n\r\n") == "408"


def test_another_address_needs_a_token_to_listen_and_to_read(site_file, web_site):
    with pytest.raises(InputError, match=r"web.listen: .*edgewatt token"):
        load_site(site_file("workshop", web={"listen": "0.0.0.0"}))
    site = load_site(web_site("workshop")[0])
    request = make_mocked_request("GET", "/api/v1/state", {"Host": "127.0.0.1"})
    assert Gate(Web()).admit(request.clone(remote="127.0.0.1"), site).right == "read"
    assert Gate(Web()).admit(request.clone(remote="192.0.2.1"), site) is None
    assert Gate(Web(open_on_loopback=False)).admit(request.clone(remote="127.0.0.1"), site) is None


def test_the_rate_is_limited_for_each_client_apart():
    now = [0.0]
    gate = Gate(Web(requests_per_s=10), lambda: now[0])

    def admitted(*client):
        count = 0
        with pytest.raises(RefusalError, match="Too many"):
            while count < 1000:
                gate.charge(*client)
                count += 1
        return count

    assert [admitted("a", None, False), admitted("a", "ada", False), admitted("a", "ada", True)] == [
        100,
        100,
        10,
    ]
    now[0] = 2.0
    assert (admitted("a", None, False), admitted("b", None, False)) == (20, 100)


def test_a_flood_gets_429_and_idle_connections_keep_nobody_out(served, monkeypatch, until):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 5)
    site = served("workshop", web={"requests_per_s": 5})
    with contextlib.ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(("127.0.0.1", site.port), 60)) for _ in range(8)]
        assert idle[0].recv(1) == b""
        until(lambda: any(status(site, "/healthz") == 429 for _ in range(100)))
        assert status(site, "/api/v1/devices/battery/manual", "DELETE", **WRITER) == 204


def test_tls_serves_the_page_and_status_trusts_the_sites_own_certificate(served, tmp_path, edgewatt):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=gateway")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem, files = (
        serialization.Encoding.PEM,
        {each: tmp_path / each for each in ("certificate", "private_key")},
    )
    files["certificate"].write_bytes(certificate.sign(key, hashes.SHA256()).public_bytes(pem))
    files["private_key"].write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    site = served("workshop", web={each: str(path) for each, path in files.items()})
    with pytest.raises(requests.ConnectionError):
        status(site)
    assert edgewatt("status", site.path)[1].startswith("workshop at")
    assert "CERTIFICATE_VERIFY_FAILED" in edgewatt("status", "--url", site.url.replace("http", "https"))[2]
