"""The site of Wang, O'Neill and Kamath, section V. The paper gives none of its cost weights."""

from coordinator.hourly import CALIFORNIA
from edge.site.schema import Site

STEP_S, STEPS = 900.0, 96
PV_KW, CAR_KW, EFFICIENCY = 1200.0, 7.2, 0.85
CHARGERS = tuple(f"ev{number:02}" for number in range(1, 21))
FINAL_SOC = 0.5


def microgrid(load_kw: float) -> Site:
    """`load_kw` is the building's highest."""
    battery = {
        "kind": "battery",
        "capacity_kwh": 3000,
        "max_charge_kw": 500,
        "max_discharge_kw": 500,
        "charge_efficiency": EFFICIENCY,
        "discharge_efficiency": EFFICIENCY,
        "self_discharge_per_day": 0.1,
        "soc_min": 0.2,
        "soc_max": 0.9,
        "wear_cost_per_kwh": 0.01,
        "stress": {"cycling_cost": 1e-4},
    }
    charger = {
        "kind": "charger",
        "phases": ["L1"],
        "voltage_v": 240,
        "max_current_a": CAR_KW / 0.24,
        "max_discharge_kw": CAR_KW,
        "discharge_cost_per_kwh": 0.02,
    }
    building = {"kind": "curtailable_load", "rated_kw": load_kw, "min_share": 0.5}
    smoothing = {"range_cost": 0.01, "slope_cost": 1e-3, "curvature_cost": 1e-5, "damping_cost": 1e-6}
    return Site.model_validate(
        {
            "name": "microgrid",
            "timezone": CALIFORNIA.key,
            "currency": "USD",
            "grid": {"import_limit_kw": 200, "export_limit_kw": 200, "smoothing": smoothing},
            "control": {"solve_deadline": "600s"},
            "devices": {
                "battery": battery,
                "pv": {"kind": "pv", "rated_kw": PV_KW, "curtailment_cost": 1e-5},
                "building": building | {"value_per_kwh": 0.1, "quadratic_cost": 1e-3},
                "main": {"kind": "meter"},
            }
            | dict.fromkeys(CHARGERS, charger),
        }
    )
