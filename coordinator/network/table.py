"""A plain table of lines, and one of loads beside it."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from coordinator.network.model import MAX_FILE_BYTES, Branch, Bus, Network
from edge.errors import InputError
from edge.fields import shown
from edge.series.numbers import parse_number, proven_mark, suffix_of
from edge.series.rows import text_of, text_rows
from edge.textfile import read_bytes

BASE_KVA = 1000.0
POWER_FACTOR = 0.9

# Each quantity's column names, with no spaces or punctuation, and what brings each to ohms, kW or kV.
_Columns = Mapping[str, Mapping[str, float]]
_LINES: _Columns = {
    "from_bus": {"frombus": 1, "from": 1},
    "to_bus": {"tobus": 1, "to": 1},
    "r_ohm": {"rohm": 1, "rohms": 1, "rω": 1},
    "x_ohm": {"xohm": 1, "xohms": 1, "xω": 1},
    "base_kv": {"basekv": 1, "kv": 1},
}
_LOADS: _Columns = {
    "bus": {"bus": 1, "busno": 1},
    **{
        f"k{unit}": {f"{lead}{size}{unit}": by for lead in leads for size, by in (("k", 1), ("m", 1000))}
        for unit, leads in (
            ("w", ("", "p", "peak", "load")),
            ("var", ("", "q", "peak", "load")),
            ("va", ("", "s", "peak", "load")),
        )
    },
    "power_factor": {"powerfactor": 1, "pf": 1},
}
_HEADER_LINES = 20


@dataclass(frozen=True)
class TableOptions:
    """What the tables may not say."""

    base_kv: float | None = None
    power_factor: float | None = None
    substation: str | None = None


@dataclass(frozen=True)
class _Row:
    place: str
    buses: dict[str, str]
    numbers: dict[str, float]

    def number(self, key: str) -> float:
        if key not in self.numbers:
            raise InputError(f"{self.place}: {key} is missing. Give it a column and a number.")
        return self.numbers[key]


def read_table(lines_path: Path, loads_path: Path, options: TableOptions) -> Network:
    notes: list[str] = []
    lines = list(_rows(lines_path, _LINES, ("from_bus", "to_bus"), notes))
    base_ohms = _base_kv(lines, lines_path, options) ** 2 * 1000 / BASE_KVA
    branches = []
    for row in lines:
        if (ohms := complex(row.number("r_ohm"), row.number("x_ohm"))).real < 0:
            raise InputError(f"{row.place}: r_ohm is negative. Give zero or more.")
        branches.append(Branch(row.place, row.buses["from_bus"], row.buses["to_bus"], ohms / base_ohms))
    buses = {name: Bus(name) for each in branches for name in (each.start, each.end)}
    for row in _rows(loads_path, _LOADS, ("bus",), notes):
        if (name := row.buses["bus"]) not in buses:
            raise InputError(f"{row.place}: no line reaches bus {name}, so it is an island. Add its line.")
        buses[name].load_kva += _load_kva(row, options, notes)

    ends = {each.end for each in branches}
    roots = [name for name in buses if name not in ends]
    substation = options.substation or (roots or list(buses))[0]
    if substation not in buses:
        raise InputError(f"{lines_path}: has no bus {shown(substation)} to be the substation. Name one.")
    if not options.substation:
        notes.append(f"bus {substation} is the substation (--substation)")
    buses[substation].held_pu, buses[substation].slack_radians = 1.0, 0.0
    return Network.checked(str(lines_path), BASE_KVA, buses.values(), branches, list(dict.fromkeys(notes)))


def _base_kv(lines: list[_Row], path: Path, options: TableOptions) -> float:
    stated = {row.numbers["base_kv"] for row in lines if "base_kv" in row.numbers}
    stated |= set() if options.base_kv is None else {options.base_kv}
    if not stated:
        raise InputError(
            f"{path}: the base voltage is missing, and ohms mean nothing without it. "
            "Give the voltage between phases, as --base-kv 12.47 or in a column base_kv."
        )
    if len(stated) > 1 or not 0.05 <= min(stated) <= 1200:
        found = " and ".join(f"{kv:g}" for kv in sorted(stated)[:3])
        raise InputError(f"{path}: the base voltage is {found} kV. Give one, from 0.05 to 1,200 kV.")
    return stated.pop()


def _load_kva(row: _Row, options: TableOptions, notes: list[str]) -> complex:
    if "kvar" in row.numbers:
        return complex(row.number("kw"), row.numbers["kvar"])
    if not row.numbers.keys() & {"kw", "kva"}:
        raise InputError(f"{row.place}: the load has no power. Give it in a column kw, mw, kva or mva.")
    factor = row.numbers.get("power_factor", options.power_factor)
    if factor is None and row.numbers.keys() >= {"kw", "kva"}:
        factor = abs(row.numbers["kw"]) / row.numbers["kva"] if row.numbers["kva"] else 1.0
    if factor is None:
        factor = POWER_FACTOR
        notes.append(f"loads with no reactive power have a power factor of {factor} (--power-factor)")
    if not 0 < factor <= 1:
        raise InputError(f"{row.place}: the power factor is {factor:g}. Give one above 0, and at most 1.")
    kva = row.numbers["kw"] / factor if "kw" in row.numbers else row.numbers["kva"]
    return kva * complex(factor, math.sqrt(1 - factor**2))


def _rows(path: Path, columns: _Columns, bus_keys: tuple[str, ...], notes: list[str]) -> Iterator[_Row]:
    text = text_of(read_bytes(path, MAX_FILE_BYTES), path, None, notes)
    known = {name: (key, by) for key, names in columns.items() for name, by in names.items()}
    for separator in ",;\t| ":
        rows = text_rows(text, separator, path)
        for _, (line, header) in zip(range(_HEADER_LINES), rows, strict=False):
            found = {at: known[name] for at, cell in enumerate(header) if (name := _plain(cell)) in known}
            keys = [key for key, _ in found.values()]
            if len(keys) > 1 and set(bus_keys) <= set(keys):
                if len(set(keys)) < len(keys):
                    raise InputError(f"{path}:{line}: two columns give the same quantity. Remove one.")
                if unread := [cell for at, cell in enumerate(header) if at not in found and cell.strip()]:
                    notes.append(f"{path.name}: not read: {', '.join(map(shown, unread[:5]))}")
                body = [row for row in rows if _is_data(row[1], header)]
                if not body:
                    raise InputError(f"{path}:{line}: has no rows under its header. Add them.")
                return _parsed(path, body, found, bus_keys, header, separator)
    raise InputError(f"{path}:1: no header is found. Name the columns, of: {', '.join(columns)}.")


def _is_data(cells: list[str], header: list[str]) -> bool:
    return cells != header and any(map(str.strip, cells)) and not cells[0].lstrip().startswith("#")


def _parsed(
    path: Path,
    body: list[tuple[int, list[str]]],
    found: Mapping[int, tuple[str, float]],
    bus_keys: tuple[str, ...],
    header: list[str],
    separator: str,
) -> Iterator[_Row]:
    numeric = [at for at, (key, _) in found.items() if key not in bus_keys]
    texts = [cells[at].strip() for _, cells in body for at in numeric if at < len(cells)]
    mark = proven_mark(texts)
    for line, cells in body:
        row = _Row(f"{path}:{line}", {}, {})
        if any(map(str.strip, cells[len(header) :])):
            raise InputError(f"{row.place}: has more cells than the header. Check its decimal marks.")
        for at, (key, by) in found.items():
            cell = cells[at].strip() if at < len(cells) else ""
            if key in bus_keys:
                if not cell:
                    raise InputError(f"{row.place}: {key} is empty. Name the bus.")
                row.buses[key] = re.sub(r"^0*(\d+)(?:[.,]0+)?$", r"\1", cell)
            elif cell:
                number = parse_number(cell, mark or "point")
                is_ambiguous = mark is None and ("," in cell or ("." in cell and separator == ";"))
                if number is None or not math.isfinite(number) or suffix_of(cell) or is_ambiguous:
                    fault = "reads two ways" if is_ambiguous else "is no number"
                    problem = f"{header[at].strip()} is {shown(cell)}, which {fault}"
                    raise InputError(f"{row.place}: {problem}. Write it as 1234.5, with no unit.")
                row.numbers[key] = number * by
        yield row


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()
