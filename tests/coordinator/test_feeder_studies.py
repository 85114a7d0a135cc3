import math
import re

import pytest

from coordinator.cluster import dask_client
from coordinator.runs import Runs
from coordinator.simulation import inputs
from coordinator.simulation.month import month_of
from coordinator.studies import feeder_storage, grid_services


@pytest.fixture
def small_feeder(monkeypatch):
    monkeypatch.setattr(inputs, "network", lambda data, name: inputs.made_up_feeder(6))
    yield
    month_of.cache_clear()


def test_the_storage_study_gives_its_table_and_resumes(small_feeder, tmp_path, capsys):
    size = feeder_storage.Size(6, 24, 1, 200, (24,), (24,))
    found = feeder_storage.study(None, size, Runs(0, tmp_path))
    rows = {row.what: row for row in found.rows}
    assert rows["highest PV share: following, delay 24 h"].paper == 40
    assert all(math.isfinite(row.ours) for row in found.rows)
    assert rows["largest cone gap"].ours < 0.1
    next(tmp_path.iterdir()).write_text('{"version": 1, "jo')
    capsys.readouterr()
    assert feeder_storage.study(None, size, Runs(0, tmp_path)) == found
    assert re.findall(r"(\d+) simulations to run", capsys.readouterr().err) == ["1"]


def test_the_services_study_compares_four_controllers(small_feeder):
    found = grid_services.study(None, grid_services.Size(24, 24, 1, 1200, (0.3,), ()), Runs())
    rows = {row.what: row.ours for row in found.rows}
    for name in grid_services.CONTROLLERS:
        parts = sum(rows[f"{name}: {key}"] for key in grid_services.INCOMES)
        assert rows[f"{name}: profit"] == pytest.approx(parts)
    assert rows["proposed: regulation"] + rows["proposed: ramps"] > 0
    assert rows["perfect foresight: voltage deviation"] == 0


def test_runs_spread_over_dask_and_keep_their_order(tmp_path):
    pytest.importorskip("distributed")
    jobs = [(("square", float(each**2)),) for each in range(5)]
    with dask_client(processes=False) as client:
        assert Runs(0, tmp_path, client).map(dict, jobs) == [dict(job) for job in jobs]
    assert len(list(tmp_path.iterdir())) == 5


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (("day-ahead", "--seed", 1), "is one run"),
        (("feeder-storage", "--seed", -1), "--seed"),
        (("feeder-storage", "--data", "."), "sce47 is missing"),
        (("grid-services", "--data", "."), "case_ieee123.m is missing"),
    ],
)
def test_bad_flags_are_named(edgewatt, arguments, text):
    status, _, err = edgewatt("study", *arguments)
    assert status == 2
    assert text in err
