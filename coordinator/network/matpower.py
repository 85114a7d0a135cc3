"""MATPOWER case files of version 2. They are read as data, and never run."""

import cmath
import math
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from coordinator.network.arithmetic import Arithmetic
from coordinator.network.model import Branch, Bus, Network
from edge.arrays import Floats
from edge.errors import InputError
from edge.fields import shown

_PQ, _PV, _SLACK, _ISOLATED = 1, 2, 3, 4
_LEAST_COLUMNS = {"bus": 9, "gen": 8, "branch": 11}

# What MATPOWER's index functions return, in their order, under their usual names.
_INDICES = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
}
_TEXT_OR_COMMENT = re.compile(r"""(?<![\w)\]])'(?:[^']|'')*'|"[^"]*"|[%#].*|\.\.\..*""")
_NAME = r"[A-Za-z]\w*(?:\.\w+)*"
_VERSION = re.compile(r"""\w+\.version\s*=\s*['"]?1\b|function\s*\[\s*baseMVA""")


def read_matpower(text: str, source: str) -> Network:
    names = {"pi": _number(math.pi), "Inf": _number(math.inf), "NaN": _number(math.nan)}
    lines: dict[str, list[int]] = {}
    case = "mpc"
    for line, statement in _statements(text, source):
        if header := re.fullmatch(r"function\s+\[?\s*(\w+)\s*\]?\s*=\s*[\w-]+\s*(?:\(\s*\))?", statement):
            case = header[1]
        elif statement in ("return", "end", "endfunction"):
            break
        elif table := re.fullmatch(rf"({_NAME})\s*=\s*\[([^\[\]]*)\]", statement, re.DOTALL):
            names[table[1]], lines[table[1]] = _table(table[2], names, source, line)
        else:
            try:
                _follow(statement, names)
            except ValueError as error:
                raise InputError(
                    f"{source}:{line}: {shown(statement)} is not understood: {error}. Only tables and plain "
                    "arithmetic on them are read. Save the case from MATPOWER with savecase."
                ) from None
    tables = {key.removeprefix(f"{case}."): each for key, each in names.items() if key.startswith(f"{case}.")}
    places = {key: [f"{source}:{line}" for line in lines.get(f"{case}.{key}", ())] for key in tables}
    return case_network(tables, source, places)


def case_network(
    case: Mapping[str, Floats], source: str, places: Mapping[str, Sequence[str]] | None = None
) -> Network:
    """From MATPOWER's tables, which PYPOWER's cases have too. `places` names each table's rows."""
    base_mva = np.ravel(case.get("baseMVA", math.nan))
    if base_mva.size != 1 or not 0 < base_mva[0] < math.inf:
        raise InputError(f"{source}: the base power is missing or not positive. Add `mpc.baseMVA = 100;`.")
    if (links := case.get("dcline")) is not None and links[:, 2:3].any():
        raise InputError(f"{source}: DC lines are not modelled. Replace each with a load and a generator.")

    def rows(key: str) -> Iterator[tuple[str, list[float]]]:
        if key not in case or case[key].shape[1] < _LEAST_COLUMNS[key]:
            problem = f"mpc.{key} is missing, or has under {_LEAST_COLUMNS[key]} columns"
            raise InputError(f"{source}: {problem}. Give a whole MATPOWER case of version 2.")
        known = (places or {}).get(key, ())
        for at, row in enumerate(case[key].tolist()):
            yield known[at] if at < len(known) else f"{source}: row {at + 1} of {key}", row

    buses: dict[str, Bus] = {}
    kinds: dict[str, float] = {}
    for place, (number, kind, mw, mvar, shunt_mw, shunt_mvar, _, pu, degrees, *_) in rows("bus"):
        if (name := f"{number:.15g}") in kinds or kind not in (_PQ, _PV, _SLACK, _ISOLATED):
            raise InputError(f"{place}: bus {name} is listed twice, or its type is not 1 to 4. Mend it.")
        kinds[name] = kind
        if kind != _ISOLATED:
            guess = pu * np.exp(1j * np.radians(degrees)) if 0 < pu < 2 and abs(degrees) < 1e6 else 1 + 0j
            shunt = complex(shunt_mw, shunt_mvar) / base_mva[0]
            buses[name] = Bus(name, 1000 * complex(mw, mvar), shunt_pu=shunt, guess_pu=guess)
            if kind == _SLACK:
                buses[name].held_pu, buses[name].slack_radians = abs(guess), cmath.phase(guess)
    for place, (number, mw, mvar, _, _, pu, _, status, *_) in rows("gen"):
        if (name := f"{number:.15g}") not in kinds:
            raise InputError(f"{place}: there is no bus {name}. Add it, or mend the number.")
        if status > 0 and name in buses:
            if kinds[name] != _PQ:
                buses[name].held_pu = pu
            if kinds[name] != _SLACK:
                buses[name].generation_kva += 1000 * complex(mw, mvar if kinds[name] == _PQ else 0)
    branches = []
    for place, (start, end, r, x, b, mva, _, _, tap, degrees, status, *_) in rows("branch"):
        ends = f"{start:.15g}", f"{end:.15g}"
        if status and _ISOLATED not in map(kinds.get, ends):
            ratio = (tap or 1.0) * np.exp(1j * np.radians(degrees))
            branches.append(Branch(place, *ends, complex(r, x), 1j * b, ratio, 1000 * mva or math.inf))
    return Network.checked(source, 1000 * float(base_mva[0]), buses.values(), branches)


