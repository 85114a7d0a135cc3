"""Seeded storms of faults: many more than the tests run, and some over real sockets."""

import asyncio
import logging

from benchmarks.measured import SITES
from hil.bench import Bench
from hil.checks import run_checks
from hil.random_faults import random_scenario
from hil.setup import Setup

EXAMPLES = ("workshop", "home", "farm")


async def storm(seeds: range, *, on_wires: bool) -> None:
    failed = 0
    for seed in seeds:
        scenario = random_scenario(SITES / f"{EXAMPLES[seed % 3]}.yaml", seed, on_wires=on_wires)
        async with Bench(Setup.of(scenario)) as bench:
            failures = [f"{each.name}: {each.detail}" for each in await run_checks(bench) if not each.passed]
        if failures:
            failed += 1
            print(f"  {scenario.name}: {'; '.join(failures)}")
    print(f"{failed} of {len(seeds)} storms failed, on {'sockets' if on_wires else 'direct links'}.")


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    asyncio.run(storm(range(3000, 3500), on_wires=False))
    asyncio.run(storm(range(2000, 2020), on_wires=True))
