"""Single habits of exports, each in a file that is otherwise plain."""

import random
from datetime import UTC, datetime, time, timedelta

import pytest

from edge.errors import InputError

STEP = timedelta(minutes=15)
TIMES = [datetime(2024, 1, 13, tzinfo=UTC) + n * STEP for n in range(192)]
KWH = [wh / 1000 for wh in random.Random(0).choices(range(1, 900), k=len(TIMES))]


def export(header, row):
    return "\n".join([header, *map(row, TIMES, KWH)])


def is_last(start):
    return (start + STEP).time() == time(0)


def stamped(form):
    return export("Date,kWh", lambda t, kwh: f'"{t:{form}}",{kwh}')


def clocked(name, clock):
    return export(f"Date,{name},kWh", lambda t, kwh: f"{t:%Y-%m-%d},{clock(t)},{kwh}")


SAME = {
    "dashes in the time": stamped("%Y-%m-%d-%H-%M-%S"),
    "underscores": stamped("%Y_%m_%d_%H_%M"),
    "the year last": stamped("%a %b %d %H:%M:%S UTC %Y"),
    "a zone spelt out": stamped("%a %b %d %Y %H:%M:%S GMT+0000 (Coordinated Universal Time)"),
    "parts of a day": clocked("Time", lambda t: (t.hour * 60 + t.minute) / 1440),
    "decimal hours": clocked("Hour", lambda t: t.hour + t.minute / 60),
    "times on day zero": clocked("Time", lambda t: f"1899-12-30 {t:%H:%M:%S}"),
    "a day ends at its own 00:00": clocked("Time", lambda t: f"{t + STEP:%H:%M}"),
    "a day ends at 23:59": clocked("Time", lambda t: "23:59" if is_last(t) else f"{t + STEP:%H:%M}"),
    "a total for each day": clocked("Time", lambda t: f"{t:%H:%M}").replace(
        "\n2024-01-14,00:00", "\n2024-01-13,Total,44\n2024-01-14,00:00"
    ),
    "a total under the header": stamped("%Y-%m-%d %H:%M").replace("kWh", "kWh\nTotal,500"),
    "energy beside its peak": export("Date,Demand (kW),Usage (kWh)", lambda t, kwh: f"{t},{5 * kwh},{kwh}"),
    "kW h in two words": export("Date,Energy (kW h)", lambda t, kwh: f"{t},{kwh}"),
    "k W in two words": export("Date,Load k W", lambda t, kwh: f"{t},{4 * kwh}"),
    "a data frame's index": export("kWh\n,time,value", lambda t, kwh: f"{TIMES.index(t)},{t},{kwh}"),
    "a minus in brackets": export(
        "Date,kWh", lambda t, kwh: f"{t},{kwh + 1:.3f}" if t.minute % 30 else f"{t},({1 - kwh:.3f})"
    ),
}


def summary(found):
    return found["first_start"], found["step_minutes"], found["intervals"], found["sum_kwh"]


PLAIN = ("2024-01-13T00:00:00Z", 15, len(TIMES), pytest.approx(sum(KWH)))


@pytest.mark.parametrize("habit", SAME)
def test_a_habit_changes_nothing(described, habit):
    assert summary(described(SAME[habit], "--timezone", "UTC")) == PLAIN


def test_registers_that_take_turns_are_added_up(described):
    text = export("Date,HT kWh,NT kWh", lambda t, kwh: f"{t},{kwh}," if t.hour > 6 else f"{t},,{kwh}")
    assert summary(described(text, "--column", "HT", "--column", "NT")) == PLAIN


def test_a_counter_loses_its_glitches_and_goes_on_after_a_reset(described):
    readings = [5000 + sum(KWH[:n]) for n in range(len(KWH) + 1)]
    readings[100:] = [each - readings[99] for each in readings[100:]]
    readings[20], readings[40] = 0, 99999
    rows = [f"{TIMES[0] + n * STEP},{each:.3f}" for n, each in enumerate(readings)]
    found = described("\n".join(["Date,kWh", *rows]))
    assert summary(found) == PLAIN
    assert "glitches are bridged (2); the first is line 22" in found["assumed"][1]
    assert "resets start the count again (1); the first is line 102" in found["assumed"][2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (stamped("%Y-%m-%d %H:%M"), "names no time zone. Give --timezone"),
        ("Date,kWh\n01/02/2024 00:00Z,1\n01/02/2024 01:00Z,2", "Give --date-order dmy or --date-order mdy"),
        (export("Date,Value", lambda t, kwh: f"{t},{kwh}"), "unit of 'Value' is not stated. Give --unit"),
        (export("Date,P (kW/h)", lambda t, kwh: f"{t},{kwh}"), "is not stated. Give --unit"),
        (export("Date,P (mW)", lambda t, kwh: f"{t},{kwh}"), "is not stated. Give --unit"),
        (export("Date,A kWh,B kWh", lambda t, kwh: f"{t},{kwh},1"), "ambiguous. Give --column"),
        (export("Date,Meter,kWh", lambda t, kwh: f"{t},a,{kwh}\n{t},b,1"), "--where 'Meter=a'"),
        (export("Date,Wh", lambda t, kwh: f'{t},"{kwh + 1:.3f}"'.replace(".", ",")), "with --decimal point"),
        (export("Date,kWh", lambda t, kwh: f"{t},{TIMES.index(t)}"), "Give --values counter or"),
        ('{"prices": [{}, {"tomorrow": []}]}', "holds no list of times and values"),
        ('<?xml version="1.0"?><feed/>', "is XML or HTML. Export CSV"),
    ],
    ids=lambda value: value[:25],
)
def test_a_doubt_is_named_with_the_flag_that_settles_it(described, text, words):
    with pytest.raises(InputError) as refusal:
        described(text)
    assert words in str(refusal.value)


def test_a_column_for_each_day_is_read_to_the_day_s_last_minute(described):
    rows = [f"{minute // 60:02}:{minute % 60:02},1,2,3" for minute in range(1440)]
    text = "\n".join(["kW,2024-01-13,2024-01-14,2024-01-15", *rows])
    found = described(text, "--timezone", "UTC", "--unit", "kW")
    assert summary(found) == ("2024-01-13T00:00:00Z", 1, 3 * 1440, pytest.approx(24 * 6))


def test_a_list_of_sources_advises_a_key_only_where_a_flag_would_help(described, tmp_path):
    (tmp_path / "sources.yaml").write_text("load_kw: {file: meter.csv}")
    with pytest.raises(InputError, match=r"Check the path.\n.*sources.yaml:1: load_kw: names that file.$"):
        described(tmp_path / "sources.yaml")
    (tmp_path / "meter.csv").write_text(stamped("%Y-%m-%d %H:%M"))
    with pytest.raises(
        InputError, match=r"--timezone.*\n.*sources.yaml:1: load_kw: write such a flag as a key"
    ):
        described(tmp_path / "sources.yaml")


def test_out_spares_the_files_that_a_list_of_sources_names(described, tmp_path):
    (tmp_path / "sources.yaml").write_text("load_kw: {file: meter.csv}")
    (tmp_path / "meter.csv").write_text(text := stamped("%Y-%m-%d %H:%MZ"))
    with pytest.raises(InputError, match="would be overwritten"):
        described(tmp_path / "sources.yaml", "--out", tmp_path / "meter.csv")
    assert (tmp_path / "meter.csv").read_text() == text
