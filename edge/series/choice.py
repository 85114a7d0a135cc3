"""Which rows and columns of a table hold which quantity, and in what unit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edge.fields import shown
from edge.series import vocabulary
from edge.series.numbers import suffix_of
from edge.series.options import ReadOptions
from edge.series.stamps import Stamps
from edge.series.table import Column, Table, listing
from edge.series.units import KW, OTHER, PER_KWH, Unit, is_bare_unit, parse_unit, unit_in
from edge.series.vocabulary import PLAIN_COLUMNS, PRICE_COLUMNS, own_name, power_role

_MOST_KINDS = 50  # of rows in a long table
_UNITS = "Give --unit W, kW, Wh, kWh or MWh, or a price's such as EUR/MWh"


@dataclass(frozen=True)
class Quantity:
    column: Column
    unit: Unit
    role: str | None  # the series column that it is, if the file says


def parts_of(table: Table, stamps: Stamps) -> Iterator[tuple[Table, Stamps, str | None]]:
    """A long table falls into one part for each flow that a column names. Other kinds of row need --where."""
    for column in _keys(table, stamps):
        roles = [power_role(text) for text in column.texts]
        if None not in roles and len(set(roles)) > 1 and not column.is_numeric:
            for role in dict.fromkeys(roles):
                rows = np.array([each == role for each in roles])[column.codes]
                part = table.take(rows), stamps.take(rows)
                _check_one_kind(*part)
                kinds = (shown(text) for text, each in zip(column.texts, roles, strict=True) if each == role)
                table.note(f"rows with {listing(kinds)} are read as {role} (--where)")
                yield *part, role
            return
    _check_one_kind(table, stamps)
    yield table, stamps, None


def _keys(table: Table, stamps: Stamps) -> list[Column]:
    return [
        column
        for at, column in enumerate(table.columns)
        if at not in stamps.places and 1 < len(column.texts) <= max(_MOST_KINDS, len(column.codes) // 20)
    ]


def _check_one_kind(table: Table, stamps: Stamps) -> None:
    instants, instant_of = np.unique(stamps.wall - np.nan_to_num(stamps.offset_s), return_inverse=True)
    repeats = len(instants) < 0.75 * len(instant_of)
    keys: list[Column] = []
    kinds = instant_of
    for column in sorted(_keys(table, stamps), key=lambda column: column.is_numeric):
        is_key = vocabulary.is_identity(column.name) or vocabulary.is_unit_column(column.name)
        if column.is_numeric and not is_key and (keys or not column.mostly(str.isdecimal)):
            continue
        if repeats:
            finer = np.unique(kinds * len(column.texts) + column.codes, return_inverse=True)[1]
            if finer.max() > 1.2 * kinds.max():
                keys.append(column)
                kinds = finer
        elif is_key and len(column.sample) > 1 and _runs_side_by_side(column, stamps):
            keys.append(column)
    if keys:
        choices = "; ".join(f"{shown(each.name)} is {listing(map(shown, each.texts))}" for each in keys)
        example = " ".join(f"--where {shown(f'{each.name}={each.texts[0]}')}" for each in keys)
        raise table.fault(f"the rows hold several series: {choices}. Choose one, as with {example}")


def _runs_side_by_side(column: Column, stamps: Stamps) -> bool:
    """Sensors that report at their own times. Day and night registers, which take turns, are one series."""
    if "register" in column.name.lower():
        return False
    spans = [stamps.wall[column.codes == code] for code in range(min(len(column.texts), _MOST_KINDS))]
    return bool(sum(np.ptp(span) for span in spans) > 1.2 * np.ptp(stamps.wall))


def quantities_of(table: Table, stamps: Stamps, options: ReadOptions, role: str | None) -> list[Quantity]:
    try:
        given = parse_unit(options.unit) if options.unit else None
    except ValueError as error:
        raise table.fault(f"--unit: {error}") from None
    if options.column:
        columns = [table.find(name, "--column") for name in options.column]
    else:
        columns = _choose(table, stamps, given)
    return [_quantity(table, column, given, role, options, len(columns) == 1) for column in columns]


def _choose(table: Table, stamps: Stamps, given: Unit | None) -> list[Column]:
    free = [column for at, column in enumerate(table.columns) if at not in stamps.places]
    units = {column: _own_unit(column) for column in free if column.is_numeric or own_name(column.name)}
    columns = [
        column
        for column, unit in units.items()
        if own_name(column.name)
        or (unit is not OTHER and not ((unit is None or unit.kind != "price") and _is_aside(column, unit)))
    ]
    if given:
        alike = [each for each in columns if _is_price(each, units[each]) == (given.kind == "price")]
        same = [each for each in alike if (unit := units[each]) and unit.name == given.name]
        columns = same or alike or columns
    roles = {column: _role(column, units[column]) for column in columns}
    named = [column for column in columns if own_name(column.name)]
    told = [column for column in columns if units[column]]
    if named:
        taken = {roles[column] for column in named}
        taken |= {None, "import_kw", "export_kw", "grid_kw"} if "load_kw" in taken else {None}
        columns = [each for each in columns if each in named or (roles[each] and roles[each] not in taken)]
    elif told and not (given and len(told) < len(columns) and not any(roles[each] for each in told)):
        known = [column for column in columns if roles[column] and (units[column] or len(told) == 1)]
        known = [column for column in known if units[column] or not _is_price(column, None)]
        columns = known if any(column in told for column in known) else told
        kinds = {column: unit.kind for column in columns if (unit := units[column])}
        metered = {roles[column] for column, kind in kinds.items() if kind == "energy"} - {None}
        # Beside a flow's energy, its power says the same, or is only the peak.
        columns = [each for each in columns if kinds.get(each) != "power" or roles[each] not in metered]
        if {roles[column] for column in columns} == {"export_kw"}:  # no meter counts that alone
            rest = [each for each in told if not roles[each] and units[each] == units[columns[0]]]
            columns = rest + columns
            roles |= dict.fromkeys(rest, "import_kw")
    elif len(columns) > 1:
        varying = [column for column in columns if len(column.texts) > 1] or columns
        columns = [column for column in varying if roles[column]] if _stated_unit(table) else []
        columns = columns or varying
    if not columns:
        raise table.fault(
            f"no column holds power, energy or prices. Give --column, from {table.listed(free)}"
        )
    is_clear = len({roles[each] for each in columns} - {None}) == len(columns)
    if len(columns) > 1 and not (is_clear and (named or told or given or _stated_unit(table))):
        choices = table.listed(dict.fromkeys([*columns, *told]))
        raise table.fault(f"the column to read is ambiguous. Give --column, from {choices}")
    if left := [column for column in units if column not in columns and units[column] is not OTHER]:
        table.note(f"not read: {table.listed(left)} (--column)")
    return columns


def _is_aside(column: Column, unit: Unit | None) -> bool:
    is_index = column.name == "column 1" and column.sample[:3] in (["0", "1", "2"], ["1", "2", "3"])
    return unit is None and (
        is_index or vocabulary.is_aside(column.label) or vocabulary.is_identity(column.name)
    )


def _is_price(column: Column, unit: Unit | None) -> bool:
    return unit.kind == "price" if unit else vocabulary.is_price(column.label)


def _role(column: Column, unit: Unit | None) -> str | None:
    if name := own_name(column.name):
        return name
    if _is_price(column, unit):
        return vocabulary.price_role(column.label)
    return power_role(column.label) or power_role(column.above)


def _own_unit(column: Column) -> Unit | None:
    if name := own_name(column.name):
        stated = unit_in(column.below)
        if stated and not (stated is OTHER and name in PRICE_COLUMNS):  # a bare currency is per kWh
            return stated
        return PER_KWH if name in PRICE_COLUMNS else OTHER if name in PLAIN_COLUMNS else KW
    suffix = suffix_of(column.sample[0]) if column.sample else ""
    return unit_in(column.below) or unit_in(column.name) or unit_in(suffix)


def _stated_unit(table: Table) -> Unit | None:
    """From a column of units, or else from the titles if they name just one."""
    for column in table.columns:
        if column.sample and all(map(is_bare_unit, column.sample)):
            units = {unit_in(text) for text in column.sample}
            if len(units) > 1 and vocabulary.is_unit_column(column.name):
                flag = shown(f"{column.name}={column.sample[0]}")
                raise table.fault(f"the rows have different units. Choose some, as with --where {flag}")
            if len(units) == 1 and (OTHER not in units or vocabulary.is_unit_column(column.name)):
                return units.pop()
    for texts in (_constants(table), table.titles):
        if len(units := {unit_in(text) for text in texts if len(text) > 1} - {None, OTHER}) == 1:
            return units.pop()
    return None


def _constants(table: Table) -> list[str]:
    """What the rows have in common, such as a sensor's name."""
    texts = (
        text for each in table.columns if len(each.texts) <= 3 and not each.is_numeric for text in each.sample
    )
    return [text for text in texts if not vocabulary.is_nothing_used(text)]


