"""Where each local controller's server is, and who may write prices to it."""

import ipaddress
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from edge.devices.links_base import Host
from edge.fields import Duration, FieldError, Name, Port, Spec, shown


def _address(text: str) -> str:
    try:
        return str(ipaddress.ip_address(text))
    except ValueError:
        raise ValueError(f"{shown(text)} is not an IP address. Write one, such as 192.168.1.10") from None


class Server(Spec):
    host: Host = "127.0.0.1"
    port: Port = 102


class Iec61850Schedules(Spec):
    servers: Annotated[dict[Name, Server], Field(min_length=1)]
    central: Annotated[tuple[Annotated[str, AfterValidator(_address)], ...], Field(min_length=1)] = (
        "127.0.0.1",
        "::1",
    )
    timeout: Annotated[Duration, Field(ge=0.1, le=30)] = 2.0

    @model_validator(mode="after")
    def _are_apart(self) -> Self:
        names: dict[Server, str] = {}
        for name, server in self.servers.items():
            if names.setdefault(server, name) != name:
                raise FieldError(f"has the address of {names[server]}. Give it another port", "servers", name)
        return self
