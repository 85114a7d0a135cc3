import gc
import math
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest

from edge.devices import Reading, Setpoint
from edge.errors import InputError
from edge.policies import Plan, Situation
from edge.store import Store, batch, database, read_commands, read_events, read_history, read_plans, tables

NOON = 1_718_798_400
YEAR_S = 365 * 86400


def small_plan():
    two = np.ones(2)
    situation = Situation(NOON, 1800, 3 * two, {"roof": two}, 0.3 * two, 0.1 * two, {})
    return Plan(situation, {"battery": np.array([2.0, -1.0]), "roof": -two}, {"battery": two / 2})


def test_each_tier_holds_mean_extremes_and_last_soc_across_batches_and_restarts(open_store, folder):
    store = open_store()
    for second in range(3600):
        store.add_readings(NOON + second, {"battery": Reading(float(second), soc=second / 3600)})
        if second % 700 == 0:
            store.flush()
        if second == 1000:
            store.close()
            store = open_store()
    store.flush()
    for step_s in (60, 900, 3600):
        expected = [
            (NOON + at, "battery", at + (step_s - 1) / 2, at, end, None, end / 3600, step_s)
            for at, end in ((at, at + step_s - 1) for at in range(0, 3600, step_s))
        ]
        assert read_history(folder, step_s=step_s) == expected


def test_missing_stale_and_impossible_values_leave_gaps(open_store, folder, problems):
    store = open_store()
    store.add_readings(NOON, {"dead": Reading(5, age_s=61), "odd": Reading(math.nan, soc=0.5)})
    store.add_readings(NOON, {"roof": Reading(-2, available_kw=6), "odd": Reading(math.inf, soc=math.nan)})
    store.add_readings(math.nan, {"roof": Reading(-4)})
    store.flush()
    assert read_history(folder) == [
        (NOON, "odd", None, None, None, None, 0.5, 0),
        (NOON, "roof", -3, -4, -2, 6, None, 2),
    ]
    assert problems == []


def test_commands_plans_and_events_come_back_by_period_device_and_count(open_store, folder):
    store = open_store()
    store.add_command(NOON, "battery", Setpoint(np.float32(5), "plan"))
    store.add_command(NOON + 1, "roof", Setpoint(-3, "plan", "export limit"))
    store.add_command(NOON + 2, "battery", Setpoint(None, "meter lost"))
    store.add_plan(NOON, small_plan())
    store.add_event(NOON, "warning", "meter lost")
    store.close()
    assert read_commands(folder, NOON + 1, NOON + 2) == [(NOON + 1, "roof", -3, "plan", "export limit")]
    assert [command.kw for command in read_commands(folder, device="battery")] == [5, None]
    assert [command.time for command in read_commands(folder, last=2)] == [NOON + 1, NOON + 2]
    assert read_events(folder) == [(NOON, "warning", "meter lost")]
    [(time, plan)] = read_plans(folder)
    assert (time, plan["device_kw"]["battery"], plan["cost"]) == (NOON, [2, -1], pytest.approx(0.75))


def test_users_text_stays_text(open_store, folder, problems):
    name = 'Süd\'); DROP TABLE events; -- "?"'
    store = open_store()
    store.add_readings(NOON, {name: Reading(1), "raw \udcff": Reading(2)})
    store.add_command(NOON, name, Setpoint(1, name, name))
    store.add_event(NOON, "info", "raw \udcff")
    store.flush()
    assert [sample.kw for sample in read_history(folder, device=name)] == [1]
    assert read_commands(folder, device=name) == [(NOON, name, 1, name, name)]
    assert read_events(folder)[0].text == "raw \\udcff"
    assert problems == []


def test_the_latest_learnt_value_is_recalled_as_it_was_when_remembered(open_store):
    store = open_store()
    profile = {"kw": list(range(50_000)), "array": np.arange(2)}
    store.remember("load", "older")
    store.flush()
    store.remember("load", profile)
    profile["kw"].clear()
    store.close()
    store = open_store()
    assert store.recall("load") == {"kw": list(range(50_000)), "array": [0, 1]}
    assert store.recall("unknown") is None


def test_bad_records_are_reported_and_do_not_stop_later_ones(open_store, folder, problems):
    store = open_store()
    store.remember("odd", object())
    store.add_plan(NOON, "not a plan")
    store.remember("good", 1)
    store.flush()
    store.add_event(NOON, "info", "after")
    store.close()
    assert "'odd' is not JSON" in problems[0]
    assert "could not be stored" in problems[1]
    assert problems[2:] == [None]
    assert read_events(folder)[0].text == "after"
    assert open_store().recall("good") == 1


def test_a_callback_may_use_the_store_or_raise(folder):
    def on_problem(problem):
        store.add_event(NOON, "error", problem or "fine")
        raise RuntimeError

    store = Store(folder, on_problem)
    store.flush()
    store.remember("odd", object())
    store.flush()
    store.close()
    assert read_events(folder)[-1].text == "fine"


