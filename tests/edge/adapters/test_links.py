import sys
import uuid

import pytest
import yaml
from asyncua import ua

from edge.adapters import Context
from edge.adapters.registry import create_adapter
from edge.devices import Meter
from edge.devices.links import parse_node_id
from edge.errors import InputError
from edge.site.loader import load_site

SUNSPEC = {"protocol": "sunspec", "host": "127.0.0.1"}
MQTT = {"protocol": "mqtt", "host": "localhost", "topic": "site/meter"}
OCPP = {"protocol": "ocpp", "station": "a", "password_env": "SECRET"}
OPCUA = {"protocol": "opcua", "url": "opc.tcp://localhost:4841", "node": "ns=2;s=Meter"}


def load(tmp_path, link):
    path = tmp_path / "site.yaml"
    path.write_text(yaml.safe_dump({"name": "x", "devices": {"main": {"kind": "meter", "link": link}}}))
    return load_site(path).devices["main"].link


@pytest.mark.parametrize(
    ("link", "key", "text", "remedy"),
    [
        (SUNSPEC, "host", "127.0.0.1:502", "a name alone"),
        (SUNSPEC, "host", "127.0.0.256", "not a host"),
        (SUNSPEC, "host", "a..b", "not a host"),
        (MQTT, "host", "mqtt://localhost", "a name alone"),
        (MQTT, "topic", "site/+/meter", "wildcard"),
        (MQTT, "topic", "#", "wildcard"),
        (MQTT, "topic", "$share/x", "starts with"),
        (MQTT, "topic", "a\0b", "control characters"),
        (MQTT, "password_env", "SECRET", "Add username"),
        (MQTT, "ca_file", "ca.pem", "tls: true"),
        (MQTT, "private_key", "key.pem", "Give both"),
        (OCPP, "protocol", "ocpp", "only chargers"),
        (OPCUA, "url", "http://localhost", "opc.tcp://HOST:PORT"),
        (OPCUA, "url", "opc.tcp://localhost:99999", "opc.tcp://HOST:PORT"),
        (OPCUA, "url", "opc.tcp://ems:sesame@localhost", "password_env"),
        (OPCUA, "node", "Meter", "not a node id"),
        (OPCUA, "node", "ns=70000;i=1", "not a node id"),
        (OPCUA, "node", "i=-1", "not a node id"),
        (OPCUA, "node", "g=12", "not a node id"),
        (OPCUA, "server_certificate", "plc.der", "Give all"),
    ],
)
def test_a_bad_link_names_its_line_key_and_remedy(tmp_path, link, key, text, remedy):
    with pytest.raises(InputError, match=rf"site.yaml:\d+: devices.main.link.{key}: .*{remedy}") as failure:
        load(tmp_path, link | {key: text})
    assert "sesame" not in str(failure.value)


@pytest.mark.parametrize("host", ["::1", "127.0.0.1", "inverter-1.local", "my_broker"])
def test_hosts(tmp_path, host):
    assert load(tmp_path, SUNSPEC | {"host": host}).host == host


def test_an_endpoint_with_no_port_gets_the_standard_one(tmp_path):
    assert load(tmp_path, OPCUA | {"url": "opc.tcp://[::1]/plc"}).url == "opc.tcp://[::1]:4840/plc"


@pytest.mark.parametrize("identifier", [85, "a;ns=3;i=1", '"DB1"."Battery"', uuid.UUID(int=7)])
def test_node_ids_as_asyncua_prints_them(identifier):
    assert parse_node_id(ua.NodeId(identifier, 2).to_string()) == (2, identifier)


def test_a_missing_library_is_answered_with_its_command(monkeypatch):
    for module in [name for name in sys.modules if name.startswith(("edge.adapters.mqtt", "paho"))]:
        monkeypatch.delitem(sys.modules, module)
    monkeypatch.setitem(sys.modules, "paho", None)
    with pytest.raises(InputError, match="pip install paho-mqtt"):
        create_adapter("main", Meter.model_validate({"kind": "meter", "link": MQTT}), Context(lambda: 0.0))
