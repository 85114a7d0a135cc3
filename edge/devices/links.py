"""How a live device is reached: the `link` of a device in the site file."""

import base64
import re
import uuid
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    Field,
    SerializeAsAny,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)
from pydantic.alias_generators import to_snake

from edge.devices.links_base import BaseLink as BaseLink
from edge.devices.links_base import Host as Host
from edge.devices.links_base import Text as Text
from edge.devices.links_base import check_host, check_key_pair
from edge.devices.links_points import BacnetLink, Iec61850Link, PointLink
from edge.fields import Duration, FieldError, Port

OPCUA_PORT = 4840
PROTOCOLS = ("sunspec", "modbus", "mqtt", "opcua", "ocpp", "iec61850", "bacnet")


def _topic(topic: str) -> str:
    if "+" in topic or "#" in topic:
        raise ValueError(f"{topic!r} holds a wildcard. Name one device's topic, with no + or #")
    if topic.startswith("$") or topic.endswith("/"):
        raise ValueError(f"{topic!r} starts with $ or ends with /. Write a topic such as site/battery")
    return topic


def _opcua_url(url: str) -> str:
    if "@" in url:
        raise ValueError("holds a login. Move it to username, and password_env or password_file")
    try:
        parts = urlsplit(url)
        check_host(parts.hostname or "")
        if parts.scheme == "opc.tcp" and parts.port != 0:
            return url if parts.port else parts._replace(netloc=_with_opcua_port(parts.netloc)).geturl()
    except ValueError:
        pass
    raise ValueError(f"{url!r} is not an OPC UA endpoint. Write opc.tcp://HOST:PORT")


def _with_opcua_port(netloc: str) -> str:
    return f"{netloc.removesuffix(':')}:{OPCUA_PORT}"


def parse_node_id(text: str) -> tuple[int | str, int | str | uuid.UUID | bytes]:
    """The namespace (an index or a URI) and the identifier. All that follows `s=` is text."""
    if match := re.fullmatch(r"(?:ns=([0-9]{1,5});|nsu=([^;]+);)?([isgb])=(.+)", text):
        index, uri, kind, name = match.groups()
        namespace = uri or int(index or 0)
        try:
            if int(index or 0) < 2**16 and (kind != "i" or (name.isdecimal() and int(name) < 2**32)):
                if kind == "b":
                    return namespace, base64.b64decode(name, validate=True)
                return namespace, {"i": int, "s": str, "g": uuid.UUID}[kind](name)
        except ValueError:
            pass
    raise ValueError(f"{text!r} is not a node id. Write ns=2;s=Battery, ns=2;i=1001 or nsu=URI;s=Battery")


def _node_id(text: str) -> str:
    parse_node_id(text)
    return text


def _station(name: str) -> str:
    if ":" in name or "/" in name or len(name) > 48:
        raise ValueError("is over 48 characters, or holds : or /. Write the charger's own identity")
    return name


class SecretLink(BaseLink):
    """A password is never in the site file, which gets copied and shared."""

    password_env: Text | None = None
    password_file: Text | None = None
    certificate: Text | None = None  # ours, with its key
    private_key: Text | None = None

    @model_validator(mode="after")
    def _secrets_are_whole(self) -> Self:
        if self.password_env and self.password_file:
            raise FieldError("password_env is set too. Keep one of the two", "password_file")
        check_key_pair(self.certificate, self.private_key)
        return self


class LoginLink(SecretLink):
    username: Text | None = None

    @model_validator(mode="after")
    def _password_has_a_user(self) -> Self:
        if (self.password_env or self.password_file) and not self.username:
            key = "password_env" if self.password_env else "password_file"
            raise FieldError("a password needs a user. Add username", key)
        return self


class ModbusAddress(BaseLink):
    """A host, or a serial port."""

    host: Host | None = None
    port: Port = 502
    framing: Literal["tcp", "rtu"] = "tcp"  # to a host
    serial: Text | None = None
    baud: Annotated[int, Field(ge=300, le=1_000_000, strict=True)] = 9600
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    unit: Annotated[int, Field(ge=0, le=255, strict=True)] = 1

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if not self.host and not self.serial:
            raise FieldError("is missing. Add it, or `serial` for a serial port", "host")
        if self.host and self.serial:
            raise FieldError("host is set too. Keep one of the two", "serial")
        if self.is_rtu and not self.unit:
            raise FieldError("0 addresses every device on an RTU bus. Use the device's own, from 1", "unit")
        return self

    @property
    def is_rtu(self) -> bool:
        return self.serial is not None or self.framing == "rtu"


