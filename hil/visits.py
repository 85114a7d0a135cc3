"""Reads cars' visits: CSV with `arrival,departure,energy_kwh,station`, and optionally what drivers stated."""

import csv
import io
import itertools
import math
from dataclasses import dataclass, replace
from pathlib import Path

from edge.errors import InputError
from edge.fields import shown
from edge.series.series import parse_time
from edge.site.schema import Site
from edge.textfile import read_text

MAX_BYTES = 32 * 1024 * 1024
MAX_KWH = 5000.0
MAX_TITLE_LINES = 20
COLUMNS = ("arrival", "departure", "energy_kwh", "station")


@dataclass(frozen=True, slots=True)
class CarVisit:
    charger: str
    arrival: float
    departure: float
    kwh: float  # all that the car will take
    told_kwh: float | None
    told_departure: float | None


def read_visits(path: Path, site: Site, *, stated: bool = False) -> list[CarVisit]:
    """With `stated`, chargers are told `requested_kwh` and `stated_departure` in place of the truth.

    Stations that are not the names of chargers get the remaining chargers, in the order of their names.
    """
    text = read_text(path, MAX_BYTES)
    first_lines = list(itertools.islice(io.StringIO(text, newline=None), MAX_TITLE_LINES + 1)) or [""]
    header_line = max(first_lines, key=lambda line: sum(name in line.lower() for name in COLUMNS))
    rows = csv.reader(io.StringIO(text, newline=None), delimiter=max(",;\t", key=header_line.count))
    found = []
    try:
        while rows.line_num < first_lines.index(header_line):
            next(rows)
        header = [name.strip().lower() for name in next(rows, [])]
        if missing := [name for name in COLUMNS if name not in header]:
            raise ValueError(f"has no column {missing[0]}. Start the file with the line {','.join(COLUMNS)}")
        for row in rows:
            if any(cell.strip() for cell in row):
                found.append(_visit(dict(zip(header, map(str.strip, row), strict=False)), site, stated))
        if not found:
            raise ValueError("holds no visit. Add a row for each")
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}:{max(rows.line_num, 1)}: {error}.") from None
    stations = {visit.charger for visit in found}
    strangers, free = sorted(stations - site.chargers.keys()), [n for n in site.chargers if n not in stations]
    if len(strangers) > len(free):
        raise InputError(
            f"{path}: names {len(stations)} stations, but the site has {len(site.chargers)} chargers. "
            "Add chargers to the site, or remove the other stations' rows."
        )
    names = dict(zip(strangers, free, strict=False))
    found.sort(key=lambda visit: visit.arrival)
    return [replace(visit, charger=names.get(visit.charger, visit.charger)) for visit in found]


def _visit(cells: dict[str, str], site: Site, stated: bool) -> CarVisit:
    if empty := [name for name in COLUMNS if not cells.get(name)]:
        raise ValueError(f"has no {empty[0]}. Fill it in, or remove the row")
    arrival, departure = (parse_time(cells[name], site.zone) for name in ("arrival", "departure"))
    if departure <= arrival:
        raise ValueError("the departure is not after the arrival. Correct one of them")
    kwh = _energy_kwh(cells["energy_kwh"])
    if not stated:
        return CarVisit(cells["station"], arrival, departure, kwh, kwh, departure)
    told_kwh = _energy_kwh(cells["requested_kwh"]) if cells.get("requested_kwh") else None
    told = parse_time(cells["stated_departure"], site.zone) if cells.get("stated_departure") else None
    return CarVisit(cells["station"], arrival, departure, kwh, told_kwh, told)


def _energy_kwh(text: str) -> float:
    try:
        kwh = float(text.replace(",", "."))
    except ValueError:
        kwh = math.nan
    if not 0 <= kwh <= MAX_KWH:
        raise ValueError(
            f"{shown(text)} is not an energy. Write a plain number of kWh, from 0 to {MAX_KWH:g}"
        )
    return kwh
