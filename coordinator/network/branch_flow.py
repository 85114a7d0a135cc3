"""The branch-flow model, with `l v_before = P² + Q²` relaxed to a cone. Every global problem builds on it.

The relaxation is exact only while nothing gains from a larger current. So a problem must put a positive
price on `effort`, whatever energy costs, and must bound `lossless_voltage` from above, never `voltage`.
"""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np

from coordinator.network.radial import Radial
from edge.arrays import Floats

REACTANCE_WEIGHT = 0.01  # so that the cone of a line with no resistance is tight as well


class BranchFlow:
    """`p` and `q` are the loads, in the radial's base. All arrays have a row a line and a column a step."""

    def __init__(self, radial: Radial, p: cp.Expression, q: cp.Expression, name: str = "flow") -> None:
        lines, steps = radial.lines, p.shape[1]
        self._radial, self._name = radial, name
        state = cp.Variable((3 * lines, steps), name=f"{name}_state")
        self.current = cp.Variable((lines, steps), name=f"{name}_current")
        self.active, self.reactive, self.voltage = (state[at * lines : (at + 1) * lines] for at in range(3))
        self.losses = radial.impedance.real @ self.current
        self.effort = self.losses + REACTANCE_WEIGHT * np.abs(radial.impedance.imag) @ self.current

        self._held = _held(radial, p)
        before = radial.before @ self.voltage + self._held
        flows, currents = radial.equations
        sides = (2 * self.active, 2 * self.reactive, self.current - before)
        self.constraints: list[cp.Constraint] = [
            flows @ state == cp.vstack([p, q, self._held]) + currents @ self.current,
            cp.SOC(_flat(self.current + before), cp.vstack([_flat(side) for side in sides])),
        ]

    def gap_kva(self, values: Mapping[str, Floats]) -> Floats:
        """At each step, the losses in a solution that its flows do not cause. Zero where it is exact."""
        radial = self._radial
        active, reactive, voltage = np.split(values[f"{self._name}_state"], 3)
        caused = (active**2 + reactive**2) / (radial.before @ voltage + self._held)
        invented = np.maximum(values[f"{self._name}_current"] - caused, 0)
        return np.asarray(radial.base_kva * np.abs(radial.impedance) @ invented)


def lossless_voltage(
    radial: Radial, p: cp.Expression, q: cp.Expression, name: str = "lossless"
) -> tuple[cp.Expression, cp.Constraint]:
    """`Radial.lossless` and the equations that define it, which are sparse where its matrix is dense."""
    state = cp.Variable((3 * radial.lines, p.shape[1]), name=f"{name}_state")
    return state[2 * radial.lines :], radial.equations[0] @ state == cp.vstack([p, q, _held(radial, p)])


def _held(radial: Radial, p: cp.Expression) -> Floats:
    return np.outer(radial.is_first * radial.root_squared, np.ones(p.shape[1]))


def _flat(table: cp.Expression) -> cp.Expression:
    return cp.vec(table, order="F")
