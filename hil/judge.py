"""Counts breaches of limits from the plant's truth. It knows nothing of what the controller believes."""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field

from hil.plant import Plant, PlantBattery

MARGIN = 0.01
GRACE_CYCLES = 3
BLIND_GRACE_S = 10.0  # to notice that the meter is gone


@dataclass
class Breach:
    limit: str
    start: float
    seconds: float = 0.0
    worst: float = 0.0  # kW beyond the limit; for a SoC limit, parts of 1
    avoidable_s: float = 0.0  # the longest run of time in which the devices could have ended it
    violation: bool = False
    _run_s: float = field(default=0.0, repr=False)
    _first_kw: dict[str, float] = field(default_factory=dict, repr=False)


class Judge:
    """Each cycle, `advance` moves the plant on and judges the result."""

    def __init__(self, plant: Plant, cycle_s: float) -> None:
        self._plant = plant
        self._grace_s = GRACE_CYCLES * cycle_s + 1e-6
        self._open: dict[str, Breach] = {}
        self._kept: list[Breach] = []
        self._blind_s = 0.0
        self._net_kw: deque[float] = deque(maxlen=round(plant.meter.traits.delay / cycle_s) + 1)

    @property
    def violations(self) -> list[Breach]:
        return [breach for breach in self._breaches() if breach.violation]

    @property
    def unavoidable(self) -> list[Breach]:
        """Breaches that outlasted the grace, but that no reachable device could have ended."""
        return [breach for breach in self._breaches() if not breach.violation]

    def advance(self, time: float, seconds: float, faulty: Collection[str] = ()) -> None:
        """`faulty` devices cannot be counted on. With a faulty meter, the most to ask is the safe state."""
        plant = self._plant
        reach = {
            name: battery.reach_kw(seconds, battery.spec.soc_min, battery.spec.soc_max)
            for name, battery in plant.batteries.items()
        }
        plant.advance(seconds)
        self._blind_s = self._blind_s + seconds if plant.meter.name in faulty else 0.0
        lowest_kw, highest_kw = plant.site.grid.range_kw
        grid_kw = plant.grid_kw
        self._net_kw.append(plant.load_kw - sum(pv.available_kw for pv in plant.pvs.values()))
        for limit, sign, limit_kw in (("import limit", 1, highest_kw), ("export limit", -1, -lowest_kw)):
            excess_kw = sign * grid_kw - limit_kw
            margin_kw = MARGIN * (limit_kw or plant.site.scale_kw)
            if breach := self._track(limit, excess_kw > margin_kw, time, seconds, excess_kw):
                relief_kw = self._relief_kw(breach, sign, reach, faulty)
                # A change of load that the meter has yet to show is nobody's fault.
                shown = excess_kw - sign * (self._net_kw[-1] - self._net_kw[0]) > margin_kw
                self._weigh(breach, shown and excess_kw - relief_kw <= margin_kw / 2, seconds, self._grace_s)
        for name, battery in plant.batteries.items():
            self._judge_battery(battery, name not in faulty, time, seconds)

    def _judge_battery(self, battery: PlantBattery, reachable: bool, time: float, seconds: float) -> None:
        # The plant never exceeds its power limit, so the order is what is judged.
        order_kw, spec = battery.order_kw or 0.0, battery.spec
        excess_kw = max(order_kw - battery.max_charge_kw, -order_kw - battery.max_discharge_kw)
        over = excess_kw > MARGIN * spec.rated_kw
        if breach := self._track(f"{battery.name} power limit", over, time, seconds, excess_kw):
            beyond_rating = (
                not -spec.max_discharge_kw * (1 + MARGIN) <= order_kw <= spec.max_charge_kw * (1 + MARGIN)
            )
            self._weigh(breach, reachable, seconds, 0.0 if beyond_rating else self._grace_s)
        excess = battery.soc - spec.soc_max if battery.kw > 0 else spec.soc_min - battery.soc
        driven_out = excess > MARGIN and abs(battery.kw) > 1e-4 * spec.rated_kw
        if breach := self._track(f"{battery.name} SoC limit", driven_out, time, seconds, excess):
            self._weigh(breach, reachable, seconds, 0.0)

    def _track(self, limit: str, broken: bool, time: float, seconds: float, excess: float) -> Breach | None:
        if not broken:
            if (ended := self._open.pop(limit, None)) and self._counts(ended):
                self._kept.append(ended)
            return None
        if limit not in self._open:
            powers = {name: device.kw for name, device in self._plant.devices.items()}
            self._open[limit] = Breach(limit, time, _first_kw=powers)
        breach = self._open[limit]
        breach.seconds += seconds
        breach.worst = max(breach.worst, excess)
        return breach

    def _weigh(self, breach: Breach, avoidable: bool, seconds: float, grace_s: float) -> None:
        breach._run_s = breach._run_s + seconds if avoidable else 0.0
        breach.avoidable_s = max(breach.avoidable_s, breach._run_s)
        breach.violation |= breach._run_s > grace_s

    def _relief_kw(
        self, breach: Breach, sign: int, reach: dict[str, tuple[float, float]], faulty: Collection[str]
    ) -> float:
        """By how much the devices could have eased the breach by now, at their ramp rates, once it was seen."""
        plant, site = self._plant, self._plant.site
        seen_s = breach.seconds - plant.meter.traits.delay
        if seen_s <= 0 or 0 < self._blind_s <= BLIND_GRACE_S:
            return 0.0
        best_kw = {}
        for name in plant.batteries:
            best_kw[name] = 0.0 if self._blind_s else reach[name][sign < 0]
        for name, cap_kw in site.safe_pv_caps_kw.items():
            sun_kw = plant.pvs[name].available_kw
            best_kw[name] = -min(sun_kw, cap_kw) if self._blind_s else -sun_kw if sign > 0 else 0.0
        relief_kw = {}
        for name in best_kw.keys() - set(faulty):
            device = plant.devices[name]
            ramp_kw = (device.traits.ramp_kw_per_s or math.inf) * seen_s
            first_kw = breach._first_kw[name]
            relief_kw[name] = sign * (
                device.kw - min(max(best_kw[name], first_kw - ramp_kw), first_kw + ramp_kw)
            )
        total_kw = sum(relief_kw.values())
        for members, max_kw in site.shared_limits:
            free_kw = max_kw + sign * sum(plant.devices[name].kw for name in members)
            total_kw -= max(sum(relief_kw.get(name, 0.0) for name in members) - free_kw, 0.0)
        return total_kw

    def _counts(self, breach: Breach) -> bool:
        return breach.violation or breach.seconds > self._grace_s

    def _breaches(self) -> list[Breach]:
        return [*self._kept, *filter(self._counts, self._open.values())]
