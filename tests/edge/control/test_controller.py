"""The controller alone, on snapshots that are written out."""

import math
from itertools import pairwise

import pytest

from edge.control import Controller
from edge.devices import Reading, Snapshot
from edge.site.schema import Site

BATTERY = {"kind": "battery", "capacity_kwh": 20, "max_charge_kw": 10, "max_discharge_kw": 10, "max_kva": 10}
IDLE = Reading(kw=0.0, soc=0.5, kvar=0.0)


def setpoints(name, device, readings, **grid):
    """Each of `readings` is the meter's and the device's, in one cycle."""
    devices = {name: device, "main": {"kind": "meter"}}
    controller = Controller(Site.model_validate({"name": "s", "grid": grid, "devices": devices}), None)
    snapshots = (Snapshot(1e9 + at, {"main": meter, name: own}) for at, (meter, own) in enumerate(readings))
    return [controller.step(snapshot).setpoints[name] for snapshot in snapshots]


@pytest.mark.parametrize("bad", [math.nan, math.inf])
@pytest.mark.parametrize("by_meter", [True, False])
def test_a_reactive_power_that_is_no_number_leaves_no_trace(bad, by_meter):
    good = (Reading(kw=0.0, kvar=3.0), IDLE)
    odd = (Reading(kw=0.0, kvar=bad), IDLE) if by_meter else (good[0], Reading(kw=0.0, soc=0.5, kvar=bad))
    found = setpoints("store", BATTERY, [odd, good, good], reactive_price_per_kvarh=0.02)
    assert math.isfinite(found[0].kvar) and found[-1].kvar == pytest.approx(-3)


def test_a_demand_that_is_no_number_does_not_lift_the_import_limit():
    readings = [(Reading(kw=10.0), Reading(kw=10.0, available_kw=math.nan))]
    (found,) = setpoints("lamp", {"kind": "curtailable_load", "rated_kw": 10}, readings, import_limit_kw=4)
    assert (found.kw, found.limit) == (pytest.approx(4, abs=0.05), "import limit")


def test_a_generator_keeps_its_apparent_power():
    generator = {"kind": "generator", "rated_kw": 10, "max_kva": 6, "cost_per_kwh": 0.3}
    (found,) = setpoints("diesel", generator, [(Reading(kw=20.0), Reading(kw=0.0))], import_limit_kw=10)
    assert found.kw == -6


def test_reactive_setpoints_keep_to_the_budget_of_writes():
    link = {"protocol": "sunspec", "host": "127.0.0.1", "writes_per_day": 72}
    readings = [(Reading(kw=0.0, kvar=0.3 * at), IDLE) for at in range(25)]
    found = setpoints("store", BATTERY | {"link": link}, readings, reactive_price_per_kvarh=0.02)
    assert 1 + sum((a.kw, a.kvar) != (b.kw, b.kvar) for a, b in pairwise(found)) == 72 / 24
