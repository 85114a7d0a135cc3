"""The numbers of one column."""

import re

import numpy as np

from edge.arrays import Floats
from edge.fields import shown
from edge.series.choice import Quantity
from edge.series.numbers import is_missing, parse_number, plain_numbers, proven_mark, suffix_of
from edge.series.options import MAX_VALUE, DecimalMark
from edge.series.table import Column, Table
from edge.series.units import unit_in
from edge.series.vocabulary import is_nothing_used


def values_of(table: Table, quantity: Quantity, mark: DecimalMark | None) -> Floats:
    """In kW, kWh or a price per kWh; NaN where missing."""
    column = quantity.column
    mark = mark or _decimal_mark(table, column)
    plain = plain_numbers(column.texts, mark)
    numbers = np.array(plain) if plain else np.array([parse_number(t, mark) for t in column.texts], float)
    for code in np.flatnonzero(~(np.abs(numbers) <= MAX_VALUE)).tolist():
        if not is_missing(text := column.texts[code]):
            cause = (
                f"not a number with a decimal {mark}" if np.isnan(numbers[code]) else "beyond any real value"
            )
            problem = f"{shown(column.name)} is {shown(text)}, {cause}. Mend it, or leave it empty"
            raise table.fault(problem, np.argmax(column.codes == code))
    values: Floats = (numbers * (quantity.unit.factor if plain else _factors(table, quantity)))[column.codes]
    if quantity.unit.kind != "price" and np.isnan(values).any():
        for other in table.columns:
            if len(other.texts) < 20 and (zero := np.isnan(values) & other.rows_where(is_nothing_used)).any():
                values[zero] = 0.0
                table.note(f"empty cells in rows marked {shown(other.cell(np.argmax(zero)))} count as 0")
    return values


def _factors(table: Table, quantity: Quantity) -> Floats:
    """Cells that bring their own unit may change it, as from 950 W to 1.2 kW."""
    column = quantity.column
    factors = np.full(len(column.texts), quantity.unit.factor)
    for code, text in enumerate(column.texts):
        if text[-1:].isalpha() and (unit := unit_in(suffix_of(text))):
            if unit.kind != quantity.unit.kind:
                problem = f"{shown(column.name)} is {shown(text)}, which is not in {quantity.unit.name}"
                raise table.fault(f"{problem}. Mend it", np.argmax(column.codes == code))
            factors[code] = unit.factor
    return factors


def _decimal_mark(table: Table, column: Column) -> DecimalMark:
    if mark := proven_mark(column.texts):
        other = "." if mark == "comma" else ","
        if grouped := next((text for text in column.texts if other in text and not is_missing(text)), None):
            table.note(f"in {shown(grouped)}, the {other!r} is taken to separate thousands (--decimal)")
        return mark
    doubtful = [text for text in column.texts if ("." in text or "," in text) and not is_missing(text)]
    if not doubtful:
        return "point"
    if mark := proven_mark(text for other in table.columns if other.is_numeric for text in other.texts):
        return mark
    mark = "comma" if "," in doubtful[0] else "point"
    if mark == "point" and table.separator in (",", ""):
        return mark
    # With thousands, the small values would have no mark at all.
    if table.separator != "," and len(doubtful) == sum(not is_missing(text) for text in column.texts):
        table.note(f"the {mark} in {shown(doubtful[0])} is taken as the decimal mark (--decimal)")
        return mark
    # Decimals that are dropped from whole numbers would not end in 0 either.
    if any(re.match(r"-?[1-9]\d\d(?![\d.,])", text) for text in column.texts) and any(
        re.search(r"[.,]\d\d0", text) for text in doubtful
    ):
        table.note(f"the {mark} in {shown(doubtful[0])} is taken to separate thousands (--decimal)")
        return "point" if mark == "comma" else "comma"
    raise table.fault(
        f"in {shown(doubtful[0])}, the {mark} may be a decimal mark or separate thousands, and nothing "
        "settles it. Give the decimal mark with --decimal point or --decimal comma",
        np.argmax(column.codes == column.texts.index(doubtful[0])),
    )
