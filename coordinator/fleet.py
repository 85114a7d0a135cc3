"""A seeded fleet of batteries, cars and PV behind one connection, to size a cluster with."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from coordinator.hourly import californian_days
from edge.policies import BatteryState, Situation
from edge.policies.needs import Need
from edge.site.schema import Site

STEP_S, STEPS_AN_HOUR = 900.0, 4
DAY = date(2025, 5, 20)
LOAD_KW, LIMIT_KW = 1.0, 1.4  # for each device
FEE = 0.05  # on import


def connection(devices: int) -> tuple[Site, Situation]:
    """Its limits are so tight that they bind at noon and at night."""
    (day,) = californian_days(None, [DAY])
    grid = {"import_limit_kw": LIMIT_KW * devices, "export_limit_kw": LIMIT_KW * devices / 4}
    site = _site({}, grid=grid, control={"solve_deadline": "600s"})
    load_kw, price = (np.repeat(each, STEPS_AN_HOUR) for each in (day.load * LOAD_KW * devices, day.price))
    return site, Situation(0.0, STEP_S, load_kw, {}, price + FEE, price, {})


@dataclass(frozen=True)
class SeededDevices:
    """A source for a shard. A device depends on its number alone, so any split gives the same fleet."""

    numbers: range

    def __call__(self, situation: Situation) -> Iterator[tuple[str, Site, Situation]]:
        (day,) = californian_days(None, [DAY])
        alone = replace(situation, load_kw=0 * situation.load_kw)
        for number in self.numbers:
            random = np.random.default_rng(number)
            kw = random.uniform(3, 11)
            if number % 3 == 0:
                keys = {"kind": "battery", "capacity_kwh": kw * random.uniform(1, 3)}
                keys |= {"max_charge_kw": kw, "max_discharge_kw": kw, "wear_cost_per_kwh": 0.01}
                own = replace(alone, batteries={"device": BatteryState(random.uniform(0.2, 0.8), kw, kw)})
            elif number % 3 == 1:
                keys = {"kind": "charger"}
                arrival = situation.start + 3600 * random.uniform(0, 14)
                need = Need(arrival, arrival + 3600 * random.uniform(6, 10), random.uniform(4, 18), kw)
                own = replace(alone, needs={"device": (need,)})
            else:
                keys = {"kind": "pv", "rated_kw": 2 * kw}
                own = replace(alone, pv_kw={"device": 2 * kw * np.repeat(day.sun, STEPS_AN_HOUR)})
            yield f"device{number}", _site({"device": keys}), own


def seeded_sources(devices: int, shards: int) -> list[SeededDevices]:
    edges = [devices * at // shards for at in range(shards + 1)]
    return [SeededDevices(range(edges[at], edges[at + 1])) for at in range(shards)]


def _site(devices: dict[str, object], **sections: object) -> Site:
    return Site.model_validate(
        {"name": "fleet", "policy": "admm", "devices": devices | {"main": {"kind": "meter"}}, **sections}
    )
