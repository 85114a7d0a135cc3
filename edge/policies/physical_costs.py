"""What each power of one battery, or of several that move as one, really costs at each step.

Unlike the convex problem, this knows that flows go one way at a time. Units are `Scale`'s.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from edge.arrays import Floats
from edge.policies.site_parameters import SiteParameters

IMPOSSIBLE = 1e6  # finite, so that it can be interpolated
_SLACK = 1e-5  # the other batteries' powers carry the solver's rounding


class StepCosts:
    """`moving` names batteries as the problem does, and `fixed` gives the others' powers.

    `flexible` is the power of all chargers, flexible loads and generators.
    Powers come as a matrix with a row for each step. PV is curtailed as suits each.
    """

    def __init__(
        self, parameters: SiteParameters, moving: Sequence[str], fixed: Mapping[str, Floats], flexible: Floats
    ) -> None:
        site, names = parameters.site, parameters.names
        self._parameters = parameters
        self._rules = site.rules
        zero = 0 * self._column("load")
        powers = {key: power[:, None] for key, power in fixed.items()}
        self._others_charge = sum((power > _SLACK for power in powers.values()), zero) > 0
        self._others_discharge = sum((power < -_SLACK for power in powers.values()), zero) > 0
        room = {names[pv]: self._column(f"{names[pv]}_curtailed_max") for pv in site.pvs}
        powers |= {key: -self._column(f"{key}_available") for key in room}
        self._net = sum(powers.values(), self._column("load") + flexible[:, None])
        self._curtailed_price = self._column(f"{next(iter(room))}_curtailed_price") if room else zero

        # How much PV must and may be curtailed. Behind the moving batteries' inverter, that varies.
        self._least = zero
        self._inverter: tuple[Floats, Floats, float] | None = None
        forced_room = zero
        for members, max_kw in site.shared_limits:
            keys, limit = [names[name] for name in members], max_kw / parameters.scale.kw
            power = sum((powers.get(key, zero) for key in keys), zero)
            own_room = sum((room.pop(key, zero) for key in keys), zero)
            if moving and set(moving) <= set(keys):
                self._inverter = power, own_room, limit
            else:
                self._least = self._least + np.clip(-limit - power, 0, own_room)
                forced_room = forced_room + np.clip(limit - power, 0, own_room)
        self._most = sum(room.values(), forced_room)
        self._targets = (-self._column("export_max"), zero, self._column("import_max"))

    def kinks(self) -> Floats:
        """The powers at which the cost bends. A best course takes one of them at nearly every step."""
        curtailed, found = [self._least, self._most], []
        if self._inverter:
            power, room, limit = self._inverter
            curtailed[1] = self._most + room
            found = [-limit - power, -limit - power - room, limit - power]
        return np.hstack(found + [grid - self._net - each for grid in self._targets for each in curtailed])

    def cost(self, power: Floats) -> Floats:
        cheapest: Floats = self._choices(power)[1].min(axis=0)
        return cheapest

    def grid(self, power: Floats) -> Floats:
        """The grid's power that goes with one battery power at each step."""
        grids, costs = self._choices(power[:, None])
        return np.take_along_axis(grids, costs.argmin(axis=0)[None], axis=0).ravel()

    def _choices(self, power: Floats) -> tuple[Floats, Floats]:
        """Curtailment takes the grid as near as it can to a limit or to zero: one of the three is best."""
        uncurtailed = self._net + power
        lowest, highest = uncurtailed + self._least, uncurtailed + self._most
        impossible = np.zeros(power.shape, bool)
        if self._inverter:
            others, room, limit = self._inverter
            least, most = np.maximum(-limit - others - power, 0), np.minimum(limit - others - power, room)
            lowest, highest, impossible = lowest + least, highest + most, least > most + _SLACK
        if not self._rules.charge_from_grid:
            highest = np.where((power > 0) | self._others_charge, np.minimum(highest, 0), highest)
        if not self._rules.export_from_battery:
            lowest = np.where((power < 0) | self._others_discharge, np.maximum(lowest, 0), lowest)
        grids = np.stack([np.minimum(np.maximum(target, lowest), highest) for target in self._targets])
        costs = (grids - uncurtailed) * self._curtailed_price
        costs += IMPOSSIBLE * (impossible | (lowest > highest + _SLACK))
        for side, flow in (("import", np.maximum(grids, 0)), ("export", np.maximum(-grids, 0))):
            within = np.minimum(flow, self._column(f"{side}_max"))
            costs += within * self._column(f"{side}_price")
            costs += (flow - within) * self._column(f"over_{side}_price")
        return grids, costs

    def _column(self, name: str) -> Floats:
        return self._parameters.vector(name)[:, None]
