"""A quantity over time, as a file gives it: a number, 24 numbers by the local hour, or a series."""

from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from edge.arrays import Floats
from edge.cli.output import note
from edge.devices.links import Text
from edge.errors import InputError
from edge.fields import FieldError, beside_its_file, shown
from edge.series.channels import Channel
from edge.series.combine import combine
from edge.series.keys import ReadingKeys
from edge.series.options import ReadOptions
from edge.series.reader import channels_in
from edge.series.series import Series
from edge.series.vocabulary import PRICE_COLUMNS

Role = Literal["load_kw", "pv_kw", "import_price", "export_price", "ambient_c"]
Number = Annotated[float, Field(ge=-1e7, le=1e7, strict=True)]

_STANDS_IN = {"pv_kw": "wind_kw", "import_price": "market_price", "export_price": "market_price"}
_FINEST_S = 900  # every zone's offset is a multiple of it


class Window(NamedTuple):
    start: float
    step_s: float
    steps: int

    @property
    def hours(self) -> float:
        """Of one step."""
        return self.step_s / 3600

    @property
    def end(self) -> float:
        return self.start + self.steps * self.step_s

    @property
    def starts(self) -> Floats:
        return self.start + self.step_s * np.arange(self.steps, dtype=float)

    def shares(self, opens: float, closes: float) -> Floats:
        """The part of each step that lies between two times."""
        inside = np.minimum(self.starts + self.step_s, closes) - np.maximum(self.starts, opens)
        return np.asarray(np.maximum(inside, 0) / self.step_s)


class Profile(ReadingKeys):
    by_hour: Annotated[tuple[Number, ...], Field(min_length=24, max_length=24)] | None = None
    file: Annotated[Text, AfterValidator(beside_its_file)] | None = None
    scale: Number = 1.0

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, data: Any) -> Any:
        if isinstance(data, dict | Profile):
            return data
        values = data if isinstance(data, list | tuple) else [data] * 24
        if len(values) != 24:
            raise FieldError(f"has {len(values)} values. Give 24, one for each hour from midnight")
        for value in values:
            if type(value) not in (int, float):
                raise FieldError(
                    f"{shown(value)} is not a plain number. Write one, a list of 24, or {{file: meter.csv}}"
                )
        return {"by_hour": values}

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.by_hour is None) == (self.file is None):
            raise FieldError("needs one source. Give either `file` or `by_hour`")
        if self.by_hour and (unused := self.model_fields_set - {"by_hour", "scale"}):
            raise FieldError("says how to read a file, and there is none. Remove it", min(unused))
        return self

    @classmethod
    def of(cls, value: float | list[float]) -> "Profile":
        return cls.model_validate(value)

    def over(self, window: Window, zone: tzinfo, role: Role) -> Floats:
        """Each step's mean. A file is read again when it has changed, and must cover the window."""
        if self.file is not None:
            return self.scale * self._read(Path(self.file), zone, role).require(role, *window, zone)
        first = window.start // _FINEST_S * _FINEST_S
        hours = [datetime.fromtimestamp(time, zone).hour for time in np.arange(first, window.end, _FINEST_S)]
        daily = Series(first, _FINEST_S, {role: np.array(self.by_hour)[hours]})
        return self.scale * daily.sample(role, *window)

    def _read(self, path: Path, zone: tzinfo, role: Role) -> Series:
        try:
            status = path.stat()
        except (OSError, ValueError):  # the reader says why
            return _series(_Stamped(path, None), self.options, zone, role)
        return _series(_Stamped(path, (status.st_mtime_ns, status.st_size)), self.options, zone, role)


@dataclass(frozen=True)
class _Stamped:
    path: Path
    changed: tuple[int, int] | None


@lru_cache(maxsize=64)
def _series(file: _Stamped, options: ReadOptions, zone: tzinfo, role: Role) -> Series:
    try:
        channels, notes = channels_in(file.path, zone, options)
    except InputError as error:
        remedy = " In the microgrid's file, write such a flag as a key beside `file`." * (" --" in str(error))
        raise InputError(f"{error}{remedy}") from None
    chosen = _choose(channels, role, file.path, is_named=bool(options.column))
    series = combine([replace(chosen, role=role)], str(file.path), notes, zone)
    for assumed in series.notes:
        note(f"assumed: {file.path.name}: {assumed}")
    return series


def _choose(channels: list[Channel], role: Role, path: Path, *, is_named: bool) -> Channel:
    alike = [each for each in channels if (each.unit.kind == "price") == (role in PRICE_COLUMNS)]
    for wanted in (role, _STANDS_IN.get(role), None):
        if len(fitting := [each for each in alike if is_named or each.role == wanted]) == 1:
            return fitting[0]
    found = ", ".join(shown(each.name) for each in channels[:8])
    raise InputError(f"{path}:1: no one column is clearly {role}; it has {found}. Give `column` and `unit`.")