def _quantity(
    table: Table, column: Column, given: Unit | None, role: str | None, options: ReadOptions, is_alone: bool
) -> Quantity:
    name = shown(column.name)
    if (plain := own_name(column.name)) in PLAIN_COLUMNS:
        return Quantity(column, OTHER, plain)
    own = _own_unit(column)
    if given and own and own is not OTHER and own.factor != given.factor and own.kind == given.kind:
        table.note(f"{name} says {own.name}, but is read as {given.name} (--unit)")
    unit = given or own
    if unit is None and (unit := unit_in(column.above) or _stated_unit(table)):
        table.note(f"{name} is taken to be in {unit.name}, which the file names elsewhere (--unit)")
    if unit is None or unit is OTHER:
        raise table.fault(
            f"the unit of {name} is {'not power, energy or price' if unit else 'not stated'}. {_UNITS}"
        )
    said = [column.label, *(value for _, value in options.where)]
    if not given and unit.kind == "power" and any(map(vocabulary.is_price, said)):
        raise table.fault(f"{name} seems to hold prices, but its unit reads as {unit.name}. {_UNITS}")
    if unit.kind == "price":
        own_role = own_name(column.name)
        flow = {"import_kw": "import_price", "export_kw": "export_price"}.get(role or "")
        return Quantity(
            column, unit, own_role if own_role in PRICE_COLUMNS else flow or vocabulary.price_role(said[0])
        )
    hints = set(map(power_role, said[1:])) - {None} or set(map(power_role, _constants(table))) - {None}
    if is_alone and role is None and len(hints) == 1:
        hint = hints.pop()
        role = hint if hint in ("import_kw", "export_kw") or not _role(column, unit) else None
    role = (role if is_alone else None) or _role(column, unit)
    return Quantity(column, unit, None if role in PRICE_COLUMNS else role)
