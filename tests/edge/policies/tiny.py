"""Devices for cases that are worked out on paper. Steps are hours, so kW and kWh are the same numbers."""

import pytest

from edge.policies.needs import Need

CHARGER = {"kind": "charger", "phases": ["L1"], "max_current_a": 40, "voltage_v": 250}  # 10 kW
PV = {"kind": "pv", "rated_kw": 10}


def battery(kwh=10, soc=0.0, kw=10, **keys):
    return {
        "kind": "battery",
        "capacity_kwh": kwh,
        "max_charge_kw": kw,
        "max_discharge_kw": kw,
        "soc_initial": soc,
    } | keys


def load(kind, rated_kw=4, **keys):
    return {"kind": f"{kind}_load", "rated_kw": rated_kw} | keys


def need(start_h, end_h, kwh, max_kw=10, **keys):
    return Need(start_h * 3600, end_h * 3600, kwh, max_kw, **keys)


def near(expected, within=0.01):
    return pytest.approx(expected, abs=within)
