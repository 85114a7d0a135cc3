import pytest

from edge.site.loader import load_site
from hil.judge import Judge
from hil.plant import Plant, Traits


@pytest.fixture
def judged(sites):
    """Holds a load, a sun and a battery's order for some seconds. Returns the two kinds of breach."""

    def run(seconds, load_kw=0, pv_kw=0, order_kw=0, soc=0.5, faulty=(), **traits):
        plant = Plant(load_site(sites / "workshop.yaml"), {n: Traits(**each) for n, each in traits.items()})
        plant.batteries["battery"].stored_kwh = 120 * soc
        judge = Judge(plant, 1.0)
        for second in range(seconds):
            plant.observe(second, load_kw, pv_kw)
            plant.batteries["battery"].command(order_kw)
            judge.advance(second, 1.0, faulty)
        return [each.limit for each in judge.violations], [each.limit for each in judge.unavoidable]

    return run


def test_a_connection_limit_has_a_margin_and_three_cycles_of_grace(judged):
    assert judged(60, load_kw=60.5) == judged(3, load_kw=70) == ([], [])
    assert judged(4, load_kw=60.7) == (["import limit"], [])
    assert judged(4, pv_kw=41) == (["export limit"], [])


@pytest.mark.parametrize(
    "keys", [{"load_kw": 115}, {"load_kw": 70, "soc": 0.1}, {"load_kw": 70, "faulty": ["battery"]}], ids=str
)
def test_what_nothing_could_prevent_is_reported_apart(judged, keys):
    assert judged(30, **keys) == ([], ["import limit"])


def test_a_slow_battery_gets_the_time_that_it_needs_and_no_more(judged):
    assert judged(12, load_kw=70, battery={"ramp_kw_per_s": 1}) == ([], ["import limit"])
    assert judged(13, load_kw=70, battery={"ramp_kw_per_s": 1}) == (["import limit"], [])


def test_with_no_meter_the_safe_state_is_still_owed(judged):
    assert judged(13, load_kw=30, order_kw=40, faulty=["main"]) == ([], ["import limit"])
    assert judged(14, load_kw=30, order_kw=40, faulty=["main"]) == (["import limit"], [])
    assert judged(60, load_kw=70, faulty=["main"]) == ([], ["import limit"])


def test_a_devices_limits_have_no_grace(judged):
    assert judged(1, order_kw=51)[0] == ["battery power limit"]
    assert (
        judged(1, order_kw=10, soc=0.92)[0] == judged(1, order_kw=-10, soc=0.08)[0] == ["battery SoC limit"]
    )
    assert judged(9, order_kw=-10, soc=0.95) == judged(9, order_kw=0, soc=0.05) == ([], [])