def _statements(text: str, source: str) -> Iterator[tuple[int, str]]:
    """With no comments, and every text emptied. In a table, a continued line ends in a form feed."""
    pieces: list[str] = []
    first = depth = commented = 0
    for number, line in enumerate([*text.split("\n"), ""], 1):
        commented += line.strip() == "%{"
        if commented:
            commented -= line.strip() == "%}"
            line = "%"
        if _VERSION.match(line.strip()):
            raise InputError(f"{source}:{number}: this is version 1. Save it from MATPOWER with savecase.")
        line = _TEXT_OR_COMMENT.sub(
            lambda found: {"'": "''", '"': "''", ".": "\f"}.get(found[0][0], ""), line
        )
        for piece in re.split(r"([][(){};\n])", line if line.endswith("\f") else f"{line}\n"):
            depth += (piece in ("[", "(", "{")) - (piece in ("]", ")", "}"))
            if depth <= 0 and piece in (";", "\n"):
                if pieces:
                    yield first, "".join(pieces).strip()
                pieces, depth = [], 0
            elif pieces or piece.strip():
                first = first if pieces else number
                pieces.append(piece)
    if pieces:
        raise InputError(f"{source}:{first}: a bracket is never closed. Check that the file is whole.")


def _table(text: str, names: Mapping[str, Floats], source: str, line: int) -> tuple[Floats, list[int]]:
    rows: list[list[float]] = []
    lines = []
    for whole in text.split("\n"):
        for cells in filter(None, (row.replace(",", " ").split() for row in whole.split(";"))):
            try:
                rows.append([_cell(cell, names) for cell in cells])
            except ValueError as error:
                raise InputError(f"{source}:{line}: a cell is not a number: {error}. Write one.") from None
            if len(cells) != len(rows[0]):
                problem = f"this row has {len(cells)} cells, and the table's first has {len(rows[0])}"
                raise InputError(f"{source}:{line}: {problem}. Give all rows the same columns.")
            lines.append(line)
        line += 1 + whole.count("\f")
    return np.array(rows or [[]], float), lines


def _cell(text: str, names: Mapping[str, Floats]) -> float:
    try:
        return float(text)
    except ValueError:
        return float(Arithmetic(text, names).value().item())


def _follow(statement: str, names: dict[str, Floats]) -> None:
    target, is_assignment, formula = (part.strip() for part in statement.partition("="))
    if statement == "define_constants":
        for usual, numbers in _INDICES.values():
            names.update(zip(usual.split(), map(_number, numbers), strict=False))
    elif not is_assignment:
        raise ValueError("it assigns nothing")
    elif formula in _INDICES and re.fullmatch(r"\[[\w\s,~]*\]", target):
        names.update(zip(re.findall(r"\w+|~", target), map(_number, _INDICES[formula][1]), strict=False))
    elif not re.fullmatch(_NAME, target):
        Arithmetic(target, names).assign(Arithmetic(formula, names).value())
    elif re.fullmatch(r"''|\{[\s';,\d.]*\}", formula):  # names, which no power flow needs
        names.pop(target, None)
    else:
        names[target] = Arithmetic(formula, names).value()


def _number(value: float) -> Floats:
    return np.array([[value]], float)
