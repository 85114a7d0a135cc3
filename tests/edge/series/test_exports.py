import json
from datetime import datetime

import pytest

from tests.edge.series.more_portals import MORE_PORTALS
from tests.edge.series.portals import PORTALS

MADE_UP = PORTALS | MORE_PORTALS
REAL = {
    "aemo_price_and_demand.csv": "--unit AUD/MWh --timezone +10:00",
    "caiso_oasis_dam_lmp.csv": "--column MW --unit USD/MWh --where LMP_TYPE=LMP --where NODE=NP15SLAK_5_N001",
    "enphase_custom_report.csv": "--timezone Europe/Amsterdam",
    "entsoe_day_ahead_de_lu.csv": "",
    "fluvius_quarter_hours.csv": "--timezone Europe/Brussels",
    "home_assistant_history.csv": "--unit kWh",
    "octopus_consumption.csv": "",
    "pge_green_button.csv": "--timezone America/Los_Angeles",
    "sma_inverter_5min.csv": "--column Metering.TotWhOut --timezone Europe/Amsterdam",
    "smard_day_ahead.csv": "--column Deutschland/Luxemburg --timezone Europe/Berlin",
}


@pytest.mark.parametrize("name", REAL)
def test_a_real_export_gives_its_known_answer(described, shared, name):
    folder = shared / "data" / "exports"
    expected = json.loads((folder / "expected.json").read_text())[name]
    found = described(folder / name, *REAL[name].split())
    keys = {"first_start": "first_start_utc", "last_start": "last_start_utc", "missing": "missing_intervals"}
    for key in ("first_start", "last_start", "step_minutes", "intervals", "missing", "column"):
        assert found[key] == expected[keys.get(key, key)], key
    total = "sum_kwh" if "sum_kwh" in expected else "mean_price_per_kwh"
    assert found[total] == pytest.approx(expected[total], rel=2e-6)
    for column in found["columns"]:
        if (key := column["read_as"] and column["read_as"].replace("_kw", "_sum_kwh")) in expected:
            assert column["sum_kwh"] == pytest.approx(expected[key])


@pytest.mark.parametrize("season", [0, 1])
@pytest.mark.parametrize("name", MADE_UP)
def test_a_made_up_export_gives_back_every_interval(described, tmp_path, name, season):
    portal = MADE_UP[name]
    rows = portal.intervals(season)[:-1]
    flags = portal.flags.replace("ZONE", f"--timezone {portal.zone}").split()
    found = described(portal.file(season), *flags, "--out", tmp_path / "plain.csv")
    assert datetime.fromisoformat(found["first_start"]).timestamp() == rows[0].start.timestamp()
    assert (found["step_minutes"], found["intervals"], found["missing"]) == (portal.minutes, len(rows), 0)
    header, *lines = (line.split(",") for line in (tmp_path / "plain.csv").read_text().splitlines())
    place = header.index("load_kw") if "load_kw" in header else 1
    expected = [row.kwh if portal.is_price else row.watts / 1000 for row in rows]
    assert [float(line[place]) for line in lines] == pytest.approx(expected, abs=1e-6)
