"""The page and API as the site file describes them, and the tokens that open every interface."""

import ipaddress
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from edge.devices.links import Host, Text
from edge.devices.links_base import check_key_pair
from edge.fields import FieldError, Name, Port, Spec

Right = Literal["read", "write", "admin"]  # each includes those before it


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _digest(text: str) -> str:
    if not re.fullmatch("sha256:[0-9a-f]{64}", text):
        raise ValueError("is not a token's hash. Make the entry with `edgewatt token`")
    return text


class Token(Spec):
    """Only its hash is kept, for a site file gets copied and shared."""

    hash: Annotated[str, AfterValidator(_digest)]
    right: Right = "read"
    devices: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None  # None is the whole site

    @model_validator(mode="after")
    def _admin_has_the_site(self) -> Self:
        if self.right == "admin" and self.devices:
            raise FieldError("an admin has the whole site. Remove this, or give the right write", "devices")
        return self


class Web(Spec):
    port: Port = 8080
    listen: Host = "127.0.0.1"
    hosts: Annotated[tuple[Host, ...], Field(max_length=100)] = ()  # the names by which it is reached
    certificate: Text | None = None
    private_key: Text | None = None
    open_on_loopback: bool = True  # reading from there needs no token
    requests_per_s: Annotated[int, Field(ge=5, le=10_000, strict=True)] = 50  # from each address

    @property
    def url(self) -> str:
        """Where the gateway itself reaches the page."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.listen, self.listen)
        return f"http{'s' * bool(self.certificate)}://{f'[{host}]' if ':' in host else host}:{self.port}"

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        check_key_pair(self.certificate, self.private_key)
        return self
