"""The households and the feeder of Shi's chapter 2, with what the paper leaves open made up."""

import math
from typing import Any

import numpy as np

from coordinator.networked.microgrid import Microgrid, example
from coordinator.networked.settings import MicrogridFile, read_file

NEAR = ("632", "633", "645", "646")  # the paper's buses 1 to 4
FAR = ("671", "675", "680", "684", "611", "652")
LENGTHENED = 5
KV = 4.16
TIME_CONSTANT_H = 1 / math.log(10)  # the paper's alpha of 0.9 an hour
OUTSIDE_F = 81 + 10 * np.cos((np.arange(24) + 0.5 - 15) / 12 * np.pi)


def neighbourhood(events: list[dict[str, Any]], homes_a_bus: int = 10, seed: int = 0) -> Microgrid:
    """Costs are in the paper's units of utility. Outside events the voltage has no limit to speak of."""
    campus, document = read_file(example("campus"))
    assert campus.network and campus.network.lines
    lines = [
        each.model_copy(update={"r_ohm": LENGTHENED * each.r_ohm, "x_ohm": LENGTHENED * each.x_ohm})
        for each in campus.network.lines
    ]
    random = np.random.default_rng(seed)
    keys = {
        "name": "neighbourhood",
        "timezone": campus.timezone,
        "network": {"base_kv": KV, "lines": lines},
        "voltage": {"min_pu": 0.7, "margin_pu": 0.0001},
        "loss_cost": 0.01,
        "typical_price": 30,
        "events": events,
        "devices": {
            f"{bus}-{number}": {"kind": "household", "bus": bus, "appliances": _appliances(random)}
            for bus in NEAR + FAR
            for number in range(homes_a_bus)
        },
    }
    return Microgrid.of(MicrogridFile.model_validate(keys), document)


def _appliances(random: np.random.Generator) -> dict[str, dict[str, Any]]:
    def between(low: float, high: float) -> float:
        return float(random.uniform(low, high))

    def deferrable(kw: float, hours: tuple[int, int], least_kwh: float, most_kwh: float) -> dict[str, Any]:
        # The paper prices a kWh that is moved at the number of its hour.
        times = {"earliest": f"{hours[0]}:00", "deadline": f"{hours[1]}:00"}
        costs = {"value_per_kwh": between(20, 40), "move_cost": hours[0], "delay_cost": 1}
        return {"rated_kw": kw, "min_kwh": least_kwh, "energy_kwh": most_kwh, **times, **costs}

    def interruptible(kw: float, demand_kw: list[float], min_share: float) -> dict[str, Any]:
        return {
            "rated_kw": kw,
            "demand_kw": demand_kw,
            "min_share": min_share,
            "quadratic_cost": between(40, 80),
        }

    arrives = int(random.integers(17, 20))
    washes, lit_kw = int(random.integers(arrives, 21)), between(0.5, 1)
    appliances = {
        "air_conditioner": {
            "rated_kw": 4,
            "ambient_c": _celsius(OUTSIDE_F).tolist(),
            "c_per_kwh": between(-8, -5) / 1.8 / (0.9 * TIME_CONSTANT_H),
            "time_constant": f"{TIME_CONSTANT_H:.6f}h",
            "min_c": _celsius(70),
            "comfort_c": _celsius(between(73, 76)),
            "max_c": _celsius(79),
            "discomfort_cost": between(1, 3) * 1.8**2,
        },
        "ev": deferrable(3, (arrives, 6), between(15, 18), between(20, 24)),
        "washer": deferrable(0.7, (washes, washes + 2), between(0.6, 0.8), between(0.9, 1.2)),
        "dryer": deferrable(5, (washes + 2, 1), between(4, 5), between(7.5, 10)),
        "lighting": interruptible(1, [lit_kw * (not 8 <= hour < 19) for hour in range(24)], 0.5 / lit_kw),
        "plug": interruptible(0.5, random.uniform(0, 0.5, 24).tolist(), 0),
    }
    return {
        kind: {"kind": kind, "power_factor": between(0.8, 0.9), **keys} for kind, keys in appliances.items()
    }


def _celsius(fahrenheit: Any) -> Any:
    return (fahrenheit - 32) / 1.8
