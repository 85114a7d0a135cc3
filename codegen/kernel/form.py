"""Rewrites the canonical form into the kernel's.

    minimise x'Px/2 + c'x   such that   lower <= x <= upper,  and  b - Ax is in {0} x cones of size 3

An inequality on one variable becomes a bound, and any other an equality with a slack variable. A larger
cone becomes a tree of cones of size 3, so that all cones are alike and one vector loop serves them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from codegen.canonical import Canonical, Entries, Indices, Map, placing
from edge.arrays import Floats

NO_BOUND = 1e30
MAX_LEAF_ROWS = 8  # eliminating a variable couples all its rows, so one with many is left to the ordering


@dataclass(frozen=True)
class Form:
    """Leaves come first in x: they have a diagonal Hessian, and are eliminated together.

    Rows are the equalities, then every cone's first row, every cone's second, and every cone's third.
    """

    P: Entries
    c: Map
    A: Entries
    b: Map
    lower: Map
    upper: Map
    leaves: int
    slacks: int  # the last leaves, which belong to the last equalities
    equalities: int
    cones: int
    curved: Indices  # variables with a bound or a quadratic cost
    start: Map  # from an answer to x and y; its transpose goes back
    lower_duals: Map  # from the bounds' duals to the answer
    upper_duals: Map


def kernel_form(problem: Canonical) -> Form:
    a, width = problem.A, problem.parameter_count + 1
    sides = _bounds(problem)
    linear = np.arange(problem.equalities, problem.equalities + problem.inequalities)
    general = np.setdiff1d(linear, np.concatenate([side.rows for side in sides]))
    equalities = problem.equalities + len(general)
    row_of, links, cones = _cone_trees(problem, equalities)
    row_of[: problem.equalities] = np.arange(problem.equalities)
    row_of[general] = np.arange(problem.equalities, equalities)
    rows, kept = equalities + 3 * cones, np.flatnonzero(row_of >= 0)

    slacks = problem.variables + np.arange(len(general))
    count = problem.variables + len(slacks) + len(links)
    linking = np.repeat(np.arange(count - len(links), count), 2)
    a = a[row_of[a.rows] >= 0]
    a = Entries(
        np.concatenate([row_of[a.rows], row_of[general], links.ravel()]),
        np.concatenate([a.columns, slacks, linking]),
        sparse.vstack([a.values, _constant([1.0] * len(slacks) + [-1.0] * len(linking), width)], "csr"),
    )

    p = problem.P
    curved = np.unique(np.concatenate([*(side.columns for side in sides), p.columns, slacks]))
    rank = np.full(count, 2)
    rank[curved] = 0
    rank[p.columns[p.rows != p.columns]] = 2
    rank[np.bincount(a.columns, minlength=count) > MAX_LEAF_ROWS] = 2
    rank[slacks] = 1
    place = np.argsort(np.argsort(rank, kind="stable"))
    original = place[: problem.variables]

    size = problem.variables + problem.rows
    start = _selection(
        np.concatenate([original, count + row_of[kept]]),
        np.concatenate([np.arange(problem.variables), problem.variables + kept]),
        (count + rows, size),
    )

    def duals(side: Entries) -> Map:
        places = (problem.variables + side.rows, place[side.columns])
        return Map((1 / np.abs(_factors(side)), places), shape=(size, count))

    def limit(side: Entries, absent: float, zero: Indices) -> Map:
        constants = np.full(count, absent)
        constants[place[side.columns]] = constants[zero] = 0
        scaled = sparse.diags_array(1 / _factors(side)) @ problem.b[side.rows]
        return placing(place[side.columns], count) @ scaled + _constant(constants.tolist(), width)

    return Form(
        P=Entries(place[p.rows], place[p.columns], p.values),
        c=placing(original, count) @ problem.c,
        A=Entries(a.rows, place[a.columns], a.values),
        b=placing(row_of[kept], rows) @ problem.b[kept],
        lower=limit(sides[0], -NO_BOUND, place[slacks]),
        upper=limit(sides[1], NO_BOUND, slacks[:0]),
        leaves=int((rank < 2).sum()),
        slacks=len(slacks),
        equalities=equalities,
        cones=cones,
        curved=place[curved],
        lower_duals=duals(sides[0]),
        upper_duals=duals(sides[1]),
        start=start,
    )


def _bounds(problem: Canonical) -> tuple[Entries, Entries]:
    """Each variable's first lower and upper bound: an inequality on it alone, with a constant factor."""
    a = problem.A
    alone = np.bincount(a.rows, minlength=problem.rows)[a.rows] == 1
    linear = (a.rows >= problem.equalities) & (a.rows < problem.equalities + problem.inequalities)
    single = a[alone & linear & (np.diff(a.values[:, :-1].indptr) == 0)]
    lower, upper = single[_factors(single) < 0], single[_factors(single) > 0]
    return (
        lower[np.unique(lower.columns, return_index=True)[1]],
        upper[np.unique(upper.columns, return_index=True)[1]],
    )


def _cone_trees(problem: Canonical, first_row: int) -> tuple[Indices, Indices, int]:
    """The kernel's row for each cone's row (else -1), the two rows of each new variable, and a count.

    |(a, b, c)| <= t holds if |(a, b)| <= u and |(u, c)| <= t: the new variable u stands in two rows.
    """
    count = sum(max(size - 2, 1) for size in problem.cones)
    row_of, links = np.full(problem.rows, -1), []
    head, cone = problem.equalities + problem.inequalities, first_row
    for size in problem.cones:
        # A member is a canonical row, or (negated) the first row of a cone below.
        members = list(range(head + 1, head + size))
        for pair in range(max(size - 2, 1)):
            for position, member in enumerate(members[2 * pair : 2 * pair + 2], start=1):
                if member >= 0:
                    row_of[member] = cone + position * count
                else:
                    links.append((~member, cone + position * count))
            if pair < size - 3:
                members.append(~cone)
            cone += 1
        row_of[head] = cone - 1
        head += size
    return row_of, np.array(links, np.int64).reshape(-1, 2), count


def _factors(entries: Entries) -> Floats:
    return np.asarray(entries.values[:, [-1]].toarray(), np.float64).ravel()


def _constant(values: list[float], width: int) -> Map:
    count = len(values)
    return Map((np.array(values, float), (np.arange(count), np.full(count, width - 1))), shape=(count, width))


def _selection(targets: Indices, sources: Indices, shape: tuple[int, int]) -> Map:
    return Map((np.ones(len(targets)), (targets, sources)), shape=shape)