def test_adding_does_not_wait_for_a_disk_that_hangs(open_store, folder, monkeypatch):
    entered, released = threading.Event(), threading.Event()

    def hanging(connection, pending):
        entered.set()
        assert released.wait(60)
        tables.write_batch(connection, pending)

    monkeypatch.setattr(database, "write_batch", hanging)
    store = open_store(batch_s=0.01)
    store.add_event(NOON, "info", "first")
    assert entered.wait(60)  # the interval alone starts a commit
    extra = 50
    for number in range(batch.MAX_ROWS["commands"] + extra):
        store.add_command(number, "battery", Setpoint(1, "plan"))
    released.set()
    store.flush()
    assert read_commands(folder)[0].time == extra
    assert f"dropped its {extra} oldest" in read_events(folder)[-1].text


def test_a_crowded_batch_is_committed_ahead_of_the_interval(open_store, monkeypatch):
    written = threading.Event()
    monkeypatch.setattr(database, "write_batch", lambda *_: written.set())
    store = open_store()
    for minute in range(round(batch.CROWDED * batch.MAX_SUMMARIES)):
        store.add_readings(NOON + 60 * minute, {"main": Reading(1)})
    assert written.wait(60)


def test_what_waits_for_a_failing_disk_is_bounded_and_keeps_the_newest():
    waiting = batch.Batch()
    readings = {f"device{number}": Reading(1) for number in range(100)}
    for hour in range(10):
        later = batch.Batch()
        for minute in range(60):
            later.add_readings(3600 * hour + 60 * minute, readings)
        waiting.absorb(later)
    assert list(waiting.summaries) == list(range(36_000 - 60 * batch.MAX_SUMMARIES // 100, 36_000, 60))
    assert waiting.dropped == 60_000 - batch.MAX_SUMMARIES


def test_memory_is_flat_over_30_days(open_store):
    store, blocks = open_store(), []
    for day in range(30):
        for time in range(NOON + day * 86400, NOON + (day + 1) * 86400, 120):
            store.add_readings(time, {"main": Reading(1.5), "roof": Reading(-1)})
            store.add_command(time, "roof", Setpoint(-1, "plan"))
        store.add_plan(time, small_plan())
        store.remember("day", [day] * 1000)
        store.flush()
        if day in (4, 29):
            gc.collect()
            blocks.append(sys.getallocatedblocks())
    assert blocks[1] - blocks[0] < 5000  # 54,000 records were added in between


def test_another_process_reads_while_the_store_is_open(open_store, folder):
    store = open_store()
    store.add_event(NOON, "info", "seen from outside")
    store.flush()
    code = "import sys, edge.store; print(edge.store.read_events(sys.argv[1])[0].text)"
    assert subprocess.check_output([sys.executable, "-c", code, folder], text=True) == "seen from outside\n"


def test_reading_names_a_wrong_folder_or_step(open_store, folder, tmp_path):
    open_store()
    with pytest.raises(InputError, match="holds no store"):
        read_events(tmp_path)
    with pytest.raises(InputError, match=r"Use one of \[60, 900, 3600\]"):
        read_history(folder, step_s=300)


def test_retention_trims_each_tier_and_table_and_the_file_stops_growing(open_store, folder, monkeypatch):
    monkeypatch.setitem(tables.KEPT_INTERVALS, 900, 200)
    monkeypatch.setitem(tables.KEPT_INTERVALS, 3600, 100)
    monkeypatch.setitem(tables.KEPT_ROWS, "commands", 1000)
    store, pages = open_store(), []
    for day in range(12):
        for time in range(NOON + day * 86400, NOON + (day + 1) * 86400, 60):
            store.add_readings(time, {"main": Reading(1.5)})
            store.add_command(time, "battery", Setpoint(1, "plan"))
        store.flush()
        with closing(sqlite3.connect(folder / "store.sqlite3")) as connection:
            pages.append(connection.execute("PRAGMA page_count").fetchone()[0])
    end = NOON + 12 * 86400
    for step_s, kept in ((60, 3 * 1440), (900, 200), (3600, 100)):
        times = [sample.time for sample in read_history(folder, step_s=step_s)]
        assert times == list(range(end - kept * step_s, end, step_s))
    assert [command.time for command in read_commands(folder)] == list(range(end - 60_000, end, 60))
    assert pages[-1] <= 1.05 * pages[5]


@pytest.mark.parametrize("jump_s", [50 * YEAR_S, -50 * YEAR_S])
def test_a_wrong_clock_wipes_nothing(open_store, folder, jump_s):
    store = open_store()
    for offset in (0, jump_s, 7200):
        for time in range(NOON + offset, NOON + offset + 3600, 60):
            store.add_readings(time, {"main": Reading(1)})
            store.add_event(time, "info", "tick")
        store.flush()
    assert len(read_history(folder, NOON, NOON + 86400, step_s=60)) == 120
    assert len(read_events(folder)) == 180
