"""Counts breaches of limits from the plant's truth. It knows nothing of what the controller believes."""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field

from edge.devices.base import PHASES
from hil.plant import Plant, PlantBattery, PlantCharger

MARGIN = 0.01
GRACE_CYCLES = 3
BLIND_GRACE_S = 10.0  # to notice that the meter is gone

Reach = dict[str, tuple[float, float]]


@dataclass
class Breach:
    limit: str
    start: float
    seconds: float = 0.0
    worst: float = 0.0  # beyond the limit: kW, A, or for a SoC limit parts of 1
    violation: bool = False
    avoidable_s: float = field(
        default=0.0, repr=False
    )  # for how long in a row the devices could have ended it
    first_kw: dict[str, float] = field(default_factory=dict, repr=False)

    def weigh(self, avoidable: bool, seconds: float, grace_s: float) -> None:
        self.avoidable_s = self.avoidable_s + seconds if avoidable else 0.0
        self.violation |= self.avoidable_s > grace_s


class Judge:
    """Each cycle, `advance` moves the plant on and judges the result."""

    def __init__(self, plant: Plant, cycle_s: float) -> None:
        self._plant = plant
        self._grace_s = GRACE_CYCLES * cycle_s + 1e-6
        self._open: dict[str, Breach] = {}
        self._kept: list[Breach] = []
        self._time = self._seconds = self._blind_s = 0.0
        self._faulty: Collection[str] = ()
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
        self._time, self._seconds, self._faulty = time, seconds, faulty
        reach = {
            name: battery.reach_kw(seconds, self._floor(battery), battery.spec.soc_max)
            for name, battery in plant.batteries.items()
        }
        plant.advance(seconds)
        self._blind_s = self._blind_s + seconds if plant.meter.name in faulty else 0.0
        self._judge_power(reach)
        for panel in ([None] if plant.site.grid.max_current_a else []) + [*plant.site.panels]:
            self._judge_currents(panel, reach)
        for battery in plant.batteries.values():
            self._judge_battery(battery)
        for charger in plant.chargers.values():
            self._judge_charger(charger)

    def _floor(self, battery: PlantBattery) -> float:
        return max(
            battery.spec.soc_min, 0.0 if self._plant.surroundings.islanded else battery.spec.backup_soc
        )

    def _judge_power(self, reach: Reach) -> None:
        plant, around = self._plant, self._plant.surroundings
        lowest_kw, highest_kw = plant.site.grid.range_during_kw(self._time, self._time + self._seconds)
        if around.islanded:
            lowest_kw = highest_kw = 0.0
        elif around.import_limit_kw is not None:
            highest_kw = min(highest_kw, around.import_limit_kw)
        net_kw = plant.load_kw - sum(pv.available_kw for pv in plant.pvs.values())
        for battery in plant.batteries.values():
            order_kw = battery.order_kw or 0.0
            net_kw += min(max(order_kw, -battery.max_discharge_kw), battery.max_charge_kw) - order_kw
        self._net_kw.append(net_kw)
        grid_kw = plant.grid_kw
        for limit, sign, limit_kw in (("import limit", 1, highest_kw), ("export limit", -1, -lowest_kw)):
            excess_kw, margin_kw = sign * grid_kw - limit_kw, MARGIN * (limit_kw or plant.site.scale_kw)
            if breach := self._track(limit, excess_kw > margin_kw, excess_kw):
                relief_kw = self._relief_kw(breach, sign, reach)
                total_kw = sum(relief_kw.values())
                for members, max_kw in plant.site.shared_limits:
                    free_kw = max_kw + sign * sum(plant.devices[name].kw for name in members)
                    total_kw -= max(sum(relief_kw.get(name, 0.0) for name in members) - free_kw, 0.0)
                # A change of load, sun or a battery's limit that the meter has yet to show is no fault.
                shown = excess_kw - sign * (self._net_kw[-1] - self._net_kw[0]) > margin_kw
                breach.weigh(shown and excess_kw - total_kw <= margin_kw / 2, self._seconds, self._grace_s)

    def _judge_currents(self, panel: str | None, reach: Reach) -> None:
        plant, site = self._plant, self._plant.site
        limit_a = site.panels[panel].max_current_a if panel else site.grid.max_current_a or math.inf
        for phase, current_a in zip(PHASES, plant.currents_a(panel), strict=True):
            excess_a, label = abs(current_a) - limit_a, f"{panel or 'connection'} {phase} current limit"
            if breach := self._track(label, excess_a > MARGIN * limit_a, excess_a):
                relief_a = sum(
                    kw * plant.devices[name].amps_per_kw(site.grid.voltage_v).get(phase, 0.0)
                    for name, kw in self._relief_kw(breach, 1 if current_a > 0 else -1, reach).items()
                    if panel in (None, site.powered[name].panel)
                )
                breach.weigh(excess_a - relief_a <= MARGIN * limit_a / 2, self._seconds, self._grace_s)

    def _judge_battery(self, battery: PlantBattery) -> None:
        # The plant never exceeds its power limit, so the order is what is judged.
        order_kw, spec, reachable = battery.order_kw or 0.0, battery.spec, battery.name not in self._faulty
        excess_kw = max(order_kw - battery.max_charge_kw, -order_kw - battery.max_discharge_kw)
        if breach := self._track(
            f"{battery.name} power limit", excess_kw > MARGIN * spec.rated_kw, excess_kw
        ):
            within_rating = -spec.max_discharge_kw <= order_kw / (1 + MARGIN) <= spec.max_charge_kw
            breach.weigh(reachable, self._seconds, self._grace_s if within_rating else 0.0)
        excess = battery.soc - spec.soc_max if battery.kw > 0 else self._floor(battery) - battery.soc
        driven_out = excess > MARGIN and abs(battery.kw) > 1e-4 * spec.rated_kw
        if breach := self._track(f"{battery.name} SoC limit", driven_out, excess):
            # In an island it must serve what is left, unless the others could have spared it that.
            islanded = self._plant.surroundings.islanded
            others_kw = (
                sum(self._relief_kw(breach, -1 if battery.kw > 0 else 1, {}).values())
                if islanded
                else math.inf
            )
            breach.weigh(reachable and others_kw >= abs(battery.kw), self._seconds, self._grace_s * islanded)

    def _judge_charger(self, charger: PlantCharger) -> None:
        offered_a, spec = charger.offered_a, charger.spec
        short_a = spec.min_current_a - offered_a if offered_a > 0 else 0.0
        excess_a = max(short_a, offered_a - spec.max_current_a)
        if breach := self._track(
            f"{charger.name} current limit", excess_a > MARGIN * spec.min_current_a, excess_a
        ):
            breach.weigh(True, self._seconds, 0.0)

    def _track(self, limit: str, broken: bool, excess: float) -> Breach | None:
        if not broken:
            if (ended := self._open.pop(limit, None)) and self._counts(ended):
                self._kept.append(ended)
            return None
        if limit not in self._open:
            powers = {name: device.kw for name, device in self._plant.devices.items()}
            self._open[limit] = Breach(limit, self._time, first_kw=powers)
        breach = self._open[limit]
        breach.seconds += self._seconds
        breach.worst = max(breach.worst, excess)
        return breach

    def _relief_kw(self, breach: Breach, sign: int, reach: Reach) -> dict[str, float]:
        """By how much each device could have eased the breach by now, at its ramp rate, once it was seen."""
        plant, site = self._plant, self._plant.site
        seen_s = breach.seconds - plant.meter.traits.delay
        if seen_s <= 0 or 0 < self._blind_s <= BLIND_GRACE_S:
            return {}
        relief_kw = {}
        for name in site.safe_kw.keys() - set(self._faulty):
            device, first_kw = plant.devices[name], breach.first_kw[name]
            ramp_kw = (device.traits.ramp_kw_per_s or math.inf) * seen_s
            if name in site.generators:
                ramp_kw = min(ramp_kw, site.generators[name].ramp_kw(seen_s - self._seconds))
            best_kw = self._safe_kw(name) if self._blind_s else self._best_kw(name, sign, reach)
            relief_kw[name] = sign * (device.kw - min(max(best_kw, first_kw - ramp_kw), first_kw + ramp_kw))
        return relief_kw

    def _best_kw(self, name: str, sign: int, reach: Reach) -> float:
        """Nobody need start a load to take up a surplus."""
        plant = self._plant
        if name in plant.batteries:
            return reach[name][sign < 0] if reach else plant.devices[name].kw
        if name in plant.pvs:
            return -plant.pvs[name].available_kw if sign > 0 else 0.0
        if name in plant.generators:
            return -plant.generators[name].spec.rated_kw if sign > 0 else 0.0
        return (min if sign > 0 else max)(plant.devices[name].kw, 0.0)

    def _safe_kw(self, name: str) -> float:
        plant, cap_kw = self._plant, self._plant.site.safe_kw[name] or 0.0
        if name in plant.pvs:
            return max(-plant.pvs[name].available_kw, cap_kw)
        return (
            plant.devices[name].kw
            if name in plant.site.loads
            else min(plant.devices[name].kw, cap_kw) * bool(cap_kw)
        )

    def _counts(self, breach: Breach) -> bool:
        return breach.violation or breach.seconds > self._grace_s

    def _breaches(self) -> list[Breach]:
        return [*self._kept, *filter(self._counts, self._open.values())]
