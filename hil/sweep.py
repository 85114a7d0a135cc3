"""Back-tests one site with batteries of several sizes, one process a core."""

import multiprocessing
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.errors import EdgewattError, InputError
from edge.planning import load_policy
from edge.report.course import Course
from edge.series.series import Series
from edge.site.schema import Site
from hil.backtest import Backtest, Progress, run_backtest
from hil.visits import CarVisit

MAX_SIZES = 100


@dataclass(frozen=True)
class Size:
    """Of all the site's batteries together."""

    capacity_kwh: float
    power_kw: float


@dataclass(frozen=True)
class Outcome:
    size: Size
    cost: float
    cycles: float
    peak_import_kw: float
    violations: int


@dataclass(frozen=True)
class Trial:
    """A back-test that is ready to run."""

    site: Site
    site_path: Path
    series: Series
    start: float
    days: int
    visits: Sequence[CarVisit] = ()

    def run(self, site: Site, progress: Progress = lambda _: None) -> Backtest:
        policy = load_policy(site, self.site_path) if site.planning_policies else None
        return run_backtest(site, self.series, self.start, self.days, policy, progress, visits=self.visits)


def size_of(site: Site) -> Size:
    batteries = site.batteries.values()
    return Size(sum(each.capacity_kwh for each in batteries), sum(each.rated_kw for each in batteries))


def parse_sizes(text: str, site: Site) -> list[Size]:
    """`KWH` or `KWH:KW`, between commas. With no power, it grows in step with the capacity."""
    own = size_of(site)
    if not own.power_kw:
        raise InputError("--sweep: the site has no battery with a power to scale. Add one, of any size.")
    sizes = []
    for part in text.split(","):
        kwh, _, kw = part.partition(":")
        try:
            size = Size(float(kwh), float(kw) if kw else float(kwh) * own.power_kw / own.capacity_kwh)
        except ValueError:
            size = Size(0, 0)
        if not (0.1 <= size.capacity_kwh <= 1e6 and 0 < size.power_kw <= 1e6):
            raise InputError(
                f"--sweep: {part[:40]!r} is not a size from 0.1 to 1,000,000. Write kWh, or kWh:kW, as in "
                "5,10,20:8. The baseline `no control` is the site with no battery."
            )
        sizes.append(size)
    if len(sizes) > MAX_SIZES:
        raise InputError(f"--sweep: passes the limit of {MAX_SIZES} sizes. Give fewer.")
    return sizes


def resized(site: Site, size: Size) -> Site:
    """Each battery keeps its share. A hybrid inverter keeps its limit."""
    own = size_of(site)
    energy, power = size.capacity_kwh / own.capacity_kwh, size.power_kw / own.power_kw
    batteries = {
        name: each.model_copy(
            update={
                "capacity_kwh": each.capacity_kwh * energy,
                "max_charge_kw": each.max_charge_kw * power,
                "max_discharge_kw": each.max_discharge_kw * power,
                "max_kva": each.max_kva and each.max_kva * power,
            }
        )
        for name, each in site.batteries.items()
    }
    return site.replace(devices=site.devices | batteries)


def course_of(site: Site, result: Backtest) -> Course:
    truth, step_s = result.period.truth, site.horizon.step
    columns = {name: np.array(values) for name, values in result.trace.columns.items()}
    firsts = np.arange(0, len(truth.load_kw), round(step_s / truth.step_s))
    rows = np.diff(firsts, append=len(truth.load_kw))
    load_kw, buy, sell = (
        np.add.reduceat(values, firsts) / rows
        for values in (truth.load_kw, truth.import_price, truth.export_price)
    )
    kw, soc, temperature_c = (
        {name: columns[f"{name}_{suffix}"] for name in site.powered if f"{name}_{suffix}" in columns}
        for suffix in ("kw", "soc", "c")
    )
    return Course(site, truth.start, step_s, load_kw, kw, soc, temperature_c, columns["grid_kw"], buy, sell)


def sweep(trial: Trial, sizes: Sequence[Size], progress: Progress = lambda _: None) -> list[Outcome]:
    """Sizes are parameters of one solver, which should be built first, so that no process waits for it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # A fork would copy the locks of this process's threads.
    pool = ProcessPoolExecutor(min(cores, len(sizes)), multiprocessing.get_context("spawn"))
    try:
        futures = [pool.submit(_outcome, trial, size) for size in sizes]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            progress(done / len(sizes))
    except BrokenProcessPool:
        raise EdgewattError("A process of the sweep died. If memory is short, give fewer days.") from None
    finally:
        pool.shutdown(cancel_futures=True)
    return [future.result() for future in futures]


def _outcome(trial: Trial, size: Size) -> Outcome:
    site = resized(trial.site, size)
    result = trial.run(site)
    course = course_of(site, result)
    drawn_kwh = sum(course.cycles(name) * battery.capacity_kwh for name, battery in site.batteries.items())
    peak_kw = course.peaks_kw["import"]
    return Outcome(size, result.cost, drawn_kwh / size.capacity_kwh, peak_kw, len(result.violations))
