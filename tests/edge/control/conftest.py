import math

import pytest

from edge.control.view import BatteryView, PvView, View
from edge.devices.fleet import BatteryRange
from edge.policies import BatteryState
from edge.site.schema import Site


@pytest.fixture(scope="session")
def view_of():
    """A site of 10 kW, lossless batteries and 20 kW PV inverters. Batteries are given as their ranges."""

    def make(load_kw, batteries=((-10, 10),), suns_kw=(0,), limits_kw=(30, 30), hidden=False, **sections):
        battery = {"kind": "battery", "capacity_kwh": 20, "max_charge_kw": 10, "max_discharge_kw": 10}
        battery |= {"charge_efficiency": 1, "discharge_efficiency": 1}
        devices = {f"b{index}": battery for index in range(len(batteries))}
        devices |= {f"pv{index}": {"kind": "pv", "rated_kw": 20} for index in range(len(suns_kw))}
        grid = {"import_limit_kw": limits_kw[0], "export_limit_kw": limits_kw[1]}
        site = Site.model_validate(
            {"name": "s", "grid": grid, "devices": devices | {"m": {"kind": "meter"}}} | sections
        )
        view = View(site, 0.0, site.grid.range_kw, load_kw=load_kw, slow_load_kw=load_kw)
        for index, (low, high) in enumerate(batteries):
            state = BatteryState(0.5, 10, 10)
            view.batteries[f"b{index}"] = BatteryView(
                0.0, math.inf, False, state, BatteryRange(low, high), 8.0
            )
        for index, kw in enumerate(suns_kw):
            view.pvs[f"pv{index}"] = PvView(-kw, math.inf, False, kw, hidden)
        return view

    return make
