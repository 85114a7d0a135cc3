"""The relaxation at high PV, the schemes on many feeders, and a coordinator with gateways on the bench."""

import asyncio
import logging
import time
from pathlib import Path

import numpy as np

import configs
from benchmarks.feeder_cases import plain_relaxation, sunny_day
from benchmarks.measured import SHARED
from coordinator.feeder.schemes import SCHEMES
from coordinator.feeder.settings import MAX_NODES, MAX_SITES
from coordinator.feeder.voltage import TOLERANCE_PU
from coordinator.simulation import inputs
from edge.cli.output import print_table
from hil.feeder.bench import alone, coordinated

VILLAGE = Path(configs.__file__).parent / "feeders" / "village" / "feeder.yaml"
DATA = SHARED / "data"
FEEDERS = 20


def relaxation(data):
    network, rows = inputs.network(data, inputs.SCE47), []
    gap_kva, check = plain_relaxation(sunny_day(network, 2.0, 0, curtailable=True))
    rows.append(["plain relaxation, with curtailment", f"{gap_kva:.2g}", f"{check.highest_pu.max():.4f}", ""])
    for name, curtailable in (("shared, with curtailment", True), ("shared, with none", False)):
        outcome = SCHEMES["shared"](sunny_day(network, 2.0, 1, curtailable=curtailable), 24)
        verdict = "holds" if outcome.check.holds else "cannot hold"
        rows.append([name, f"{outcome.gap_kva:.2g}", f"{outcome.check.highest_pu.max():.4f}", verdict])
    print_table(
        [f"{network.source[-24:]}: PV at twice the peak load", "cone gap, kVA", "AC pu", "says"], rows
    )


def many_feeders():
    found = {name: [] for name in SCHEMES}
    for seed in range(FEEDERS):
        random = np.random.default_rng(seed)
        network = inputs.made_up_feeder(int(random.integers(12, 80)), seed)
        price = random.uniform(-0.1, 0.3, 24)
        sizes = random.uniform(0.2, 2.5), random.uniform(0.5, 3)
        prospect = sunny_day(network, *sizes, curtailable=True, seed=seed, price=price)
        for name, scheme in SCHEMES.items():
            started = time.process_time()
            outcome = scheme(prospect, 1)
            found[name].append((outcome.check.holds, outcome.gap_kva, time.process_time() - started))
    rows = [
        [name, f"{holds.sum():.0f}", f"{gaps.max():.1e}", f"{np.median(seconds):.2f}"]
        for name, (holds, gaps, seconds) in ((name, np.transpose(each)) for name, each in found.items())
    ]
    print_table(
        [f"{FEEDERS} seeded feeders", "safe for all sites at once", "worst cone gap, kVA", "median s"], rows
    )


def largest():
    prospect = sunny_day(inputs.made_up_feeder(MAX_NODES), 1.5, 1, curtailable=True, sites=MAX_SITES)
    started = time.process_time()
    outcome = SCHEMES["shared"](prospect, 1)
    seconds = time.process_time() - started
    print(f"{MAX_NODES} nodes, {MAX_SITES} sites: {seconds:.0f} s, holds: {outcome.check.holds}")


def bench():
    day = (VILLAGE, "2025-06-18T00:00:00", 86400)
    records = {
        "no coordinator, no limits": asyncio.run(alone(*day, keep_defaults=False)),
        "default limits all day": asyncio.run(alone(*day, keep_defaults=True)),
        "coordinator, out 09:00 to 15:00": asyncio.run(coordinated(*day, (9 * 3600, 15 * 3600))),
    }
    rows = [
        [
            name,
            f"{each.check.lowest_pu.min():.4f}",
            f"{each.check.highest_pu.max():.4f}",
            f"{(each.check.breach_pu > TOLERANCE_PU).sum()}",
            f"{(each.columns['sequence'] == 0).any(axis=1).sum()}",
            f"{each.columns['pv_kw'].sum() / 60:.0f}",
            f"{each.columns['cost'][-1].sum():.2f}",
        ]
        for name, each in records.items()
    ]
    header = [
        "village, five sites",
        "lowest pu",
        "highest pu",
        "minutes outside",
        "with no order",
        "PV kWh",
        "bills",
    ]
    print_table(header, rows)
    print("broker:", *{each.broker for each in records.values()} - {None})


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    relaxation(DATA if DATA.is_dir() else None)
    print()
    many_feeders()
    largest()
    print()
    bench()
