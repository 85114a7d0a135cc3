from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.site.tariff import Tariff

BERLIN = ZoneInfo("Europe/Berlin")
DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def tariff(*periods):
    return Tariff.model_validate({"import_price": 3, "export_price": 1, "periods": periods})


def midnight(day):
    return datetime.fromisoformat(day).replace(tzinfo=BERLIN).timestamp()


@pytest.mark.parametrize(
    ("day", "hourly"),
    [
        ("2024-03-31", [3, 3, 2] + [3] * 20),
        ("2024-06-19", [3, 3, 2, 2] + [3] * 20),
        ("2024-10-27", [3, 3, 2, 2, 2] + [3] * 20),
    ],
)
def test_fault_1_periods_follow_the_local_clock_on_days_of_23_and_25_hours(day, hourly):
    night = tariff({"from": "02:00", "to": "04:00", "import_price": 2})
    bought, sold = night.prices(midnight(day), 3600, len(hourly), BERLIN)
    assert (bought.tolist(), set(sold)) == (hourly, {1})


def test_a_period_runs_past_midnight_a_later_one_wins_and_a_step_takes_the_mean():
    prices = tariff(
        {"from": "23:00", "to": "02:00", "days": ["sun"], "import_price": 2},
        {"from": "00:30", "to": "01:00", "import_price": 0, "export_price": 0},
    ).prices(midnight("2024-06-17") - 7200, 3600, 5, BERLIN)
    assert np.array(prices).tolist() == [[3, 2, 1, 2, 3], [1, 1, 0.5, 1, 1]]


@given(
    change=st.sampled_from(
        [
            ("Europe/Berlin", "2024-03-31"),
            ("America/Santiago", "2024-04-07"),  # at midnight
            ("Australia/Lord_Howe", "2024-10-06"),  # by half an hour
            ("America/St_Johns", "2024-11-03"),
            ("Asia/Kathmandu", "2024-01-01"),
        ]
    ),
    start=st.integers(0, 1439),
    length=st.integers(1, 1439),
    days=st.sets(st.integers(0, 6), min_size=1),
    step_minutes=st.sampled_from([5, 15, 60]),
)
def test_prices_agree_with_a_walk_along_the_local_clock(change, start, length, days, step_minutes):
    zone, first, end = ZoneInfo(change[0]), midnight(change[1]) - 43200, (start + length) % 1440
    period = {"from": f"{start // 60}:{start % 60:02}", "to": f"{end // 60}:{end % 60:02}", "import_price": 2}
    by_minute = []
    for minute in range(2 * 1440):
        local = datetime.fromtimestamp(first + 60 * minute, zone)
        since = local.hour * 60 + local.minute - start
        by_minute.append(2 if since % 1440 < length and (local.weekday() - (since < 0)) % 7 in days else 3)
    expected = np.reshape(by_minute, (-1, step_minutes)).mean(axis=1)
    chosen = tariff(period | {"days": [DAYS[day] for day in days]})
    assert chosen.prices(first, 60 * step_minutes, len(expected), zone)[0] == pytest.approx(expected)
