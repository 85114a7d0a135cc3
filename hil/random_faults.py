"""Seeded scenarios: imperfect devices, steps in load and sun, and faults of every kind, overlapping."""

import math
import random
from pathlib import Path
from typing import Any, get_args

from edge.site.loader import load_site
from edge.site.schema import Site
from hil.scenario import DeviceFaultName, Scenario, WireFaultName

STORM_S = 240  # every fault is over by then
RECOVERY_S = 45
DURATION_S = 300


def random_scenario(site_path: Path, seed: int, *, on_wires: bool = False) -> Scenario:
    """It checks that no limit is violated, and that the controller ends on its plan."""
    dice, site = random.Random(seed), load_site(site_path)
    devices = {name: _traits(dice, site, name) for name in site.devices}
    for traits in devices.values():
        traits |= {"protocol": dice.choice(["sunspec", "mqtt", "opcua"]), "timeout": "250ms"}
        if not on_wires:
            traits["protocol"] = "direct"
    has_broker = any(traits["protocol"] == "mqtt" for traits in devices.values())
    events = [_disturbance(dice, site) for _ in range(dice.randint(4, 10))]
    events += [_fault(dice, site, has_broker) for _ in range(dice.randint(2, 6))]
    for event in events:
        at_s = dice.randrange(STORM_S - 5)
        event |= {"at": f"{at_s}s", "for": f"{min(dice.choice([2, 8, 25, 50, 100]), STORM_S - at_s)}s"}
    return Scenario.model_validate(
        {
            "name": f"{site.name}, seed {seed}",
            "site": str(site_path),
            "start": f"2025-06-{dice.randint(10, 28)}T{dice.randrange(24):02}:{dice.randrange(60):02}",
            "duration": f"{DURATION_S}s",
            "seed": seed,
            "devices": devices,
            "events": events,
            "checks": [
                {"check": "no_violation"},
                {"check": "mode", "mode": "mpc", "from": f"{STORM_S + RECOVERY_S}s"},
            ],
        }
    )


def _traits(dice: random.Random, site: Site, name: str) -> dict[str, Any]:
    traits: dict[str, Any] = {
        "delay": f"{dice.choice([0, 0, 1, 2, 3])}s",
        "noise_kw": dice.choice([0.0002, 0.001]) * site.scale_kw,
    }
    if device := (site.batteries | site.pvs).get(name):
        traits["resolution_kw"] = dice.choice([0, 0.001, 0.004]) * device.rated_kw
        traits["ramp_kw_per_s"] = dice.choice([0.2, 0.5, 10]) * device.rated_kw
    if battery := site.batteries.get(name):
        ends = (battery.soc_min + 0.003, battery.soc_max - 0.003)
        traits["soc"] = dice.choice([*ends, dice.uniform(*ends), dice.uniform(*ends)])
    if name in site.pvs:
        traits |= {"sleeps_at_night": dice.random() < 0.5, "reports_available": dice.random() < 0.3}
    return traits


def _disturbance(dice: random.Random, site: Site) -> dict[str, Any]:
    import_kw = site.grid.range_kw[1] if math.isfinite(site.grid.range_kw[1]) else site.scale_kw
    storage_kw = sum(battery.max_discharge_kw for battery in site.batteries.values())
    if dice.random() < 0.6:
        return {"load_kw": dice.choice([0.05 * import_kw, import_kw + dice.uniform(-0.3, 1.1) * storage_kw])}
    return {"pv_kw": dice.choice([0, dice.random(), 1]) * sum(pv.rated_kw for pv in site.pvs.values())}


def _fault(dice: random.Random, site: Site, has_broker: bool) -> dict[str, Any]:
    if dice.random() < 0.65:
        fault = dice.choice(get_args(WireFaultName) + get_args(DeviceFaultName))
        return {"device": dice.choice(list(site.devices)), "fault": fault, "delay": "400ms"}
    faults = ["controller_crash", "controller_stop", "solver_fails"]
    faults += ["broker_down"] * has_broker + ["no_prices"] * (site.tariff is None)
    choices: list[dict[str, Any]] = [{"fault": fault} for fault in faults]
    choices += [{dice.choice(["clock_forward", "clock_back"]): f"{dice.choice([1, 30, 9000])}h"}]
    choices += [{"import_limit_kw": 0.6 * site.grid.import_limit_kw}] if site.grid.import_limit_kw else []
    choices += [
        {
            "device": name,
            dice.choice(["max_charge_kw", "max_discharge_kw"]): dice.choice([0, 0.3]) * each.rated_kw,
        }
        for name, each in site.batteries.items()
    ]
    return dice.choice(choices)
