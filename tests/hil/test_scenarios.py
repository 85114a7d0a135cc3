"""The example scenarios, over real sockets, and seeded storms of faults."""

import asyncio
import json
from pathlib import Path

import pytest

from hil.bench import Bench
from hil.checks import run_checks
from hil.random_faults import random_scenario
from hil.setup import Setup

SCENARIOS = Path(__file__).parents[2] / "configs" / "scenarios"
FIELD_FAULTS = {
    "limit-changed": "fault_4",
    "flash-wear": "fault_10",
    "controller-crash": "faults_11_and_12",
    "bad-wires": "faults_15_and_20",
    "slow-meter": "fault_21",
}
STORM_SITES = ("workshop", "home", "farm")


@pytest.mark.parametrize(
    "path",
    sorted(SCENARIOS.glob("*.yaml")),
    ids=lambda path: f"{path.stem} {FIELD_FAULTS.get(path.stem, '')}".strip(),
)
def test_the_example_scenarios_pass(edgewatt, path):
    status, out, _ = edgewatt("hil", path, "--json")
    assert [check for check in json.loads(out)["checks"] if not check["passed"]] == []
    assert status == 0


def storm_failures(sites, seeds, **keys):
    async def run(seed):
        scenario = random_scenario(sites / f"{STORM_SITES[seed % 3]}.yaml", seed, **keys)
        async with Bench(Setup.of(scenario)) as bench:
            return await run_checks(bench)

    return {
        (seed, each.name): each.detail for seed in seeds for each in asyncio.run(run(seed)) if not each.passed
    }


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_storms_of_random_faults_violate_nothing_and_end_on_the_plan(sites, first):
    assert storm_failures(sites, range(first, first + 50)) == {}


def test_without_the_guard_the_storms_fail(sites, monkeypatch):
    monkeypatch.setattr("edge.control.controller.guard", lambda view, wanted: dict(wanted))
    assert any((seed, "no violation") in storm_failures(sites, [seed]) for seed in range(200))


def test_a_later_event_ends_an_island(play):
    events = ({"islanded": True}, {"at": "2s", "for": "2s", "islanded": False})
    _, seen = play("workshop", "5s", *events, watch=lambda bench: bench.plant.surroundings.islanded)
    assert seen == [True, True, False, False, True]
