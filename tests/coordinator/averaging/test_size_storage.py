import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

EXAMPLE = Path(__file__).parents[3] / "configs" / "feeders" / "wind_ring"


@pytest.fixture
def ring(tmp_path):
    """Writes the example again, with some sections replaced."""
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)

    def write(**sections):
        document = yaml.safe_load((EXAMPLE / "averaging.yaml").read_text()) | sections
        (tmp_path / "averaging.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
        return tmp_path / "averaging.yaml"

    return write


def test_the_example_says_where_storage_pays(edgewatt):
    status, out, _ = edgewatt("size-storage", EXAMPLE / "averaging.yaml", "--windows", 12, "--json")
    found = json.loads(out)
    buses = {each["bus"]: each for each in found["buses"]}
    assert status == 0 and list(buses) == ["station", "mill", "ridge", "coast"]
    assert max(buses, key=lambda name: buses[name]["new_kwh"]) == "coast"  # behind the weak line
    assert buses["coast"]["break_even_per_kwh"] == pytest.approx(600, rel=1e-3)
    assert [each["line"] for each in found["congested"]] == ["mill to coast"]
    assert len(found["replays"]) == 4 and found["saving_per_year"] > 0


def test_a_square_wave_gets_the_size_that_a_pencil_gives(edgewatt, ring, tmp_path):
    """Two buses share what is left of 100 kW, for half an hour each way, and the store starts empty."""
    rows = [f"2024-01-01T{at // 2:02}:{at % 2 * 30:02}Z,{0.3 - 0.2 * (at % 2):.1f}" for at in range(6)]
    (tmp_path / "farm.csv").write_text("\n".join(["time,output (MW)", *rows]))
    path = ring(
        step="30min",
        imbalance={"price": 0.1, "at_kw": 100},
        storage={"cost_per_kwh": 438, "life_years": 1, "wear": 0.5, "soc": 0, "max_kwh": 0},
        buses={"coast": {"wind": {"file": "farm.csv"}, "max_kwh": 1000}},
    )
    # An hour costs 0.001 ((100 - u)² / 4 + u² / 4) + 0.05 u / 2, which is least at u = 25 kW.
    found = json.loads(edgewatt("size-storage", path, "--json")[1])
    assert found["buses"][0]["new_kwh"] == pytest.approx(12.5, rel=1e-5)
    assert found["saving_per_year"] == pytest.approx(8760 * (2.5 - 1.5625 - 0.625), rel=1e-4)
    assert "12.5 kWh for 5,475" in edgewatt("size-storage", path)[1]


def test_dear_storage_pays_nowhere(edgewatt, ring):
    status, out, _ = edgewatt("size-storage", ring(storage={"cost_per_kwh": 1e6}), "--windows", 2)
    assert status == 0 and "pays at no bus" in out


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"version": 2}, "Upgrade edgewatt"),
        ({"buses": {"moon": {}}}, "feeds no bus moon"),
        ({"buses": {"mill": {}}}, "no bus has a series"),
        ({"buses": {"mill": {"wind": {"file": "absent.csv"}}}}, "buses.mill.wind"),
        ({"buses": {"mill": {"wind": {"file": "wind.csv", "column": "x"}}}}, "is not a column"),
        ({"lines": [{"between": ["town", "coast"], "limit_kw": 1}]}, "no line with an impedance joins"),
        ({"window": "7min"}, "whole steps"),
        ({"window": "4min", "step": "1min"}, "nothing varies"),
        ({"window": "3d", "step": "1h"}, "share no whole window"),
        ({"unrated_limit_kw": 10}, "overload a line"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(edgewatt, ring, sections, message):
    status, out, err = edgewatt("size-storage", ring(**sections), "--windows", 1)
    assert (status, out) == (2, "") and message in err


def test_live_it_answers_each_line_and_idles_on_a_bad_one(edgewatt, ring, monkeypatch):
    forecast = {"ridge": [-2000] * 12, "coast": np.linspace(-1000, -1100, 12).tolist()}
    half = {"stored_kwh": {"mill": 25}}
    lines = [
        half,
        half | {"forecast_kw": forecast},
        half | {"net_kw": {"ridge": -1000}},
        {"stored_kwh": {"mill": 1}, "net_kw": {"ridge": -1000}},
        {"stored_kwh": {"mill": None}, "net_kw": {"ridge": -1000}},
        half | {"net_kw": {"moon": 1}},
        half | {"version": 2},
        "{",
        *[half] * 6,
    ]
    text = "\n".join(each if isinstance(each, str) else json.dumps(each) for each in lines)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    answers = [json.loads(line) for line in edgewatt("size-storage", ring(), "--live")[1].splitlines()]
    assert [at for at, each in enumerate(answers) if "error" in each] == [0, 5, 6, 7, 13]
    assert all(each["storage_kw"] == {"mill": 0} for each in answers if "error" in each)
    # At its c-rate, then with the last kWh, then not at all: its charge is unknown.
    assert [each["storage_kw"]["mill"] for each in answers[2:5]] == [-200, -12, 0]
    assert answers[1]["dispatch_kw"] == 7500 - 2000 - 1050 and answers[12]["step"] == 11