class SunSpecLink(ModbusAddress):
    protocol: Literal["sunspec"]
    profile: Text | None = None
    part: Annotated[int, Field(ge=1, le=100, strict=True)] | None = None  # counts common models
    base: Annotated[int, Field(ge=0, le=65530, strict=True)] | None = None
    control_model: Literal[704, 124, 123] | None = None
    invert_setpoint: bool = False  # its WSet is positive when it takes from the site
    use_timer: bool = True


class ModbusLink(ModbusAddress):
    protocol: Literal["modbus"]
    profile: Text


class MqttLink(LoginLink):
    protocol: Literal["mqtt"]
    profile: Text | None = None
    host: Host
    port: Port = 1883
    topic: Annotated[Text, AfterValidator(_topic)]
    tls: bool = False
    ca_file: Text | None = None

    @model_validator(mode="after")
    def _certificates_need_tls(self) -> Self:
        if (self.ca_file or self.certificate) and not self.tls:
            key = "ca_file" if self.ca_file else "certificate"
            raise FieldError("has no effect without TLS. Add `tls: true`", key)
        return self


class OpcUaLink(LoginLink):
    protocol: Literal["opcua"]
    profile: Text | None = None
    url: Annotated[Text, AfterValidator(_opcua_url)]
    node: Annotated[Text, AfterValidator(_node_id)]
    server_certificate: Text | None = None

    @model_validator(mode="after")
    def _both_ends_are_known(self) -> Self:
        if bool(self.certificate) != bool(self.server_certificate):
            key = "certificate" if self.certificate else "server_certificate"
            raise FieldError(
                "encryption needs certificate, private_key and server_certificate. Give all", key
            )
        return self


class OcppLink(SecretLink):
    """The charger calls us, so `listen` and `port` are the gateway's own."""

    protocol: Literal["ocpp"]
    station: Annotated[Text, AfterValidator(_station)]
    connector: Annotated[int, Field(ge=1, le=255, strict=True)] = 1
    listen: Host = "127.0.0.1"
    port: Port = 8887
    ca_file: Text | None = None  # who signs the chargers' own certificates
    cards: Annotated[tuple[Text, ...], Field(max_length=1000)] | None = None  # None lets any card charge
    rate_unit: Literal["A", "W"] = "A"
    timeout: Annotated[Duration, Field(gt=0, le=30)] = 5.0
    max_age: Annotated[Duration, Field(gt=0, le=3600)] | None = 30.0

    @model_validator(mode="after")
    def _chargers_prove_themselves(self) -> Self:
        if self.ca_file and not self.certificate:
            raise FieldError("has no effect without TLS. Add certificate and private_key", "ca_file")
        if not self.password_env and not self.password_file:
            raise FieldError("a charger must give a password. Add password_env or password_file")
        return self


class PluginLink(BaseLink):
    """A plug-in's adapter adds its own keys in a subclass."""

    protocol: str


def _kind_being_read(info: ValidationInfo) -> str | None:
    """A device's `kind` may be validated after its link. Its class is named after it."""
    title = (info.config or {}).get("title") if info.field_name == "link" else None
    return to_snake(title) if title else None


def _complete(data: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    """The context may give the `folder` of the site file, where a profile's path starts."""
    if isinstance(data, PluginLink):
        return data
    kind = _kind_being_read(info)
    if isinstance(data, dict) and isinstance(protocol := data.get("protocol"), str):
        if protocol not in PROTOCOLS or isinstance(data.get("profile"), str):
            from edge.adapters import catalogue

            if protocol not in PROTOCOLS:
                return catalogue.plugin_link(data)
            data = catalogue.with_profile_defaults(data, kind, (info.context or {}).get("folder"))
        if kind and protocol == "ocpp" and kind != "charger":
            raise FieldError(f"OCPP drives only chargers, not a {kind}. Use another protocol", "protocol")
        if kind and protocol == "sunspec" and (kind == "charger" or kind.endswith("_load")):
            raise FieldError(f"SunSpec has no model for a {kind}. Use modbus with a profile", "protocol")
    link = validate(data)
    if kind and isinstance(link, PointLink):
        link.check_kind(kind)
    return link


_BuiltInLink = SunSpecLink | ModbusLink | MqttLink | OpcUaLink | OcppLink | Iec61850Link | BacnetLink
if TYPE_CHECKING:
    Link = _BuiltInLink | PluginLink
else:
    Link = Annotated[
        _BuiltInLink, Field(discriminator="protocol"), WrapValidator(_complete), SerializeAsAny()
    ]
