from functools import cache

import numpy as np
import pytest

from coordinator.shards import built_solver
from edge.policies import BatteryState, Situation
from edge.site.schema import Site

HOURS = np.arange(24)


@pytest.fixture(scope="session")
def solvers():
    return cache(built_solver)


@pytest.fixture
def hourly():
    """A site with the given devices, and a day with a noon of sun and a dear evening."""

    def make(devices, *, load=8.0, export=0.05, **sections):
        devices = devices | {"main": {"kind": "meter"}}
        site = Site.model_validate(
            {"name": "test", "horizon": {"step": "1h"}, "policy": "admm", "devices": devices} | sections
        )
        sun = np.clip(np.cos((HOURS - 12.5) / 4), 0, None) * (abs(HOURS - 12) < 8)
        situation = Situation(
            0.0,
            3600.0,
            load * (1 + 0.3 * np.sin(HOURS)),
            {name: pv.rated_kw * sun for name, pv in site.pvs.items()},
            0.2 + 0.01 * np.cos(HOURS) + 0.2 * (abs(HOURS - 19) < 3),
            np.zeros(24) + export,
            {
                n: BatteryState(0.5, each.max_charge_kw, each.max_discharge_kw)
                for n, each in site.batteries.items()
            },
        )
        return site, situation

    return make
