"""The plain arithmetic with which MATPOWER files convert their tables. Anything else is refused."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from edge.arrays import Floats
from edge.fields import shown

MAX_TOKENS = 200  # which also bounds the depth of brackets

_TOKEN = re.compile(
    r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z]\w*(?:\.[A-Za-z]\w*)?|\.[*/^]|\S"
)
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


class Arithmetic:
    """Reads one piece of text. Every value is a table, and a number is one of 1 by 1. Raises `ValueError`."""

    def __init__(self, text: str, names: Mapping[str, Floats]) -> None:
        self._tokens = ["", *reversed(_TOKEN.findall(text))]
        self._names = names
        if len(self._tokens) > MAX_TOKENS:
            raise ValueError(f"it has over {MAX_TOKENS} terms")

    def value(self) -> Floats:
        with np.errstate(all="ignore"):
            value = self._sum()
        self._expect("")
        return value

    def assign(self, value: Floats) -> None:
        """Writes into the cells that the text names, such as `mpc.bus(:, [PD, QD])`."""
        table = self._named(self._tokens.pop())
        cells = self._cells(table)
        self._expect("")
        if value.size > 1 and value.shape != table[cells].shape:
            raise ValueError("its two sides differ in size")
        table[cells] = value

    def _sum(self) -> Floats:
        value = self._product()
        while sign := self._take("+", "-"):
            value = _apply(sign, value, self._product())
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while sign := self._take("*", "/", ".*", "./"):
            value = _apply(sign, value, self._signed(self._power))
        return value

    def _signed(self, inner: Callable[[], Floats]) -> Floats:
        if sign := self._take("+", "-"):
            return self._signed(inner) * (-1.0 if sign == "-" else 1.0)
        return inner()

    def _power(self) -> Floats:
        value = self._atom()
        while sign := self._take("^", ".^"):
            value = _apply(sign, value, self._signed(self._atom))
        return value

    def _atom(self) -> Floats:
        if self._take("("):
            value = self._sum()
            self._expect(")")
            return value
        if not self._tokens[-1]:
            raise ValueError("it ends too soon")
        token = self._tokens.pop()
        if re.match(r"\.?\d", token):
            return np.array([[float(token)]])
        if token in _FUNCTIONS and token not in self._names and self._tokens[-1] == "(":
            return _FUNCTIONS[token](self._atom())
        table = self._named(token)
        return table[self._cells(table)] if self._tokens[-1] == "(" else table.copy()

    def _named(self, name: str) -> Floats:
        if name not in self._names:
            raise ValueError(f"{shown(name)} is not a known value")
        return self._names[name]

    def _cells(self, table: Floats) -> tuple[np.ndarray, ...]:
        self._expect("(")
        rows = self._positions(table.shape[0])
        self._expect(",")
        columns = self._positions(table.shape[1])
        self._expect(")")
        return np.ix_(rows, columns)

    def _positions(self, size: int) -> list[int]:
        if self._take(":"):
            return list(range(size))
        if self._take("["):
            values = []
            while not self._take("]"):
                values.append(self._atom())
                self._take(",")
        else:
            values = [self._sum()]
        numbers = [float(each) for value in values for each in value.ravel()]
        if len(numbers) > size or not all(each.is_integer() and 1 <= each <= size for each in numbers):
            raise ValueError(f"a row or column is not from 1 to {size}")
        positions = [int(each) - 1 for each in numbers]
        if len(positions) == 1 and self._take(":"):
            return list(range(positions[0], max(self._positions(size), default=0) + 1))
        return positions

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in wanted else None

    def _expect(self, wanted: str) -> None:
        if (token := self._tokens[-1]) != wanted:
            raise ValueError(f"{shown(token)} is not expected" if token else "it ends too soon")
        self._tokens.pop()


def _apply(sign: str, left: Floats, right: Floats) -> Floats:
    tables = (left.size > 1, right.size > 1)
    if {"*": all(tables), "/": tables[1], "^": any(tables)}.get(sign):
        raise ValueError(f"{sign} is matrix algebra here")
    if all(tables) and left.shape != right.shape:
        raise ValueError(f"the two sides of {sign} differ in size")
    return np.asarray(_OPERATORS[sign[-1]](left, right))
