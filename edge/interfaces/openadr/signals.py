"""What an event's signals ask of the site, as intervals of limits and prices."""

import hashlib
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element

from edge.errors import InputError
from edge.fields import shown
from edge.interfaces.openadr.wire import every, name, text
from edge.interfaces.requests import MAX_INTERVALS
from edge.site.integrations import OpenAdr
from edge.site.schema import DAY_S, Site

_SCALES = {
    "p": -12,
    "n": -9,
    "micro": -6,
    "m": -3,
    "c": -2,
    "d": -1,
    "none": 0,
    "k": 3,
    "M": 6,
    "G": 9,
    "T": 12,
}
_DURATION = re.compile(r"\+?P?(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?")
_KNOWN = "SIMPLE, ELECTRICITY_PRICE, ENERGY_PRICE, LOAD_DISPATCH or LOAD_CONTROL"


class UnsupportedError(InputError):
    """The site cannot obey such a signal."""


def intervals_of(event: Element, site: Site, settings: OpenAdr, ven_id: str, now: float) -> list[Any]:
    """`InputError` says why the site cannot take part. It takes all of an event or none."""
    if (targets := every(event, "eiTarget/*")) and all(
        name(each) == "venID" and (each.text or "").strip() != ven_id for each in targets
    ):
        raise InputError("it is meant for another client. Tell the server's operator.")
    signals = every(event, "eiEventSignals/eiEventSignal")
    if not settings.level_limits_kw:  # beside other signals, SIMPLE only repeats them for older clients
        signals = [each for each in signals if text(each, "signalName").upper() != "SIMPLE"] or signals
    if len(every(event, "eiEventSignals/eiEventSignal/intervals/interval")) > MAX_INTERVALS:
        raise InputError(f"it has over {MAX_INTERVALS:,} intervals. Ask for shorter events.")
    try:
        return [
            {"start": start, "end": end, **asked}
            for signal in signals
            for start, end, value in _values(event, signal, ven_id, now)
            if (asked := _asked(signal, value, site, settings))
        ]
    except (ValueError, OverflowError):
        raise InputError("a time or a value in it cannot be read. Tell the server's operator.") from None


def _values(event: Element, signal: Element, ven_id: str, now: float) -> Iterator[tuple[Any, Any, float]]:
    start = _time(text(event, "eiActivePeriod/properties/dtstart/date-time"))
    # The server spreads its clients' starts. Our share of that is the same after a restart.
    seed = hashlib.sha256(f"{ven_id} {text(event, 'eventDescriptor/eventID')}".encode()).digest()
    spread = duration(text(event, "eiActivePeriod/properties/tolerance/tolerate/startafter"))
    delay = timedelta(seconds=round(spread.total_seconds() * int.from_bytes(seed[:4]) / 2**32))
    intervals = every(signal, "intervals/interval")
    whole = duration(text(event, "eiActivePeriod/properties/duration/duration"))
    for interval in intervals:
        if own_start := text(interval, "dtstart/date-time"):
            start = _time(own_start)
        end = start + (duration(text(interval, "duration/duration")) or whole * (len(intervals) == 1))
        if end == start and not whole and interval is intervals[-1]:
            # It has no end. Each day of contact moves this on, so a server that is gone cannot hold the site.
            end = datetime.fromtimestamp((max(now, start.timestamp()) // DAY_S + 2) * DAY_S, UTC)
        if end > start:
            yield start + delay, end + delay, float(text(interval, "signalPayload/payloadFloat/value"))
        start = end


def _asked(signal: Element, value: float, site: Site, settings: OpenAdr) -> dict[str, float]:
    kind, form = text(signal, "signalName").upper(), text(signal, "signalType")
    if kind in ("ELECTRICITY_PRICE", "ENERGY_PRICE") and form == "price":
        return {"import_price": _scaled(signal, value, "currencyPerKWh", site.currency.upper(), 0)}
    if kind == "LOAD_DISPATCH" and form == "setpoint":
        return {"import_limit_kw": _scaled(signal, value, "powerReal", "W", 3)}
    if kind == "LOAD_CONTROL" and form == "x-loadControlCapacity":
        if site.grid.import_limit_kw is None:
            raise UnsupportedError("it asks for a share of the connection. Set grid.import_limit_kw.")
        return {"import_limit_kw": value * site.grid.import_limit_kw}
    if kind in ("SIMPLE", "LOAD_DISPATCH") and form == "level":
        if value == 0:
            return {}
        if value not in range(1, len(settings.level_limits_kw) + 1):
            raise UnsupportedError(f"level {value:g} has no limit. Add one to openadr.level_limits_kw.")
        return {"import_limit_kw": settings.level_limits_kw[int(value) - 1]}
    raise UnsupportedError(
        f"the signal {shown(kind)} of type {shown(form)} is not supported. Ask for {_KNOWN}, "
        "with a price, a setpoint, a level or a share of capacity."
    )


def _scaled(signal: Element, value: float, quantity: str, unit: str, our_scale: int) -> float:
    """A value with no unit is in ours."""
    for item in every(signal, "*"):
        if given := text(item, "itemUnits"):
            if (name(item), given) != (quantity, unit):
                raise UnsupportedError(
                    f"its unit is {name(item)} in {shown(given)}. Ask for {quantity} in {unit}."
                )
            return value * 10.0 ** (_SCALES[text(item, "siScaleCode")] - our_scale)
    return value


def _time(stamp: str) -> datetime:
    time = datetime.fromisoformat(stamp)
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def duration(span: str) -> timedelta:
    """Months and years have no fixed length, and are refused."""
    if not (match := _DURATION.fullmatch(re.sub(r"(?<=P)(0+Y)?(0+M)?", "", span))):
        raise ValueError(span)
    weeks, days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return timedelta(weeks=weeks, days=days, hours=hours, minutes=minutes, seconds=seconds)
