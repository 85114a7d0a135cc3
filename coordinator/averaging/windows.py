"""Reads the buses' series, and cuts them into windows."""

import math
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from coordinator.averaging.settings import SIGNS, Case, fault
from edge.arrays import Floats
from edge.errors import InputError
from edge.fields import format_duration
from edge.series.channels import channels_of
from edge.series.combine import combine
from edge.series.options import ReadOptions
from edge.series.series import Series
from edge.series.sources import Source
from edge.series.table import Table, read_table

MAX_VALUES = 50_000_000  # steps, times series


@dataclass(frozen=True)
class Windows:
    """Net demands by window, step and node, less what the substation is dispatched for."""

    forecast_kw: Floats
    actual_kw: Floats
    whole: int  # how many the series hold, of which these are drawn
    notes: list[str]

    @property
    def sigma_kw(self) -> Floats:
        """The forecast's error, by step and node."""
        sigma_kw: Floats = (self.actual_kw - self.forecast_kw).std(axis=0)
        return sigma_kw


def read_windows(case: Case, most: int, seed: int = 0) -> Windows:
    """At most `most` windows with no gap, in their order: one drawn from each equal stretch of them."""
    file, reader = case.file, _Reader(case)
    records = []
    for name, bus in file.buses.items():
        for kind, record in bus.records.items():
            actual = forecast = reader.read(record, "buses", name, kind)
            if record.forecast:
                forecast = reader.read(record.forecast, "buses", name, kind, "forecast")
            records.append((case.grid.network.node(name), SIGNS[kind] * record.scale, (forecast, actual)))
    if not records:
        raise fault(case.document, "no bus has a series. Give one, as in `wind: {file: farm.csv}`", "buses")
    every = [series for *_, pair in records for series in pair]
    if (finest_s := min(series.step_s for series in every)) >= file.window:
        problem = f"the series step by {format_duration(finest_s)}, so nothing varies in it. Make it longer"
        raise fault(case.document, problem, "window")

    first, end = max(series.start for series in every), min(series.end for series in every)
    midnight = datetime.fromtimestamp(first, reader.zone).replace(hour=0, minute=0, second=0).timestamp()
    start = midnight + math.ceil((first - midnight) / file.window) * file.window
    count = max(int((end - start) // file.window), 0)
    if count * file.steps * len(every) > MAX_VALUES:
        raise fault(case.document, f"the series pass the limit of {MAX_VALUES:,} values. Lengthen it", "step")

    def cut(series: Series) -> Floats:
        return series.sample(next(iter(series.columns)), start, file.step, count * file.steps).reshape(
            count, -1
        )

    whole = np.flatnonzero(np.isfinite(sum(map(cut, every))).all(axis=1)) if count else np.zeros(0, int)
    if not whole.size:
        raise fault(case.document, "the series share no whole window. Give them for the same period", "buses")
    random = np.random.default_rng(seed)
    drawn = [random.choice(stretch) for stretch in np.array_split(whole, min(most, len(whole)))]
    net_kw = np.tile(case.steady_kw(), (2, len(drawn), file.steps, 1))
    for node, factor, pair in records:
        net_kw[..., node] += factor * np.array([cut(series)[drawn] for series in pair])
    net_kw -= case.grid.dispatched(net_kw[0])
    notes = [
        *reader.notes,
        *[f"{count - len(whole):,} windows with a gap are left out"] * (count > len(whole)),
    ]
    return Windows(net_kw[0], net_kw[1], len(whole), notes)


class _Reader:
    """Opens a file once, however many buses have a column in it."""

    def __init__(self, case: Case) -> None:
        self._document, self.zone = case.document, ZoneInfo(case.file.timezone)
        self._tables: dict[tuple[Path, ReadOptions], Table] = {}
        self.notes: dict[str, None] = {}

    def read(self, source: Source, *keys: str) -> Series:
        path, options = self._document.path.parent / source.file, source.options
        opened = path, ReadOptions(sheet=options.sheet, encoding=options.encoding)
        try:
            if opened not in self._tables:
                self._tables[opened] = read_table(*opened)
            channels, notes = channels_of(self._tables[opened], options, self.zone)
        except InputError as error:
            remedy = (
                "write such a flag as a key here, with no dashes" if "--" in str(error) else "is named here"
            )
            raise InputError(f"{error}\n{fault(self._document, remedy, *keys)}") from None
        role = f"{keys[2]}_kw"
        fitting = [channel for channel in channels if channel.role == role] or channels
        if len(fitting) > 1 or fitting[0].unit.kind not in ("power", "energy"):
            problem = f"{source.file} does not hold just one power. Choose by `column` or `where`"
            raise fault(self._document, problem, *keys)
        series = combine([replace(fitting[0], role=role, name=role)], str(path), notes, self.zone)
        self.notes |= dict.fromkeys(f"{source.file}: {note}" for note in series.notes)
        return series
