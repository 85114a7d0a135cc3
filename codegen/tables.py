"""Constant data for the C code. Only numbers are written, so no user's text reaches C source."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codegen.canonical import Entries, Indices, Map


class Tables:
    """Collects `sizes.h` and `tables.c`. A table of runs ends with a run of length zero."""

    def __init__(self) -> None:
        self._sizes: dict[str, int] = {}
        self._arrays: list[str] = []

    def sizes(self, **sizes: int) -> None:
        self._sizes |= {f"EW_{name.upper()}": int(size) for name, size in sizes.items()}

    def indices(self, name: str, values: Iterable[int]) -> None:
        # The spare zero keeps an empty table legal C.
        self._array("int32_t", name, [*map(str, np.fromiter(values, np.int64).tolist()), "0"])

    def records(self, kind: str, name: str, *fields: NDArray[Any]) -> None:
        rows = [*zip(*(field.tolist() for field in fields), strict=True), (0,) * len(fields)]
        self._array(kind, name, ["{" + ",".join(map(repr, row)) + "}" for row in rows])

    def runs(self, kind: str, name: str, *operands: Indices) -> None:
        """Operations in any order, as runs along which every operand's index rises by one."""
        first, *others = operands
        offsets = [other - first for other in others]
        order = np.lexsort((first, *offsets))
        starts, lengths = _runs(first[order], *(offset[order] for offset in offsets))
        self.records(kind, name, lengths, *(operand[order][starts] for operand in operands))

    def map(self, name: str, matrix: Map, *, affine: bool = True) -> None:
        """`matrix` times a vector. If `affine`, its last column is a constant."""
        terms = matrix.tocoo()
        terms.sum_duplicates()
        terms.eliminate_zeros()
        to, source, factor = terms.row.astype(np.int64), terms.col.astype(np.int64), terms.data.astype(float)
        if affine:
            source[source == matrix.shape[1] - 1] = -1
        # A term with a like neighbour on its diagonal is part of a vector. Any other may be a spread scalar.
        order = np.lexsort((to, source - to, factor))
        _, lengths = _runs(to[order], (source - to)[order], factor[order], source[order] < 0)
        step = np.empty_like(to)
        step[order] = np.repeat(lengths > 1, lengths)
        step[source < 0] = 0
        origin = source - step * to
        order = np.lexsort((to, origin, step, factor))
        starts, lengths = _runs(to[order], origin[order], step[order], factor[order])
        self.records("ew_term", name, lengths, *(each[order][starts] for each in (to, source, step, factor)))

    def matrix(self, name: str, entries: Entries) -> None:
        """The map to a matrix's values, and the runs that multiply by it."""
        self.map(f"{name}_map", entries.values)
        self.runs("ew_run", f"{name}_runs", entries.rows, entries.columns, np.arange(len(entries)))

    def write(self, folder: Path, header: str) -> None:
        (folder / "sizes.h").write_text("".join(f"#define {n} {size}\n" for n, size in self._sizes.items()))
        (folder / "tables.c").write_text(f'#include "{header}"\n' + "".join(self._arrays))

    def _array(self, kind: str, name: str, items: list[str]) -> None:
        lines = (",".join(items[at : at + 8]) for at in range(0, len(items), 8))
        self._arrays.append(f"\nconst {kind} ew_{name}[] = {{\n" + ",\n".join(lines) + "};\n")


def _runs(rising: Indices, *constant: NDArray[Any]) -> tuple[Indices, Indices]:
    """The starts and lengths of the stretches in which `rising` rises by one and the others do not change."""
    begins = np.ones(len(rising), bool)
    begins[1:] = np.diff(rising) != 1
    for each in constant:
        begins[1:] |= each[1:] != each[:-1]
    starts = np.flatnonzero(begins)
    return starts, np.diff(starts, append=len(rising))
