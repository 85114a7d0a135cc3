"""The numbers of one step's problem.

Each device rests at one end of its range, or a battery at zero, and priced moves take it from there:
up for charging and curtailing, down for generating, discharging and shedding. A last move sheds a load
beyond what its queue allows, at a price that only a broken limit pays.
"""

from collections.abc import Mapping

import numpy as np

from coordinator.network.model import Complexes
from coordinator.online.models import StepModels
from coordinator.online.queues import Terms
from coordinator.online.roster import Moment, Roster
from edge.arrays import Floats

# In the unit of price, of which a breach of a limit costs a thousand.
DEAREST = 10.0  # any true price
QUEUE_AT_MOST = 20.0
FORCED = 50.0
TIE = 1e-5  # a device stays at rest where moving gains nothing


class StepProblem:
    def __init__(self, roster: Roster) -> None:
        self._roster, microgrid = roster, roster.microgrid
        self._base_kva = microgrid.base_kva
        ups = np.r_[roster.at_batteries, roster.at_renewables]
        downs = np.r_[roster.at_batteries, roster.at_generators, roster.at_loads]
        self._moved = np.r_[ups, downs, roster.at_loads]
        signs = np.where(np.arange(len(self._moved)) < len(ups), 1.0, -1.0)
        self.moves: Floats = (np.arange(len(roster.names))[:, None] == self._moved) * signs
        batteries, loads = len(roster.batteries), len(roster.loads)
        self._ups, self._downs = ups, downs
        self._charge, self._discharge = slice(batteries), slice(len(ups), len(ups) + batteries)
        last = len(ups) + len(downs)
        self._shed, self._forced = slice(last - loads, last), slice(last, last + loads)
        self._linear = roster.linear[self._moved] * (signs < 0)
        self._quadratic = roster.quadratic[self._moved]
        self._gain = np.array([each.charge_efficiency for each in roster.batteries.values()])
        self._drain = np.array([1 / each.discharge_efficiency for each in roster.batteries.values()])
        self._is_renewable = np.isin(np.arange(len(roster.names)), roster.at_renewables)
        self._rests_at_zero = np.isin(
            np.arange(len(roster.names)), np.r_[roster.at_batteries, roster.at_generators]
        )
        ratings_kw = np.array([each.rated_kw for each in microgrid.file.devices.values()])
        self._dearest = float((roster.linear + 2 * roster.quadratic * ratings_kw).max())
        self._placing = microgrid.placement / self._base_kva
        self._placing_q = self._placing * roster.kvar_per_kw
        self.models = StepModels(roster, self.moves)

    def rest_kw(self, moment: Moment) -> Floats:
        wanted_kw = np.where(self._is_renewable, moment.lowest_kw, moment.highest_kw)
        return np.where(self._rests_at_zero, np.minimum(wanted_kw, 0), wanted_kw)

    def parameters(self, moment: Moment, terms: Terms, typical_price: float) -> dict[str, Floats]:
        roster, base_kva, conditions = self._roster, self._base_kva, moment.conditions
        rest_kw = self.rest_kw(moment)
        below_kw = rest_kw - moment.lowest_kw
        sheddable_kw = below_kw[roster.at_loads]
        most_kw = np.concatenate(
            [(moment.highest_kw - rest_kw)[self._ups], below_kw[self._downs], sheddable_kw]
        )
        most_kw[self._shed] *= terms.most_share
        most_kw[self._forced] -= most_kw[self._shed]

        now = max(abs(conditions.import_price[0]), abs(conditions.export_price[0]))
        unit = max(typical_price, max(self._dearest, now, np.abs(terms.worth).max(initial=0.0)) / DEAREST)
        # A generator that its ramp keeps running is already some way up its cost curve.
        price = self._linear - 2 * self._quadratic * np.minimum(rest_kw[self._moved], 0)
        price[self._charge] = -terms.worth * self._gain
        # Where energy has a negative worth, charging and discharging at once must not pay.
        price[self._discharge] += np.maximum(terms.worth * self._drain, terms.worth * self._gain)
        price[self._shed] += np.minimum(
            terms.shed_price / np.maximum(sheddable_kw, 1e-9), QUEUE_AT_MOST * unit
        )
        price[self._forced] = price[self._shed] + FORCED * unit
        weight, drift = self._quadratic.copy(), terms.worth_slope * (conditions.window.hours / 2)
        weight[self._charge] += drift
        weight[self._discharge] += drift

        found = self.models.network.parameters(conditions, unit)
        found["fixed_p"] = found["fixed_p"] + (self._placing @ rest_kw)[:, None]
        found["fixed_q"] = found["fixed_q"] + (self._placing_q @ rest_kw)[:, None]
        if moment.doubt_kva is not None:
            radial = roster.microgrid.radial
            lighter, heavier = radial.lossless(np.array([-moment.doubt_kva, 0 * moment.doubt_kva]))
            found["highest_v"] = found["highest_v"] - (lighter - heavier)[:, None]
            found["sold_max"] = np.maximum(found["sold_max"] - moment.doubt_kva.real.sum() / base_kva, 0)
        usable_kva = moment.max_kva[roster.inverters]
        return found | {
            "move_max": most_kw / base_kva,
            "move_price": price / unit + TIE,
            "move_weight": weight * (base_kva / unit),
            "rest": rest_kw[roster.inverters] / base_kva,
            "apparent": np.where(usable_kva, usable_kva, roster.max_kva[roster.inverters]) / base_kva,
            "q_max": usable_kva / base_kva,
        }

    def device_kva(self, moment: Moment, values: Mapping[str, Floats] | None) -> Complexes:
        """With no `values`, each device rests."""
        kw = self.rest_kw(moment)
        if values is not None:
            kw = (kw + self.moves @ values["move"] * self._base_kva).clip(moment.lowest_kw, moment.highest_kw)
        kva = kw + 1j * (kw * self._roster.kvar_per_kw)
        if values is not None and len(self._roster.inverters):
            kva.imag[self._roster.inverters] = values["q"] * self._base_kva
        return kva
