"""Reads an outside forecast from JSON."""

import json
from datetime import tzinfo
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.fields import parse_duration, shown
from edge.series.series import Series, parse_time

COLUMNS = ("load_kw", "pv_kw", "wind_kw")
MAX_BYTES = 1000 * 1024
MAX_VALUES = 20_160  # two weeks of minutes
MAX_KW = 1e6
EXAMPLE = '{"start": "2025-06-18T00:00:00Z", "step": "1h", "pv_kw": [0, 0.4]}'


def parse_forecast(data: bytes | str, zone: tzinfo) -> tuple[Series, float | None]:
    """The forecast, and when it says that it was issued. Keys that are not ours are passed over."""
    if len(data) > MAX_BYTES:
        raise too_large()
    try:
        document = json.loads(data)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise InputError(f"it is not a JSON object. Write it as {EXAMPLE}.")
    key = "start"
    try:
        start = parse_time(_text(document, key), zone)
        step_s = parse_duration(_text(document, key := "step"))
        if not 60 <= step_s <= 86400:
            raise ValueError("is not from 1min to 24h. Resample the forecast")
        issued = parse_time(_text(document, key), zone) if (key := "issued") in document else None
        columns = {}
        for key in (column for column in COLUMNS if column in document):
            columns[key] = _powers(document[key], signed=key == "load_kw")
    except ValueError as error:
        raise InputError(f"{key}: {error}.") from None
    require_powers(columns)
    return Series(start, step_s, columns), issued


def require_powers(columns: dict[str, Floats]) -> None:
    if not columns.keys() & set(COLUMNS):
        raise InputError(f"it has none of {', '.join(COLUMNS)}. Add one.")


def too_large() -> InputError:
    return InputError(f"it is over the limit of {MAX_BYTES // 1024:,} kB. Send only the next days.")


def _text(document: dict[str, Any], key: str) -> str:
    if not isinstance(text := document.get(key), str):
        raise ValueError(f"is missing, or not text. Write it as in {EXAMPLE}")
    return text


def _powers(values: Any, *, signed: bool) -> Floats:
    if not isinstance(values, list) or not 0 < len(values) <= MAX_VALUES:
        raise ValueError(f"is not a list of 1 to {MAX_VALUES:,} values. Give one for each step")
    for index, kw in enumerate(values):
        if kw is not None and (type(kw) not in (int, float) or not abs(kw) <= MAX_KW):
            raise ValueError(f"value {index + 1}, {shown(kw)}, is not a power. Write kW, or null for a gap")
    powers = np.array(values, dtype=float)
    if not signed and np.nansum(powers) < 0 and not (powers > 0).any():
        raise ValueError("is negative. Write generation as a positive number")
    return powers
