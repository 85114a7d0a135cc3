import pytest

from edge.control.follower import Aim, Offer, follow


def aim(planned_kw, worth, net_kw, buy=0.3, sell=0.1, curtail_to_kw=-30):
    return Aim({"b0": Offer(planned_kw, worth, worth)}, net_kw, buy, sell, curtail_to_kw)


@pytest.mark.parametrize(
    ("plan", "load_kw", "sun_kw", "battery_kw"),
    [
        pytest.param(aim(4, 9.9, 7), 3, 0, 4, id="no surprise keeps to the plan, whatever the worth"),
        pytest.param(aim(-3, 0.2, 0), 5, 0, -5, id="cheap energy covers more load"),
        pytest.param(aim(0, 0.4, 3), 5, 0, 0, id="dear energy is kept for later"),
        pytest.param(aim(0, 0.4, 3), 3, 7, 7, id="more sun is stored where that beats export"),
        pytest.param(aim(0, 0.05, -2), 3, 9, 0, id="and sold where it does not"),
        pytest.param(aim(-8, 0.1, -5), 5, 0, -8, id="at a tie a planned export takes the surprise"),
        pytest.param(aim(-8, 0.1, -5), 9, 0, -9, id="but does not turn into import"),
        pytest.param(aim(6, 0.2, 0), 2, 3, 1, id="less sun is not made up for from the grid"),
        pytest.param(
            aim(0, 0.0, -2, sell=-0.1, curtail_to_kw=0), 3, 9, 4, id="sun that would be curtailed is free"
        ),
    ],
)
def test_a_surprise_goes_where_it_costs_least(view_of, plan, load_kw, sun_kw, battery_kw):
    assert follow(view_of(load_kw, suns_kw=[sun_kw]), plan, {})["b0"].kw == pytest.approx(battery_kw)


def test_the_cheaper_battery_goes_first(view_of):
    plan = Aim({"b0": Offer(0, 0.25, 0.25), "b1": Offer(0, 0.15, 0.15)}, 0, 0.3, 0.1, -30)
    setpoints = follow(view_of(12, batteries=[(-10, 10)] * 2), plan, {})
    assert (setpoints["b0"].kw, setpoints["b1"].kw) == pytest.approx((-2, -10))


def test_a_cap_leaves_room_for_all_that_the_site_could_take(view_of):
    view = view_of(3, suns_kw=[1, 6], limits_kw=(30, 0))
    setpoints = follow(view, Aim.self_consumption(view.site), {})
    assert setpoints["b0"].kw == pytest.approx(4)
    assert setpoints["pv0"].kw + setpoints["pv1"].kw == pytest.approx(-13)
    assert setpoints["pv0"].kw < -1 and setpoints["pv1"].kw < -6


def test_fault_5_a_full_battery_and_a_negative_export_price_curtail_pv(view_of):
    view = view_of(3, batteries=[(-10, 0)], suns_kw=[15])
    cap = follow(view, aim(0, 0, -12, sell=-0.1, curtail_to_kw=0), {})["pv0"]
    assert cap.kw == pytest.approx(-3) and "export price is negative" in cap.reason


def test_the_others_work_around_a_manual_battery(view_of):
    view = view_of(2, batteries=[(-10, 10)] * 2)
    setpoints = follow(view, Aim.self_consumption(view.site), {"b0": 5})
    assert (setpoints["b0"].kw, setpoints["b1"].kw) == pytest.approx((5, -7))
