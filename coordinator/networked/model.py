"""A microgrid's network in a problem: the branch flow, the trade with the grid, and their limits.

Every limit is soft, so the problem is feasible while the lines can carry the loads at all. Powers are in
the microgrid's `base_kva`. A cost of 1 is that power for one step, at the `typical_price` given.
"""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import spsolve

from codegen.problems.part import priced_flow
from coordinator.network.branch_flow import BranchFlow, lossless_voltage
from coordinator.network.radial import Radial
from coordinator.networked.microgrid import Conditions, Microgrid
from edge.arrays import Floats

BREACH_PRICE = 1000.0  # of power beyond a limit, in typical prices
LEAST_LOSS_PRICE = 1e-3  # likewise; it keeps the relaxation exact
LIMIT_MARGIN = 1e-3  # the part of a power's limit that plans leave unused
NO_LIMIT = 20.0  # in the base power


class NetworkModel:
    """`p` and `q` are what the devices take, with a row a node and a column a step."""

    def __init__(self, microgrid: Microgrid, p: cp.Expression, q: cp.Expression) -> None:
        self._microgrid = microgrid
        radial, steps = microgrid.radial, p.shape[1]

        def by_step(name: str) -> cp.Parameter:
            return cp.Parameter(steps, name=name)

        p, q = (own + cp.Parameter(p.shape, name=f"fixed_{name}") for name, own in (("p", p), ("q", q)))
        self.flow = flow = BranchFlow(radial, p[radial.far], q[radial.far])
        highest, lossless = lossless_voltage(radial, p[radial.far], q[radial.far])
        shunt = root_shunt(radial)
        self.grid_p = radial.is_first @ flow.active + p[radial.root] + shunt.real
        self.grid_q = radial.is_first @ flow.reactive + q[radial.root] + shunt.imag

        bought, sold = priced_flow("bought", steps), priced_flow("sold", steps)
        # What passes the connection's limits: active power in and out, reactive power in and out.
        beyond = cp.Variable((4, steps), name="beyond", nonneg=True)
        reactive = cp.Variable(steps, name="grid_q")
        # Voltage beyond its limits, as the power at that bus which would mend it.
        mending = cp.Variable((radial.lines, steps), name="voltage_beyond", nonneg=True)
        leeway = cp.multiply(_drop_per_power(radial)[:, None], mending)
        ones = np.ones((1, steps))
        self.constraints: list[cp.Constraint] = [
            *flow.constraints,
            lossless,
            *bought.constraints,
            *sold.constraints,
            self.grid_p == bought.power - sold.power + beyond[0] - beyond[1],
            self.grid_q == reactive + beyond[2] - beyond[3],
            flow.voltage + leeway >= cp.Parameter(mending.shape, name="lowest_v"),
            highest - leeway <= cp.Parameter(mending.shape, name="highest_v"),
        ]
        if microgrid.file.grid.connected:
            both = cp.vstack([bought.power - sold.power, reactive])
            self.constraints.append(cp.SOC(by_step("limit"), both, axis=0))
        else:
            self.constraints.append(reactive == 0)
        breach = cp.sum(beyond) + cp.sum(mending)
        ratings = np.array([line.rating_kva for line in microgrid.network.lines]) / radial.base_kva
        if (rated := np.flatnonzero(ratings < NO_LIMIT)).size:
            most = ratings[rated, None] * (1 - LIMIT_MARGIN)
            overload = cp.Variable((rated.size, steps), name="overload", nonneg=True)
            self.constraints.append(flow.current[rated] <= most**2 @ ones + cp.multiply(2 * most, overload))
            breach += cp.sum(overload)
        self.breach = BREACH_PRICE * breach
        self.cost = bought.cost + sold.cost + by_step("loss_price") @ flow.effort + self.breach

    def parameters(self, conditions: Conditions, typical_price: float | None = None) -> dict[str, Floats]:
        """The last axis of each is the step."""
        microgrid = self._microgrid
        radial, margin_pu = microgrid.radial, microgrid.file.voltage.margin_pu
        unit = typical_price or microgrid.typical_price(conditions)

        def limit(kw: Floats) -> Floats:
            return np.minimum(kw * (1 - LIMIT_MARGIN) / radial.base_kva, NO_LIMIT)

        # Where energy has a negative price, losses are denied that gain.
        loss_price = (microgrid.file.loss_cost + np.maximum(-conditions.export_price, 0)) / unit
        fixed = conditions.fixed_kva.T / radial.base_kva
        is_open = microgrid.file.grid.connected
        return {
            "fixed_p": fixed.real,
            "fixed_q": fixed.imag,
            "bought_price": conditions.import_price / unit,
            # A hair apart, or buying and selling at once would be one of many answers.
            "sold_price": -conditions.export_price / unit + 1e-6,
            "bought_max": limit(conditions.import_limit_kw) * is_open,
            "sold_max": limit(conditions.export_limit_kw) * is_open,
            "limit": limit(conditions.limit_kva),
            "loss_price": loss_price + LEAST_LOSS_PRICE,
            "lowest_v": radial.squared((conditions.min_pu + margin_pu)[:, None]).T,
            "highest_v": radial.squared((conditions.max_pu - margin_pu)[:, None]).T,
        }


def one_step(parameters: Mapping[str, Floats], step: int) -> dict[str, Floats]:
    """A window's parameters, for a model of one step."""
    return {name: values[..., step : step + 1] for name, values in parameters.items()}


def root_shunt(radial: Radial) -> complex:
    """What the substation's own shunt takes, with its half of its lines' charging, in the radial's base."""
    network = radial.network
    admittance = complex(network.shunt_pu[radial.root])
    for line, (start, end) in zip(network.lines, network.ends.tolist(), strict=True):
        if radial.root in (start, end):
            admittance += line.charging_pu / 2 / (abs(line.ratio) ** 2 if start == radial.root else 1)
    return admittance.conjugate() * radial.root_squared * network.base_kva / radial.base_kva


def _drop_per_power(radial: Radial) -> Floats:
    """Twice the impedance between each line's far end and the substation."""
    path = (eye_array(radial.lines) - radial.before).tocsc()
    return np.atleast_1d(2 * spsolve(path, np.abs(radial.impedance)))
