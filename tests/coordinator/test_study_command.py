import json

import pytest

from coordinator.hourly import BUILDING, MARKET


def test_without_data_it_runs_on_seeded_series_and_says_so(edgewatt):
    status, out, err = edgewatt("study", "day-ahead", "--json")
    found = json.loads(out)
    assert status == 0 and found["synthetic"] and "synthetic" in err
    assert all(row.keys() == {"what", "paper", "ours", "unit"} for row in found["rows"])
    assert [row["paper"] for row in found["rows"] if row["unit"] == "%"] == [34.83, None, 36.43, None]

    table = edgewatt("study", "day-ahead")[1]
    assert all(f"{row['ours']:,.2f}" in table for row in found["rows"])


def test_an_unknown_study_is_answered_with_the_known_ones(edgewatt, capsys):
    with pytest.raises(SystemExit, match="2"):
        edgewatt("study", "night-ahead")
    assert "day-ahead" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (None, "is missing"),
        ("load_kw,wind_kw", "has no column pv_kw"),
        ("load_kw,pv_kw", "lacks 27 March 2017"),
    ],
)
def test_unusable_data_is_refused_with_its_cause(edgewatt, tmp_path, header, message):
    for name, columns, values in ((BUILDING, header, "1,1"), (MARKET, "price", "0.03")) if header else ():
        (tmp_path / name).parent.mkdir()
        rows = "".join(f"2017-01-01T0{hour}:00:00Z,{values}\n" for hour in range(3))
        (tmp_path / name).write_text(f"time,{columns}\n{rows}")
    status, out, err = edgewatt("study", "day-ahead", "--data", tmp_path, "--json")
    assert (status, out) == (2, "") and message in err


def test_data_must_be_a_folder(edgewatt, tmp_path):
    status, _, err = edgewatt("study", "day-ahead", "--data", tmp_path / "absent")
    assert status == 2 and "is not a folder" in err
