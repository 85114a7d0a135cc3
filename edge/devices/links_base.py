"""What the links of every protocol share."""

import ipaddress
import re
from typing import Annotated

from pydantic import AfterValidator, Field

from edge.fields import Duration, FieldError, Spec


def check_host(host: str) -> str:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        is_name = len(host) <= 253 and re.fullmatch(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?", host, re.ASCII)
        if not is_name or re.fullmatch(r"[\d.]+", host):
            raise ValueError(
                f"{host!r} is not a host. Write an IP address or a name alone, such as 192.168.1.20"
            ) from None
    return host


def check_key_pair(certificate: str | None, private_key: str | None) -> None:
    if bool(certificate) != bool(private_key):
        key = "certificate" if certificate else "private_key"
        raise FieldError("certificate and private_key go together. Give both", key)


def _text(text: str) -> str:
    if not text.strip() or len(text) > 1024 or not text.isprintable():
        raise ValueError("is empty, too long or holds control characters. Use 1 to 1024 printable characters")
    return text


Text = Annotated[str, AfterValidator(_text)]
Host = Annotated[str, AfterValidator(check_host)]


class BaseLink(Spec):
    timeout: Annotated[Duration, Field(gt=0, le=30)] = 1.0
    max_age: Annotated[Duration, Field(gt=0, le=3600)] | None = None
    writes_per_day: Annotated[int, Field(ge=24, strict=True)] | None = None
    invert_power: bool = False  # its measured power has the opposite sign to its protocol's
