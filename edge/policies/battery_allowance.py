"""The rule `battery_to_car: false`: batteries give no more than the site needs without its chargers.

That is `max(net + loads, 0)`, which is not concave where the sun covers a part of the flexible loads.
There the problem first gets its chord, and then, if it overdraws, the side of the kink that it chose.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from edge.arrays import Floats
from edge.policies.flexible import Flexible
from edge.policies.scale import Values


class BatteryAllowance:
    def __init__(self, net: Floats, loads: Sequence[Flexible]) -> None:
        """`net` is the load less the sun."""
        self._net, self._loads = net, loads
        reach = sum((load.takes for load in loads), 0 * net)
        self.most: Floats = np.maximum(net + reach, 0)
        self._chord = (np.maximum(net, 0), (self.most - np.maximum(net, 0)) / np.maximum(reach, 1e-12))

    def values(self) -> Values:
        return self._line(*self._chord)

    def tighten(self, values: Values, found: Mapping[str, Floats], given: Floats, margin: float) -> bool:
        """Returns whether the batteries had `given` too much."""
        needed = sum((load.power(found) for load in self._loads), self._net)
        if not (given > np.maximum(needed, 0) + margin).any():
            return False
        short = (needed > margin) | (self._net >= 0)
        values |= self._line(self._net * short, np.where(short, 1.0, 0.0))
        return True

    def _line(self, offset: Floats, slope: Floats) -> Values:
        values: Values = {"allowance": offset + slope * sum(load.base for load in self._loads)}
        for load in self._loads:
            values |= {f"{load.key}_{flow}_allowance": slope * factor for flow, factor in load.flows.items()}
        return values
