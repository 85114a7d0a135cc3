"""Kills, failing disks and a second runtime, made real in child processes."""

import multiprocessing
import os
import random
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest

from edge.devices import Reading, Setpoint
from edge.errors import InputError
from edge.store import Store, database, read_commands, read_events, read_history, tables

FORK = multiprocessing.get_context("fork")
NOBODY = 65534


def in_child(function, *arguments):
    """Limits and user ids hold for a whole process, so they are changed in one of its own."""
    with FORK.Pool(1) as pool:
        return pool.apply(function, arguments)


def record_until_killed(folder, begun):
    """Record N is a reading, a command and a learnt value. `begun` holds the first N of the open batch."""

    def noting(connection, batch):
        begun.value = int(min((row[0] for row in batch.rows["commands"]), default=begun.value))
        tables.write_batch(connection, batch)

    database.write_batch = noting
    store = Store(folder, lambda _: os._exit(1), batch_s=0.001)
    store.flush()
    last = read_commands(folder, last=1)
    for number in range(int(last[0].time) + 1 if last else 0, 10**9):
        store.add_readings(number, {"main": Reading(1)})
        store.remember("state", [number] * 500)
        store.add_command(number, "battery", Setpoint(1, "plan"))
        time.sleep(0.0001)


def test_100_kills_lose_at_most_the_open_batch(open_store, folder, problems):
    moments, begun = random.Random(1), FORK.Value("q", 0, lock=False)
    for _ in range(100):
        child = FORK.Process(target=record_until_killed, args=(folder, begun))
        child.start()
        time.sleep(moments.uniform(0, 0.06))
        child.kill()
        child.join()
        assert child.exitcode == -signal.SIGKILL
        store = open_store()
        numbers = [command.time for command in read_commands(folder)]
        assert numbers == list(range(len(numbers)))
        assert len(numbers) >= begun.value
        assert (store.recall("state") or [-1])[-1] >= len(numbers) - 1
        assert sum(sample.readings for sample in read_history(folder, step_s=3600)) >= len(numbers)
        store.close()
    assert begun.value > 0
    assert problems == []
    with closing(sqlite3.connect(folder / "store.sqlite3")) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


@contextmanager
def full_disk(_folder):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def read_only_disk(folder):
    """Permissions do not bind root, so root becomes another user."""
    user, paths = os.geteuid(), [folder.parent, *folder.parent.rglob("*")]
    for path in paths:
        path.chmod(0o555)
    os.seteuid(user or NOBODY)
    yield
    os.seteuid(user)
    for path in paths:
        path.chmod(0o755)


def run_through_an_outage(folder, outage, opened_before):
    problems = []
    store = Store(folder, problems.append, batch_s=0.01) if opened_before else None
    if store:
        store.flush()
    with outage(folder):
        store = store or Store(folder, problems.append, batch_s=0.01)
        recalled = store.recall("load")
        for second in range(3):
            store.add_event(second, "info", "during")
            store.flush()
        during = list(problems)
    while problems and problems[-1]:  # no flush: it must try again by itself
        time.sleep(0.01)
    store.close()
    return recalled, during


@pytest.fixture
def public_folder():
    with tempfile.TemporaryDirectory() as parent:  # no other user can reach pytest's own
        yield Path(parent) / "state"


@pytest.mark.parametrize(
    ("outage", "used", "opened_before"),
    [
        (full_disk, False, False),
        (full_disk, True, False),
        (full_disk, True, True),
        (read_only_disk, False, False),
        (read_only_disk, True, False),
    ],
)
def test_a_failing_disk_is_reported_and_nothing_is_lost(
    open_store, public_folder, outage, used, opened_before
):
    if used:
        store = open_store(public_folder)
        store.remember("load", [1, 2])
        store.close()
    recalled, during = in_child(run_through_an_outage, public_folder, outage, opened_before)
    assert recalled == ([1, 2] if used else None)
    assert during
    assert all("cannot be written" in problem and "disk has room" in problem for problem in during)
    assert [event.time for event in read_events(public_folder)] == [0, 1, 2]
    assert not list(public_folder.glob("corrupt*"))


def test_a_folder_that_cannot_be_made_is_made_later(open_store, folder, problems):
    folder.write_text("a file is in the way")
    store = open_store()
    store.add_event(0, "info", "waited")
    store.flush()
    folder.unlink()
    store.flush()
    assert [problem and "File exists" in problem for problem in problems] == [True, None]
    assert read_events(folder)[0].text == "waited"


def test_a_deleted_folder_comes_back_locked_and_with_what_was_learnt(open_store, folder):
    store = open_store()
    store.remember("load", 7)
    store.flush()
    shutil.rmtree(folder)
    store.flush()
    with pytest.raises(InputError):
        open_store()
    store.close()
    assert open_store().recall("load") == 7


def test_a_second_runtime_is_refused_until_the_first_closes(open_store, folder):
    first = open_store()
    with pytest.raises(InputError, match=r"another edgewatt is running .* --state-dir"):
        open_store()
    with pytest.raises(InputError):
        in_child(Store, folder, print)
    first.remember("owner", "first")
    first.close()
    assert open_store().recall("owner") == "first"


def hold_with_children(folder, pids):
    Store(folder, print).flush()
    started = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"], close_fds=False)
    if not os.fork():
        pids.put((started.pid, os.getpid()))
    time.sleep(60)
    os._exit(0)


def test_the_lock_dies_with_its_process_although_its_children_live(open_store, folder, problems):
    pids = FORK.SimpleQueue()
    holder = FORK.Process(target=hold_with_children, args=(folder, pids))
    holder.start()
    children = pids.get()
    try:
        with pytest.raises(InputError):
            open_store()
        holder.kill()
        holder.join()
        open_store()
        assert problems == []
    finally:
        holder.kill()
        for pid in children:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
