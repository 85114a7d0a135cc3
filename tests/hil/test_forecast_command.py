import argparse
import json

import pytest

from edge.errors import InputError
from edge.series.series import iso
from hil.cli.forecast import FORECAST

START = 20_000 * 86400


@pytest.fixture
def forecast(tmp_path, capsys):
    """Ten days of a load that is one kW higher each day, with a gap, and a steady wind."""
    site, series = tmp_path / "site.yaml", tmp_path / "series.csv"
    devices = "{main: {kind: meter}, mill: {kind: wind, rated_kw: 5}}"
    site.write_text(f"name: test\nhorizon: {{step: 1h}}\nforecast: {{load: arima}}\ndevices: {devices}\n")
    rows = [f"{iso(START + hour * 3600)},{hour // 24},3\n" for hour in range(240) if hour != 30]

    def run(*flags, header="time,load_kw,wind_kw"):
        series.write_text(f"{header}\n{''.join(rows)}")
        parser = argparse.ArgumentParser()
        FORECAST.configure(parser)
        assert FORECAST.run(parser.parse_args([str(site), "--series", str(series), *flags])) == 0
        return capsys.readouterr().out

    return run


def test_persistence_is_scored_as_a_day_behind(forecast):
    document = json.loads(forecast("--start", iso(START + 4 * 86400), "--days", "3", "--json"))
    scores = {(row["column"], row["forecaster"]): row for row in document["scores"]}
    found = scores["load_kw", "persistence"]
    assert (found["forecasts"], found["mae_kw"], found["bias_kw"], found["energy_mae_kwh"]) == (72, 1, -1, 23)
    assert scores["wind_kw", "adaptive"]["mae_kw"] == pytest.approx(0, abs=1e-6)
    assert [key for key, row in scores.items() if row["in_use"]] == [
        ("load_kw", "arima"),
        ("wind_kw", "adaptive"),
    ]


def test_the_table_covers_the_last_days(forecast):
    text = forecast("--days", "2")
    assert "arima *" in text and f"from {iso(START + 8 * 86400)} to {iso(START + 10 * 86400)}" in text


@pytest.mark.parametrize(
    ("flags", "header", "cause"),
    [
        (["--start", "2001-01-01T00:00"], "time,load_kw,wind_kw", "--start: .* covers"),
        (["--days", "0"], "time,load_kw,wind_kw", "--days: 0 is not"),
        ([], "time,import_price,export_price", "has no .*load_kw"),
    ],
)
def test_bad_input_is_explained(forecast, flags, header, cause):
    with pytest.raises(InputError, match=cause):
        forecast(*flags, header=header)
