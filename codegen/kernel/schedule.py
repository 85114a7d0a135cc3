"""Writes the kernel's tables: its data maps, its products and its elimination schedule.

The nodes of the Newton system are the variables, then the rows. Eliminating the leaves leaves the core,
whose off-diagonal entries are the `couplings`.
"""

import numpy as np
from scipy import sparse

from codegen.canonical import Canonical, Entries, Indices, placing
from codegen.kernel.form import Form, kernel_form
from codegen.kernel.ordering import eliminate
from codegen.tables import Tables


def add_kernel_tables(tables: Tables, problem: Canonical) -> None:
    form = kernel_form(problem)
    variables, rows = form.c.shape[0], form.b.shape[0]
    on_diagonal = form.P.rows == form.P.columns
    diagonal, cross = form.P[on_diagonal], form.P[~on_diagonal].by_diagonal()
    is_leaf = form.A.columns < form.leaves
    leaf, core = form.A[is_leaf].by_diagonal(), form.A[~is_leaf].by_diagonal()
    tables.sizes(
        n=variables,
        m=rows,
        leaves=form.leaves,
        slacks=form.slacks,
        zero_rows=form.equalities,
        triples=form.cones,
        leaf_entries=len(leaf),
        core_entries=len(core),
        cross_entries=len(cross),
        quadratic=len(form.P) > 0,
    )
    for name, entries in (("leaf", leaf), ("core", core), ("cross", cross)):
        tables.matrix(name, entries)
    tables.map("curvature_map", placing(diagonal.rows, variables) @ diagonal.values)
    for name, matrix in (("cost", form.c), ("side", form.b), ("lower", form.lower), ("upper", form.upper)):
        tables.map(f"{name}_map", matrix)
    tables.map("answer_map", form.start.T, affine=False)
    tables.map("lower_dual_map", form.lower_duals, affine=False)
    tables.map("upper_dual_map", form.upper_duals, affine=False)
    tables.map("start_map", form.start, affine=False)
    _add_elimination(tables, form, leaf, core, cross[cross.rows > cross.columns])


def _add_elimination(tables: Tables, form: Form, leaf: Entries, core: Entries, cross: Entries) -> None:
    variables, nodes = form.c.shape[0], form.c.shape[0] + form.b.shape[0]

    def key(high: Indices, low: Indices) -> Indices:
        """Sorts couplings by diagonal."""
        return np.asarray((high - low) * nodes + low)

    one, other = _pairs(leaf)
    heads = variables + form.equalities + np.arange(form.cones)
    seconds, thirds = heads + form.cones, heads + 2 * form.cones
    of_cones = np.concatenate([key(seconds, heads), key(thirds, heads), key(thirds, seconds)])
    of_leaves = key(variables + leaf.rows[one], variables + leaf.rows[other])
    given = np.concatenate([key(variables + core.rows, core.columns), key(cross.rows, cross.columns)])
    keys = np.concatenate([of_cones, np.setdiff1d(np.concatenate([of_leaves, given]), of_cones)])
    tables.map(
        "coupling_map", placing(_find(keys, given), len(keys)) @ sparse.vstack([core.values, cross.values])
    )
    tables.runs("ew_pair_run", "pair_runs", _find(keys, of_leaves), one, other, leaf.columns[one])

    low, high = keys % nodes, keys % nodes + keys // nodes
    strong = np.concatenate([form.curved, variables + leaf.rows, heads, seconds, thirds])
    members = range(form.leaves, nodes)
    factor = eliminate(
        members, zip(low.tolist(), high.tolist(), strict=True), set(members) - set(strong.tolist())
    )
    order = np.array(list(factor), np.int64)
    counts = np.array([len(column) for column in factor.values()], np.int64)
    below = np.array([node for column in factor.values() for node in column], np.int64)
    pivots, ends = np.repeat(order, counts), np.cumsum(counts)
    position = np.zeros(nodes, np.int64)
    position[order] = np.arange(len(order))
    by_row = np.argsort(position[below], kind="stable")
    row_ends = np.cumsum(np.bincount(position[below], minlength=len(order)))

    tables.sizes(couplings=len(keys), factor_entries=len(below))
    tables.records("ew_pivot", "pivots", order, ends, row_ends)
    tables.records("ew_entry", "entries", below, pivots)
    tables.indices("entry_couplings", _find(keys, key(np.maximum(below, pivots), np.minimum(below, pivots))))
    tables.records("ew_update", "updates", by_row, np.repeat(ends, counts)[by_row])


def _pairs(leaf: Entries) -> tuple[Indices, Indices]:
    """Every two entries of one column, the one in the later row first."""
    order = np.lexsort((leaf.rows, leaf.columns))
    later, earlier = [order[:0]], [order[:0]]
    for apart in range(1, int(np.bincount(leaf.columns).max(initial=0))):
        same = leaf.columns[order[apart:]] == leaf.columns[order[:-apart]]
        later.append(order[apart:][same])
        earlier.append(order[:-apart][same])
    return np.concatenate(later), np.concatenate(earlier)


def _find(keys: Indices, wanted: Indices) -> Indices:
    """Where each wanted key is, or `len(keys)` if it is absent."""
    order = np.append(np.argsort(keys), len(keys))
    found = order[np.searchsorted(keys[order[:-1]], wanted)]
    return np.where(np.append(keys, -1)[found] == wanted, found, len(keys))
