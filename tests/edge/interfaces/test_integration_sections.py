"""The sections mqtt, webhook, opcua and openadr of the site file."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from edge.errors import InputError
from edge.site.loader import load_site

ADR = {"url": "https://127.0.0.1/2.0b", "ven_name": "n"}
KEYS = {"certificate": "c.pem", "private_key": "k.pem"}


@pytest.mark.parametrize(
    ("section", "fault"),
    [
        ({"mqtt": {"host": "h", "topic": "a/#"}}, "mqtt.topic: 'a/#' holds a wildcard"),
        ({"mqtt": {"host": "h", "ca_file": "ca.pem"}}, "mqtt.ca_file: has no effect without TLS"),
        ({"mqtt": {"host": "h", "password_env": "P"}}, "mqtt.password_env: a password needs a user"),
        ({"mqtt": {"host": "h", "password": "s3cret"}}, "mqtt.password: is not a known key"),
        ({"mqtt": {"host": "h", "devices": ["x"]}}, "mqtt.devices: there is no device 'x'"),
        (
            {"mqtt": {"host": "h", "discovery_prefix": "+"}},
            "mqtt.discovery_prefix: is not a discovery prefix",
        ),
        ({"webhook": {"token_env": "T"}}, "webhook.url: is missing"),
        ({"webhook": {"url": "http://h", "url_env": "U"}}, "webhook.url_env: url is set too"),
        ({"webhook": {"url": "https://me:s3cret@h/"}}, "webhook.url: is not a web address"),
        ({"opcua": {"listen": "0.0.0.0"}}, "opcua.listen: tokens would cross the network in the clear"),
        ({"opcua": {"listen": "0.0.0.0", **KEYS}}, "opcua.listen: others could reach it"),
        ({"opcua": {"certificate": "c.pem"}}, "opcua.certificate: certificate and private_key go together"),
        ({"openadr": ADR | {"url": "http://vtn.example"}}, "openadr.url: anyone on the way"),
        ({"openadr": ADR | {"sign": True}}, "openadr.sign: there is no key"),
        ({"openadr": ADR | {"vtn_fingerprint": "AB"}}, "openadr.vtn_fingerprint: is not an OpenADR"),
    ],
)
def test_a_fault_is_named_and_no_secret_is_repeated(site_file, section, fault):
    with pytest.raises(InputError, match=re.escape(fault)) as refusal:
        load_site(site_file("home", **section))
    assert "s3cret" not in str(refusal.value)


def test_a_missing_extra_is_answered_with_its_command(site_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "openleadr", None)
    with pytest.raises(InputError, match=re.escape("pip install 'edgewatt[openadr]'")):
        load_site(site_file("home", openadr=ADR))


def test_the_manuals_examples_are_read(site_file):
    manual = (Path(__file__).parents[3] / "docs" / "integrations.md").read_text(encoding="utf-8")
    sections = yaml.safe_load("".join(re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL)))
    site = load_site(site_file("home", **sections))
    assert site.mqtt and site.webhook and site.opcua and site.openadr


def test_no_protocol_is_imported_until_it_is_turned_on():
    code = "import sys, edge.runtime.service; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"paho", "aiohttp", "asyncua", "openleadr", "lxml"} & set(modules.split())
