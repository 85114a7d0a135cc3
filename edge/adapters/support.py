"""Small things that several adapters need."""

import logging
import math
import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from edge.adapters.base import Order
from edge.devices import Charger, Device, Generator, Load, Pv
from edge.devices.links import SecretLink
from edge.errors import DeviceError


def silence(*libraries: str) -> None:
    """They log each failed request. Adapters raise instead, and the runtime says it once."""
    for library in libraries:
        logger = logging.getLogger(library)
        if logger.level == logging.NOTSET:  # else somebody has asked to see it
            logger.setLevel(logging.CRITICAL + 1)


def cause_of(error: BaseException) -> str:
    """Why a connection failed, in a few words."""
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, OSError) and not isinstance(error, ssl.SSLError) and (error.errno or 0) > 0:
        return os.strerror(error.errno or 0).lower()
    return printable(str(error)).rstrip(".") or type(error).__name__


@contextmanager
def as_device_error(place: str, action: str, remedy: str) -> Iterator[None]:
    """Around a library's codec, which raises many kinds on a corrupt answer."""
    try:
        yield
    except DeviceError:
        raise
    except Exception as error:
        raise DeviceError(f"{place}: cannot {action}: {cause_of(error)}. {remedy}.") from None


def printable(text: str) -> str:
    """A device's own words, made fit for one line of a log."""
    return "".join(char if char.isprintable() else " " for char in text[:200]).strip()


def check_order(order: Order, place: str) -> None:
    """On the wire, NaN or a lease of zero would mean no cap or no end."""
    numbers = (order.kw, order.lease_s, order.safe_kw or 0, order.kvar or 0)
    if not all(map(math.isfinite, numbers)) or order.lease_s <= 0:
        raise DeviceError(f"{place}: {order} was not sent. It needs finite powers and a lease above zero.")


def fit_order(order: Order, device: Device) -> Order:
    """The nearest order that its kind can hold: a charger is never offered less than its least current."""
    if isinstance(device, Charger):
        phases = 1 if order.phases == 1 and device.switches_phases else None
        if order.kw < 0:
            return replace(order, kw=max(order.kw, 0.0 - device.max_discharge_kw), phases=None)
        return replace(order, kw=device.kw_at(device.current_at(order.kw, phases), phases), phases=phases)
    if isinstance(device, Load):
        return replace(order, kw=device.level_kw(order.kw))
    return replace(order, kw=min(order.kw, 0.0)) if isinstance(device, Pv | Generator) else order


def read_password(link: SecretLink) -> str | None:
    """Read at each connection, so that a changed password needs no restart."""
    if link.password_env:
        if link.password_env not in os.environ:
            raise DeviceError(f"password_env: {link.password_env} is not set. Set it for this process.")
        return os.environ[link.password_env]
    if link.password_file:
        return read_file("password_file", link.password_file).decode(errors="replace").rstrip("\r\n")
    return None


def read_file(key: str, path: str) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read(1 << 16)
    except OSError as error:
        raise DeviceError(f"{key}: cannot read {path}: {cause_of(error)}. Check its path and mode.") from None
