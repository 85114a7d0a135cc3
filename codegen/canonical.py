"""A model's canonical form, with cvxpygen's maps from parameters to its data.

    minimise x'Px/2 + c'x + d   such that   b - Ax is in {0} x {>= 0} x second-order cones

A map is a sparse matrix that takes the flat parameters, followed by a 1, to numbers.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from cvxpygen.canonicalizer import Canonicalizer
from cvxpygen.mappings import ParameterCanon
from numpy.typing import NDArray
from scipy import sparse

from codegen.model import Model
from edge.errors import InputError
from edge.solvers.manifest import Slot

Indices = NDArray[np.int64]
Map: TypeAlias = sparse.csr_array

_STRUCTURED = ("symmetric", "PSD", "NSD", "diag", "sparsity", "complex", "imag", "hermitian")


@dataclass(frozen=True)
class Entries:
    """A sparse matrix. Row k of `values` maps the parameters to the entry at `rows[k]`, `columns[k]`."""

    rows: Indices
    columns: Indices
    values: Map

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: NDArray[Any]) -> "Entries":
        return Entries(self.rows[chosen], self.columns[chosen], self.values[chosen])

    def by_diagonal(self) -> "Entries":
        """Vector constraints make long diagonals, along which a product is one vector loop."""
        return self[np.lexsort((self.columns, self.rows - self.columns))]


@dataclass(frozen=True)
class Canonical:
    """P holds both triangles. The answer is x, then a dual for each row of A."""

    P: Entries
    c: Map
    d: Map
    A: Entries
    b: Map
    equalities: int
    inequalities: int
    cones: tuple[int, ...]
    maximise: bool
    parameters: dict[str, Slot]
    signs: dict[str, int]  # of the parameters that declare one: convexity may rest on it
    answer: dict[str, Slot]

    @property
    def variables(self) -> int:
        return int(self.c.shape[0])

    @property
    def rows(self) -> int:
        return int(self.b.shape[0])

    @property
    def parameter_count(self) -> int:
        return int(self.c.shape[1]) - 1


class _SparseCanonicalizer(Canonicalizer):  # type: ignore[misc]
    """cvxpygen makes each map dense on its way, which takes 10 GB at 2,016 steps. This keeps them sparse."""

    def _process_canonical_parameters(
        self, constraints: Any, problem: Any, parameters: Any, interface: Any, *_: Any
    ) -> tuple[Any, Any, list[str]]:
        self.cone_dims = problem.cone_dims
        self.maps = {name: interface.get_affine_map(name, problem, constraints) for name in "PqdAb"}
        self.maps["b"].mapping = problem.reduced_A.reduced_mat[self.maps["b"].mapping_rows]
        return np.zeros((0, parameters.num), dtype=bool), ParameterCanon(), []


def canonicalise(model: Model) -> Canonical:
    problem = model.problem
    _refuse_unsupported(model)
    # Clarabel's form, with all rows in one matrix, is the plainest. Nothing of Clarabel is generated.
    canonicalizer = _SparseCanonicalizer("CLARABEL")
    canon, interface = canonicalizer.canonicalize(problem)
    maps, cones, info = canonicalizer.maps, canonicalizer.cone_dims, canon.parameter_info
    if cones.exp or cones.psd or cones.p3d or cones.pnd:
        raise InputError(
            "The problem needs an exponential, power or semidefinite cone. "
            "Write it with linear, quadratic and 2-norm terms only."
        )

    variables, rows = interface.n_var, interface.n_eq
    answer = {
        name: Slot(int(offset), canon.prim_variable_info.name_to_shape[name])
        for name, offset in canon.prim_variable_info.name_to_offset.items()
    }
    positions = {constraint.id: index for index, constraint in enumerate(problem.constraints)}
    for name, constraint in model.duals.items():
        offset = canon.dual_variable_info.name_to_offset[f"d{positions[constraint.id]}"]
        answer[name] = Slot(int(variables + offset), constraint.shape)
    width = info.flat_usp.size
    return Canonical(
        P=_entries(maps["P"], interface.indptr_obj, width),
        c=Map(maps["q"].mapping),
        d=Map(maps["d"].mapping),
        A=_entries(maps["A"], interface.indptr_constr, width),
        b=placing(maps["b"].indices, rows) @ Map(maps["b"].mapping),
        equalities=int(cones.zero),
        inequalities=int(cones.nonneg),
        cones=tuple(int(size) for size in cones.soc),
        maximise=isinstance(problem.objective, cp.Maximize),
        parameters={
            name: Slot(int(offset), info.name_to_shape[name]) for offset, name in info.col_to_name_usp.items()
        },
        signs={
            each.name(): 1 if each.is_nonneg() else -1
            for each in problem.parameters()
            if each.is_nonneg() or each.is_nonpos()
        },
        answer=answer,
    )


def placing(targets: Indices, size: int) -> Map:
    """The matrix that adds row k of a map to row `targets[k]` of `size` rows."""
    count = len(targets)
    return Map((np.ones(count), (targets, np.arange(count))), shape=(size, count))


def _entries(affine: Any, column_starts: Indices, width: int) -> Entries:
    if affine is None:
        return Entries(np.zeros(0, np.int64), np.zeros(0, np.int64), Map((0, width)))
    values = Map(affine.mapping * affine.sign)
    values.eliminate_zeros()
    columns = np.searchsorted(column_starts, np.arange(values.shape[0]), side="right") - 1
    return Entries(np.asarray(affine.indices, np.int64), columns, values)[np.diff(values.indptr) > 0]


def _refuse_unsupported(model: Model) -> None:
    problem = model.problem
    if not problem.is_dcp():
        raise InputError("The problem is not convex by CVXPY's rules (DCP). Rewrite it until is_dcp() holds.")
    if not problem.is_dcp(dpp=True):
        raise InputError(
            "The problem is not DPP. Pass each product or quotient of parameters as one parameter, "
            "and write a bound that holds a parameter as a constraint."
        )
    if problem.is_mixed_integer():
        raise InputError("The problem has integer variables. Relax them, or fix them with parameters.")
    if not problem.parameters() or not problem.variables():
        raise InputError("The problem needs a variable and a parameter. Make what changes a cvxpy.Parameter.")
    for leaf in (*problem.parameters(), *problem.variables()):
        if kind := next((kind for kind in _STRUCTURED if leaf.attributes.get(kind)), None):
            raise InputError(f"{leaf.name()!r} is declared {kind}. Make it a plain real array.")
    for names in (
        [each.name() for each in problem.parameters()],
        [*(each.name() for each in problem.variables()), *model.duals],
    ):
        if len(set(names)) < len(names):
            raise InputError(f"The name {max(names, key=names.count)!r} is used twice. Rename one.")
    known = {constraint.id for constraint in problem.constraints}
    for name, constraint in model.duals.items():
        if constraint.id not in known or isinstance(constraint, cp.SOC):
            raise InputError(f"The dual {name!r} is not of an ==, <= or >= in the problem. Name one that is.")
