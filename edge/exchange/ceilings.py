"""The collector's guard over its agents, which keeps them to the room that the meter shows.

No plan is taken on trust: it may count on an agent that has since died with its device still running.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from edge.devices import Battery, Reading
from edge.site.schema import Site

SETTLE_CYCLES = 4  # until an agent's answer to a ceiling shows at the meter


class Flow(NamedTuple):
    """An agent's power, positive in the guarded direction."""

    kw: float
    planned_kw: float
    spare_kw: float  # how far it could fall at once


class Ceilings:
    """For one direction. A breach is shared out by what each can spare. Room goes first to the plan."""

    def __init__(self) -> None:
        self.kw: dict[str, float] = {}
        self.breached_cycles = 0
        self._since_cut = self._since_change = SETTLE_CYCLES
        self._cut_kw = 0.0
        self._allowed_kw = deque[float](maxlen=SETTLE_CYCLES - 1)

    def lift(self, names: Iterable[str]) -> None:
        """While the opposite limit is broken, agents must be free to move this way."""
        self.kw = dict.fromkeys(names, math.inf)
        self._since_cut = self._since_change = SETTLE_CYCLES

    def update(
        self, flows: Mapping[str, Flow], room_kw: float, margin_kw: float, own_kw: float = 0.0
    ) -> None:
        """`room_kw` is how far the meter is inside the limit.

        The collector's own devices can spare `own_kw`, and its guard is counted on until the breach lasts.
        """
        self.breached_cycles = self.breached_cycles + 1 if room_kw < -margin_kw else 0
        self._since_cut += 1
        self._since_change += 1
        # While agents move, the meter and their reports are of different moments. The least is believed.
        total_kw = sum(flow.kw for flow in flows.values())
        self._allowed_kw.append(total_kw + room_kw)
        has_newcomer = not flows.keys() <= self.kw.keys()
        is_due = (self._since_cut if has_newcomer else self._since_change) >= SETTLE_CYCLES
        excess_kw = -room_kw - own_kw * (self.breached_cycles < SETTLE_CYCLES)
        # A breach that stays as it was may only not show the last cut yet.
        is_news = self._since_cut >= SETTLE_CYCLES or abs(excess_kw - self._cut_kw) > margin_kw
        if excess_kw > margin_kw and is_news:
            share = _share(excess_kw, sum(flow.spare_kw for flow in flows.values()))
            self.kw = {
                name: min(flow.kw - share * flow.spare_kw, self.kw.get(name, math.inf))
                for name, flow in flows.items()
            }
            self._since_cut, self._since_change, self._cut_kw = 0, 0, excess_kw
        elif is_due and not self.breached_cycles:
            self.kw, self._since_change = _raised(flows, max(min(self._allowed_kw) - total_kw, 0.0)), 0


def spare_kw(site: Site, readings: Mapping[str, Reading]) -> tuple[float, float]:
    """How far the devices' power could fall at once, and rise."""
    down_kw = up_kw = 0.0
    for name in readings.keys() & site.safe_kw.keys():
        device, reading = site.powered[name], readings[name]
        kw = reading.kw or 0.0
        lowest_kw = highest_kw = 0.0  # any device can stop
        if isinstance(device, Battery):
            charge_kw, discharge_kw = device.power_limits_kw(reading)
            lowest_kw, highest_kw = device.soc_range_kw(reading.soc or 0.0, site.control.lease)
            lowest_kw, highest_kw = max(lowest_kw, -discharge_kw), min(highest_kw, charge_kw)
        down_kw += max(kw - lowest_kw, 0.0)
        up_kw += max(highest_kw - kw, 0.0)
    return down_kw, up_kw


def _raised(flows: Mapping[str, Flow], room_kw: float) -> dict[str, float]:
    """Those below their plan get the room first, and then what others have above theirs."""
    below_kw = {name: max(flow.planned_kw - flow.kw, 0.0) for name, flow in flows.items()}
    above_kw = {name: min(max(flow.kw - flow.planned_kw, 0.0), flow.spare_kw) for name, flow in flows.items()}
    wanted_kw, freed_kw = sum(below_kw.values()), sum(above_kw.values())
    met, given_up = _share(room_kw + freed_kw, wanted_kw), _share(max(wanted_kw - room_kw, 0.0), freed_kw)
    left_kw = max(room_kw - wanted_kw, 0.0)
    return {
        name: flow.kw + met * below_kw[name] - given_up * above_kw[name] + left_kw / len(flows)
        for name, flow in flows.items()
    }


def _share(kw: float, total_kw: float) -> float:
    return min(kw / total_kw, 1.0) if total_kw else 0.0
