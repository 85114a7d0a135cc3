"""The sections of the site file that connect it to other systems."""

import importlib.util
import re
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from edge.devices.links import OPCUA_PORT, Host, MqttLink, Text
from edge.devices.links_base import check_key_pair
from edge.fields import Duration, FieldError, Kw, Name, Port, Spec
from edge.site.url import Url
from edge.site.web import is_loopback

Timeout = Annotated[Duration, Field(gt=0, le=30)]


def _prefix(topic: str) -> str:
    if not re.fullmatch(r"[\w-]+(/[\w-]+)*", topic, re.ASCII):
        raise ValueError("is not a discovery prefix. Use letters, digits, _, - and /, as in homeassistant")
    return topic


def _fingerprint(text: str) -> str:
    if not re.fullmatch(r"([0-9A-F]{2}:){9}[0-9A-F]{2}", text.upper()):
        raise ValueError("is not an OpenADR fingerprint. Write its ten hex pairs, with colons between")
    return text.upper()


class Mqtt(Spec):
    host: Host
    port: Port = 1883
    topic: Text | None = None
    username: Text | None = None
    password_env: Text | None = None
    password_file: Text | None = None
    tls: bool = False
    ca_file: Text | None = None
    certificate: Text | None = None
    private_key: Text | None = None
    timeout: Timeout = 10.0
    every: Annotated[Duration, Field(ge=1, le=3600)] = 10.0
    devices: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None  # None is the whole site
    commands: bool = False
    home_assistant: bool = False
    discovery_prefix: Annotated[Text, AfterValidator(_prefix)] = "homeassistant"

    @model_validator(mode="after")
    def _is_a_link(self) -> Self:
        self.link("edgewatt")
        return self

    def link(self, usual_topic: str) -> MqttLink:
        keys = self.model_dump(include=MqttLink.model_fields.keys() - {"timeout"})
        keys |= {"protocol": "mqtt", "topic": self.topic or usual_topic}
        return MqttLink.model_validate(keys).model_copy(update={"timeout": self.timeout})


class Webhook(Spec):
    url: Url | None = None
    url_env: Text | None = None  # for an address that is itself a secret
    token_env: Text | None = None
    ca_file: Text | None = None
    timeout: Timeout = 10.0

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if self.url and self.url_env:
            raise FieldError("url is set too. Keep one of the two", "url_env")
        if not self.url and not self.url_env:
            raise FieldError("is missing. Add it, or url_env if the address is a secret", "url")
        return self


class OpcUaServer(Spec):
    port: Port = OPCUA_PORT
    listen: Host = "127.0.0.1"
    certificate: Text | None = None
    private_key: Text | None = None
    open_on_loopback: bool = True

    @model_validator(mode="after")
    def _is_encrypted_beyond_loopback(self) -> Self:
        check_key_pair(self.certificate, self.private_key)
        if not self.certificate and not is_loopback(self.listen):
            raise FieldError(
                "tokens would cross the network in the clear. Add certificate and private_key", "listen"
            )
        return self


class OpenAdr(Spec):
    url: Url
    ven_name: Name
    ven_id: Name | None = None
    ca_file: Text | None = None
    certificate: Text | None = None
    private_key: Text | None = None
    sign: bool = False
    vtn_fingerprint: Annotated[Text, AfterValidator(_fingerprint)] | None = None
    level_limits_kw: Annotated[tuple[Kw, ...], Field(max_length=3)] = ()  # for the levels 1, 2 and 3
    every: Annotated[Duration, Field(ge=0.05, le=3600)] | None = None  # None is what the server asks for
    timeout: Timeout = 10.0

    @model_validator(mode="after")
    def _can_work(self) -> Self:
        check_key_pair(self.certificate, self.private_key)
        if self.sign and not self.certificate:
            raise FieldError("there is no key to sign with. Add certificate and private_key", "sign")
        parts = urlsplit(self.url)
        if parts.scheme != "https" and not is_loopback(parts.hostname or ""):
            raise FieldError("anyone on the way could steer the site. Use https", "url")
        if importlib.util.find_spec("openleadr") is None:
            raise FieldError("needs an extra that is not installed. Run `pip install 'edgewatt[openadr]'`")
        return self
