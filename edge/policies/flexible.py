"""The parameters of chargers, flexible loads and generators. Units are `Scale`'s."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats
from edge.devices import Charger, CurtailableLoad, DeferrableLoad, Generator, ThermostaticLoad
from edge.policies.need_windows import Window, windows
from edge.policies.needs import Need, Room
from edge.policies.penalties import Penalties, lasting_steps
from edge.policies.plan import Situation
from edge.policies.scale import Scale, Values
from edge.site.schema import DAY_S

EARLINESS = 20  # ties, from a need's first step to its last: more than the wish to buy late
SMALL_NEED = 1e-3  # below this, a shortfall's price rises no faster


@dataclass(frozen=True, slots=True)
class Flexible:
    """One device in the problem. Its power is `base`, plus each variable in `flows` times its factor."""

    key: str
    values: Values
    flows: dict[str, Floats]
    takes: Floats | float = 0.0  # at most
    gives: Floats | float = 0.0
    base: Floats | float = 0.0

    def power(self, found: Mapping[str, Floats]) -> Floats:
        power = self.base
        for flow, factor in self.flows.items():
            power = power + factor * found[f"{self.key}_{flow}"]
        return np.minimum(np.maximum(power, -self.gives), self.takes)


class FlexibleParameters:
    """A device that is given no needs, demand, room or output can do nothing."""

    def __init__(self, situation: Situation, scale: Scale, penalties: Penalties) -> None:
        self._situation, self._scale, self._penalties = situation, scale, penalties
        self._edges = situation.edges
        self._zero = np.zeros(scale.steps)
        # Between needs, an account that owes something at no price keeps clear of its bound.
        self._idle: Values = dict.fromkeys(("take_max", "take_energy", "take_price"), 0.0)
        self._idle |= dict.fromkeys(("give_max", "give_energy", "give_price", "carry"), 0.0)
        self._idle |= dict.fromkeys(("owed_price", "owed_weight", "deferred_max", "deferred_price"), 0.0)
        self._idle |= {"wanted": 1.0, "owed_max": 2.0}

    def need(self, name: str, key: str, device: Charger | DeferrableLoad, needs: Sequence[Need]) -> Flexible:
        scale, penalties = self._scale, self._penalties
        laid = [window for window in windows(needs, self._edges) if len(window.hours)]
        if not laid:
            return Flexible(key, self._idle, {"take": self._zero})
        take, give, early, carry, price, weight = np.zeros((6, scale.steps))
        wanted, owed_max = np.ones(scale.steps), np.full(scale.steps, 2.0)
        values = dict(self._idle)
        give_kw = device.max_discharge_kw if isinstance(device, Charger) else 0.0
        for window in laid:
            need, steps, count = window.need, window.steps, len(window.hours)
            last, energy = steps.stop - 1, max(need.kwh, 0.0) / scale.kwh
            # A plan does not count on a car that has not come.
            lends = give_kw > 0 and not need.expected
            spare = max(need.spare_kwh, 0.0) / scale.kwh * lends
            if not energy + spare:
                continue
            take[steps] = window.hours * (max(need.max_kw, 0.0) / scale.kwh)
            give[steps] = window.hours * (give_kw * lends / scale.kwh)
            # The slope is steeper for a need that ends sooner, so that it goes first.
            early[steps] = np.arange(1, count + 1) * (EARLINESS * scale.tie / count)
            carry[steps], wanted[steps], owed_max[steps] = 1.0, 0.0, energy + spare + (not lends)
            carry[steps.start], wanted[steps.start] = 0.0, energy
            price[last] = penalties.load.get(name) or (
                penalties.expected_car if need.expected else penalties.car
            )
            weight[last] = price[last] * penalties.spread / (2 * max(energy + spare, SMALL_NEED))
            if window.later_hours and last == scale.steps - 1:
                deferred = min(max(need.max_kw, 0.0) * window.later_hours / scale.kwh, energy + spare)
                owed_max[last] -= deferred
                later_price = self._later_price(window) / scale.price + 2 * EARLINESS * scale.tie
                values |= {"deferred_max": deferred, "deferred_price": deferred * later_price}
        takes = take / scale.lengths
        values |= {"take_max": takes, "take_energy": take, "take_price": take * early}
        values |= {"carry": carry[1:], "wanted": wanted, "owed_price": price, "owed_weight": weight}
        if not isinstance(device, Charger) or not give_kw:
            return Flexible(key, values, {"take": takes}, takes)
        gives, wear = give / scale.lengths, device.discharge_cost_per_kwh / scale.price + scale.tie
        values |= {"give_max": gives, "give_energy": give, "give_price": give * wear, "owed_max": owed_max}
        return Flexible(key, values, {"take": takes, "give": -gives}, takes, gives)

    def _later_price(self, window: Window) -> float:
        """The mean price of the cheapest steps that would do, if prices repeat from day to day."""
        situation, need = self._situation, window.need
        day = situation.import_price[-max(round(DAY_S / situation.step_s), 1) :]
        step_h = situation.step_s / 3600
        later = np.resize(day, math.ceil(min(window.later_hours / step_h, 7 * len(day))))
        needed = math.ceil(need.kwh / (need.max_kw * step_h)) if need.max_kw > 0 else 1
        return float(np.sort(later)[: max(needed, 1)].mean())

    def curtailable(self, name: str, key: str, load: CurtailableLoad, demand_kw: Floats | None) -> Flexible:
        scale, penalty = self._scale, self._penalties.load[name]
        demand = self._zero if demand_kw is None else np.maximum(demand_kw, 0) / scale.kw
        shed, cut = demand * (1 - load.min_share), demand * load.min_share
        if load.value_per_kwh is None:
            price = scale.put_off(penalty)
        else:
            # It stays on at a price that only equals its value.
            price = (load.value_per_kwh / scale.price + 5 * scale.tie) * scale.lengths
        values: Values = {
            "demand": demand,
            "shed_max": shed,
            "shed_price": shed * price,
            "shed_weight": shed**2 * scale.hourly_square(load.quadratic_cost),
            "cut_max": cut,
            "cut_price": cut * scale.put_off(penalty * (1 + self._penalties.spread)),
        }
        return Flexible(key, values, {"shed": -shed, "cut": -cut}, demand, base=demand)

    def room(self, name: str, key: str, load: ThermostaticLoad, room: Room | None) -> Flexible:
        scale = self._scale
        values: Values = {"take_max": 0.0, "take_price": 0.0, "gain": 0.0}
        if room is None:
            return Flexible(
                key, values | {"kept": 0.0, "drift": 0.5, "outside_price": 1.0}, {"take": self._zero}
            )
        kept, drift, per_kw = room_course(load, room, self._situation)
        takes = np.full(scale.steps, load.rated_kw / scale.kw)
        # The energy that moves it across its band in one step.
        band = 1 / (abs(per_kw[-1]) * scale.kw)
        values |= {
            "take_max": takes,
            "take_price": takes * scale.tie * scale.lengths,
            "kept": kept,
            "drift": drift,
            "gain": per_kw * load.rated_kw,
            "outside_price": scale.put_off(self._penalties.load[name] * band / lasting_steps(load, scale))
            / scale.lengths,
        }
        return Flexible(key, values, {"take": takes}, takes)

    def generator(self, key: str, generator: Generator, now_kw: float | None) -> Flexible:
        scale = self._scale
        most = 0.0 if now_kw is None else generator.most_kw / scale.kw
        ramp = np.full(scale.steps, generator.ramp_kw(self._situation.step_s) / scale.kw)
        ramp[0] = generator.ramp_kw(scale.hours[0] * 3600) / scale.kw
        values: Values = {
            "output_max": most,
            "output_price": (generator.cost_per_kwh / scale.price + 5 * scale.tie) * scale.lengths,
            "output_weight": scale.hourly_square(generator.quadratic_cost),
            "initial": min(max(now_kw or 0.0, 0.0) / scale.kw, most),
            "ramp": ramp,
        }
        return Flexible(key, values, {"output": self._zero - 1}, gives=most)


def room_course(load: ThermostaticLoad, room: Room, situation: Situation) -> tuple[float, Floats, Floats]:
    """`kept`, `drift` and `per_kw` of `x[t] = kept * x[t-1] + drift[t] + per_kw[t] * kw[t]`.

    `x` is 0 at the bottom of the band and 1 at its top. The present temperature is part of `drift[0]`.
    """
    band = load.max_c - load.min_c
    kept, degrees = load.drift(situation.step_s)
    first_kept, first_degrees = load.drift(situation.step_s - situation.elapsed_s)
    ambient = (room.ambient_c - load.min_c) / band
    drift, per_kw = (1 - kept) * ambient, np.full(len(ambient), degrees / band)
    drift[0] = (1 - first_kept) * ambient[0] + first_kept * (room.temperature_c - load.min_c) / band
    per_kw[0] = first_degrees / band
    return kept, drift, per_kw


def temperatures_c(load: ThermostaticLoad, room: Room, situation: Situation, kw: Floats) -> Floats:
    kept, drift, per_kw = room_course(load, room, situation)
    course: list[float] = (drift + per_kw * kw).tolist()
    for step in range(1, len(course)):
        course[step] += kept * course[step - 1]
    return load.min_c + np.array(course, np.float64) * (load.max_c - load.min_c)
