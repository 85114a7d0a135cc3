from dataclasses import replace

import numpy as np
import pytest

from coordinator.microgrid.record import VISITS, read_record
from coordinator.microgrid.simulation import FIRST, Outlook, simulate
from coordinator.microgrid.site import CAR_KW, STEPS, microgrid
from coordinator.studies.microgrid_admm import findings
from coordinator.study_page import study_page
from edge.errors import InputError
from edge.policies import Plan


class Plain:
    """Cars charge at once, the battery rests, and a tenth of the sun is spilt."""

    def plan(self, site, ahead):
        kw = {"battery": 0 * ahead.load_kw, "pv": -0.9 * ahead.pv_kw["pv"], **ahead.demand_kw}
        for name, needs in ahead.needs.items():
            kwh = sum(need.kwh for need in needs if need.start <= ahead.start)
            kw[name] = np.full(STEPS, min(4 * kwh, CAR_KW))
        return Plan(ahead, kw, {})


@pytest.fixture(scope="module")
def record():
    return read_record(None, 1)


def test_the_accounts_of_a_plain_controller(record):
    site, day = microgrid(float(record.load_kw.max())), np.s_[FIRST : FIRST + STEPS]
    outcome = simulate(site, record, Plain(), STEPS, prescient=True)
    today = [v for each in record.visits.values() for v in each if 0 <= v.arrival - record.start < 86400]
    net_kwh = (record.load_kw[day] - 0.9 * record.pv_kw[day]).sum() / 4
    assert outcome.course.grid_kw.sum() / 4 == pytest.approx(net_kwh + sum(each.kwh for each in today))
    assert outcome.pv_curtailed_kwh == pytest.approx(record.pv_kw[day].sum() / 40)
    assert (outcome.load_curtailed_kwh, outcome.shortfall_kwh) == pytest.approx((0, 0), abs=1e-9)

    dearer = replace(outcome, bill=outcome.bill + 0.02 * abs(outcome.total_cost))
    found = findings(record, {"prescient": outcome, "central": outcome, "ADMM": dearer}, [], measured=False)
    assert [row.ours for row in found.rows if row.unit == "%"] == pytest.approx([2, 0, 2])
    assert study_page(found, ["<"]).count("<figure>") == len(found.plots) == 7


def test_a_controller_that_forecasts_cannot_see_ahead(record):
    site, later = microgrid(1000.0), np.arange(len(record.pv_kw)) > FIRST
    past = {name: [v for v in each if v.arrival <= record.start] for name, each in record.visits.items()}
    other = replace(record, load_kw=record.load_kw + later, pv_kw=record.pv_kw * ~later, visits=past)
    one, two = (Outlook(site, each, prescient=False).situation(0, 0.5) for each in (record, other))
    assert np.array_equal(one.pv_kw["pv"], two.pv_kw["pv"]) and one.needs == two.needs
    assert np.array_equal(one.demand_kw["building"], two.demand_kw["building"])
    assert all(need.expected for needs in one.needs.values() for need in needs) and any(one.needs.values())


def test_a_bad_visit_is_located(shared, tmp_path):
    for name in ("sites", "prices"):
        (tmp_path / name).symlink_to(shared / "data" / name)
    (tmp_path / VISITS).parent.mkdir()
    (tmp_path / VISITS).write_text("arrival,departure,energy_kwh,station\n2019-05-01,2019-05-02,nan,x\n")
    with pytest.raises(InputError, match=r"csv:2: nan is not an energy"):
        read_record(tmp_path, 3)
