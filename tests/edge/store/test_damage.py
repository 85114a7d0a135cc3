"""Files that are corrupt, older or newer."""

import random
import shutil
import sqlite3
from contextlib import closing

import pytest

from edge.devices import Reading, Setpoint
from edge.errors import InputError
from edge.store import read_commands, read_events, read_history, salvage, schema

PAGE = 4096
RECORDS = 3000
LEARNT = {"load": [random.Random(1).random() for _ in range(9)], "pv": list(range(5000)), "zone": "UTC"}


def fill(store):
    for key, value in LEARNT.items():
        store.remember(key, value)
    store.flush()
    for minute in range(RECORDS):
        store.add_readings(60 * minute, {"main": Reading(1)})
        store.add_command(60 * minute, "battery", Setpoint(1, "plan"))
    store.flush()


@pytest.fixture
def file(open_store, folder):
    store = open_store()
    fill(store)
    store.close()
    return folder / "store.sqlite3"


def overwrite(path, offset, data):
    with path.open("r+b") as opened:
        opened.seek(offset)
        opened.write(data)


def execute(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def spoil_a_page_of_commands(path):
    data = path.read_bytes()
    pages = [at for at in range(0, len(data), PAGE) if data[at : at + PAGE].count(b"batteryplan") > 50]
    overwrite(path, pages[len(pages) // 2], b"\xff" * PAGE)


def replace_with_another_database(path):
    path.unlink()
    execute(path, "CREATE TABLE recipes (name); PRAGMA user_version = 99")


def recalled(store):
    return {key: store.recall(key) for key in LEARNT if store.recall(key) is not None}


DAMAGE = {  # how it is done, whether what was learnt survives, and how many commands do at least
    "header": (lambda path: overwrite(path, 0, b"garbage!" * 12), True, RECORDS),
    "first page": (lambda path: overwrite(path, 0, bytes(PAGE)), True, RECORDS),
    "inner page": (spoil_a_page_of_commands, True, RECORDS - 300),
    "cut short": (lambda path: path.write_bytes(path.read_bytes()[: -3 * PAGE]), True, RECORDS - 600),
    "dropped table": (lambda path: execute(path, "DROP TABLE events"), True, RECORDS),
    "noise": (lambda path: path.write_bytes(random.Random(2).randbytes(9 * PAGE)), False, 0),
    "text": (lambda path: path.write_text("hello"), False, 0),
    "another database": (replace_with_another_database, False, 0),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_corrupt_file_is_set_aside_unchanged_and_carried_over(open_store, folder, file, problems, kind):
    damage, learnt_survives, commands = DAMAGE[kind]
    damage(file)
    damaged = file.read_bytes()
    store = open_store()
    assert recalled(store) == (LEARNT if learnt_survives else {})
    store.add_event(0, "info", "after")
    store.close()
    assert (folder / "corrupt-1" / file.name).read_bytes() == damaged
    assert [problem and "corrupt-1" in problem for problem in problems] == [True, None]
    assert commands <= len(read_commands(folder)) <= RECORDS
    assert read_events(folder)[-1].text == "after"
    assert recalled(open_store()) == (LEARNT if learnt_survives else {})
    assert len(problems) == 2


def test_a_flipped_bit_in_one_learnt_value_spares_the_others(open_store, folder, file):
    with closing(sqlite3.connect(file)) as connection:
        (blob,) = connection.execute("SELECT value FROM learnt WHERE key = 'pv'").fetchone()
    overwrite(file, file.read_bytes().index(blob[3000:3020]), bytes([blob[3000] ^ 1]))
    assert recalled(open_store()).keys() == {"load", "zone"}
    assert len(read_history(folder, step_s=60)) == RECORDS
    assert (folder / "corrupt-1").is_dir()


@pytest.mark.parametrize("remains", [b"", None], ids=["empty", "absent"])
def test_the_wal_goes_aside_with_its_file(open_store, folder, tmp_path, remains):
    fill(open_store())
    crashed = shutil.copytree(folder, tmp_path / "crashed")
    file, wal = crashed / "store.sqlite3", (crashed / "store.sqlite3-wal").read_bytes()
    file.unlink() if remains is None else file.write_bytes(remains)
    assert recalled(open_store(crashed)) == LEARNT
    assert (crashed / "corrupt-1" / "store.sqlite3-wal").read_bytes() == wal
    assert len(read_commands(crashed)) == RECORDS


def test_a_crash_that_also_spoilt_a_page_keeps_what_is_in_the_wal(open_store, folder, file, tmp_path):
    store = open_store()
    store.remember("zone", "Europe/Berlin")
    store.flush()
    crashed = shutil.copytree(folder, tmp_path / "crashed")
    spoil_a_page_of_commands(crashed / file.name)
    before = {name: (crashed / name).read_bytes() for name in (file.name, f"{file.name}-wal")}
    assert open_store(crashed).recall("zone") == "Europe/Berlin"
    assert {name: (crashed / "corrupt-1" / name).read_bytes() for name in before} == before


def test_damage_while_running_loses_neither_the_batch_nor_what_was_learnt(open_store, folder, file, problems):
    store = open_store()
    overwrite(file, PAGE, b"\xff" * (file.stat().st_size - PAGE))
    damaged = file.read_bytes()
    store.add_command(1, "battery", Setpoint(2, "after"))
    store.close()
    assert (folder / "corrupt-1" / file.name).read_bytes() == damaged
    assert (folder / "corrupt-1" / f"{file.name}-wal").stat().st_size
    assert [command.reason for command in read_commands(folder)] == ["after"]
    assert recalled(open_store()) == LEARNT
    assert problems[-1] is None


def test_a_second_corrupt_file_does_not_overwrite_the_first(open_store, folder):
    folder.mkdir()
    for text in ("first", "second"):
        (folder / "store.sqlite3").write_text(text)
        open_store().close()
    assert [path.read_text() for path in sorted(folder.glob("corrupt-*/*"))] == ["first", "second"]


def test_a_kill_after_setting_aside_loses_nothing(open_store, folder, file):
    salvage.set_aside(folder)
    assert recalled(open_store()) == LEARNT
    assert len(read_commands(folder)) == RECORDS


def test_random_damage_never_stops_the_store(open_store, file, problems, tmp_path):
    whole, chance = file.read_bytes(), random.Random(3)
    for trial in range(20):
        copy = tmp_path / str(trial) / file.name
        copy.parent.mkdir()
        copy.write_bytes(whole)
        for _ in range(4):
            page = chance.randrange(12 if trial % 2 else len(whole) // PAGE)
            overwrite(copy, page * PAGE + chance.randrange(chance.choice([20, PAGE])), chance.randbytes(30))
        store = open_store(copy.parent)
        store.add_readings(-3600, {"main": Reading(7)})
        store.close()
        assert [sample.kw for sample in read_history(copy.parent, -3600, -3599)] == [7], problems[-1:]


def version(file):
    with closing(sqlite3.connect(file)) as connection:
        return schema.version_of(connection)


def test_an_older_file_is_upgraded_with_its_records(open_store, folder, file, problems, monkeypatch):
    steps = ["CREATE TABLE peaks (kw REAL);", "UPDATE commands SET reason = upper(reason);"]
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, *steps])
    assert recalled(open_store()) == LEARNT
    assert version(file) == len(schema.MIGRATIONS)
    assert [command.reason for command in read_commands(folder)] == ["PLAN"] * RECORDS
    assert problems == []


def test_a_failed_upgrade_leaves_the_old_version_whole(open_store, folder, file, problems, monkeypatch):
    before = version(file)
    step = "DELETE FROM commands; INSERT INTO events VALUES (1, NULL, NULL, NULL);"
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, step])
    open_store().close()
    assert (version(file), len(read_commands(folder)), len(problems)) == (before, RECORDS, 1)


def test_a_newer_file_is_not_touched(open_store, folder, file, problems):
    execute(file, "DROP TABLE commands; PRAGMA user_version = 99")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    store = open_store()
    assert recalled(store) == {}
    fill(store)
    store.close()
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    [problem] = problems
    assert "format version 99" in problem
    assert "Upgrade edgewatt" in problem
    with pytest.raises(InputError, match="Upgrade edgewatt"):
        read_events(folder)
