import pytest

from edge.site.loader import load_site
from hil.plant import Plant, Traits


def plant_of(path, **traits):
    return Plant(load_site(path), {name: Traits(**keys) for name, keys in traits.items()})


def test_a_battery_loses_energy_both_ways(sites):
    plant = plant_of(sites / "workshop.yaml")
    battery, stored = plant.batteries["battery"], []
    for kw in (20, -19):
        battery.command(kw)
        plant.advance(3600)
        stored.append(battery.stored_kwh)
    assert stored == pytest.approx([24 + 19, 24 + 19 - 20])


def test_a_device_ramps_rounds_reports_late_and_times_out(sites):
    plant = plant_of(
        sites / "workshop.yaml", battery={"ramp_kw_per_s": 10, "resolution_kw": 5, "delay": "2s"}
    )
    battery, true, reported = plant.batteries["battery"], [], []
    for second in range(8):
        plant.observe(second, 0, 0)
        if second == 0:
            battery.command(27, lease_s=5)
        plant.advance(1)
        true.append(battery.kw)
        reported.append(battery.report.kw)
    assert true == [10, 20, 25, 25, 25, 15, 5, 0]
    assert reported == [0, 0, 0, 10, 20, 25, 25, 25]


def test_a_hybrid_inverter_keeps_its_own_limit(sites):
    plant = plant_of(sites / "home.yaml")
    plant.observe(0, 1, 4)
    plant.batteries["battery"].command(-5)
    plant.advance(1)
    assert (plant.batteries["battery"].kw, plant.grid_kw) == pytest.approx((-1, -4))
