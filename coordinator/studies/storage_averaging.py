"""Storage that averages wind over the IEEE 14-bus network, and where to put it.

After Qin and Rajagopal, "Dynamic Programming Solution to Distributed Storage Operation and Design",
section V.
"""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pypower.case14 import case14
from scipy.signal import lfilter

from coordinator.averaging.dual import Plan, Stores, plan_window
from coordinator.averaging.grid import Grid
from coordinator.averaging.policy import Policy, with_reserve
from coordinator.averaging.sizing import Sizing, size_stores
from coordinator.curves import curves
from coordinator.hourly import read_columns
from coordinator.network.matpower import case_network
from coordinator.study import Findings, Row
from edge.arrays import Floats
from edge.errors import InputError
from edge.series.options import ReadOptions

WIND = "signals/bpa_wind_5min.csv"
BUSES, STEPS, STEP_H = 14, 12, 1 / 12
WEAR, CAPITAL, LIFE_H = 0.02, 600.0, 10 * 8760  # the paper's; its costs take energies in MWh a step
PAPER_PERCENT = 75.0
CAPACITIES_MWH = (0.5, 1, 2, 5, 10, 20, 50)
ERROR_SCALES = (1.0, 0.3, 0.1)

SQUARED, SHORTFALL = "quadratic cost", "shortfall"
ON_THE_WIND, RESERVE_BOUGHT = "3-sigma run on the real wind", "3-sigma with its reserve bought"
Ratio = tuple[str, str, float]  # a cost, a reading of the rule, and a scale of the forecast's error


@dataclass(frozen=True)
class Size:
    samples: int  # of 14 hours
    draws: int  # of forecast errors, for each sample
    capacities_mwh: tuple[float, ...] = CAPACITIES_MWH


def run(data: Path | None, *, full: bool) -> Findings:
    return study(data, Size(50, 200) if full else Size(5, 100))


def study(data: Path | None, size: Size) -> Findings:
    wind_kw = _wind_kw(data)
    hours_kw = wind_kw[: len(wind_kw) // STEPS * STEPS].reshape(-1, STEPS)
    hours_kw = hours_kw[np.isfinite(hours_kw).all(axis=1)]
    if len(hours_kw) < BUSES or not hours_kw.std(axis=1).any():
        raise InputError(
            f"--data: {WIND} holds under {BUSES} whole hours of changing wind. Give the whole file."
        )
    swings_kw = hours_kw.mean(axis=1, keepdims=True) - hours_kw
    sigma_kw = np.array([[np.nanstd(wind_kw[lead:] - wind_kw[:-lead])] for lead in range(1, STEPS + 1)])
    limit_kw = float(swings_kw.std()) / 4
    network = case_network(case14(), "IEEE 14 buses")
    grid = Grid(network, np.full(len(network.lines), limit_kw), range(BUSES))
    random = np.random.default_rng(0)
    samples = [random.choice(swings_kw, BUSES, replace=False).T for _ in range(size.samples)]
    errors_kw = sigma_kw * random.standard_normal((size.samples, size.draws, STEPS, BUSES))

    percents = defaultdict[Ratio, list[float]](list)
    answered = []
    for mwh in size.capacities_mwh:
        stores = Stores(np.arange(BUSES), np.full(BUSES, 1000.0 * mwh), WEAR)
        plans = [plan_window(grid, stores, net_kw, STEP_H, np.zeros(BUSES)) for net_kw in samples]
        for scale in ERROR_SCALES:
            for key, percent in _percents(
                grid, stores, samples, plans, scale * sigma_kw, scale * errors_kw
            ).items():
                percents[(*key, scale)].append(percent)
        answered.append(_answered_percent(Policy(grid, stores, STEP_H), samples, plans, errors_kw[:, :10]))

    rows = []
    for (cost, reading, scale), line in percents.items():
        if scale == 1:
            rows.append(Row(f"{cost} against {reading}: highest", PAPER_PERCENT, max(line), "%"))
        elif reading == RESERVE_BOUGHT:
            continue
        errors = f", errors at {scale:.0%}" * (scale != 1)
        rows.append(
            Row(f"{cost} against {reading}{errors}: at {size.capacities_mwh[-1]:g} MWh", None, line[-1], "%")
        )
    what = f"{SQUARED} when storage answers measurements, against following the plan"
    rows.append(Row(f"{what}: at {size.capacities_mwh[-1]:g} MWh", None, answered[-1], "%"))

    sized_kwh = np.array([_sized(grid, net_kw).stores.capacity_kwh for net_kw in samples])
    varied_kw = np.array([net_kw.std(axis=0) for net_kw in samples])
    correlations = [np.corrcoef(pair)[0, 1] for pair in zip(sized_kwh, varied_kw, strict=True)]
    rows += [
        Row(
            "sizing: storage at all buses, mean of the samples",
            None,
            float(sized_kwh.sum(axis=1).mean()) / 1000,
            "MWh",
        ),
        Row(
            "sizing: correlation of a bus's storage with its wind's deviation",
            None,
            float(np.mean(correlations)),
            "",
        ),
    ]
    settings = [f"{mwh:g} MWh" for mwh in size.capacities_mwh]
    plots = [
        curves(
            f"The dual policy's {cost} against storage at each bus, % of the 3-sigma rule's",
            settings,
            {
                f"{reading}{f', errors at {scale:.0%}' * (scale != 1)}": line
                for (kind, reading, scale), line in percents.items()
                if kind == cost and (scale == 1 or reading == ON_THE_WIND)
            }
            | {"the paper's bound": [PAPER_PERCENT] * len(settings)},
        )
        for cost in (SQUARED, SHORTFALL)
    ]
    shares = {"storage": sized_kwh[0], "standard deviation of net demand": varied_kw[0]}
    plots.append(
        curves(
            "The first sample's best storage by bus, as a part of the largest",
            [bus.name for bus in network.buses],
            {name: (each / each.max()).tolist() for name, each in shares.items()},
        )
    )
    title = "Storage that averages wind over a network (Qin and Rajagopal)"
    return Findings(title, rows, _notes(data, size, sigma_kw, limit_kw), plots)


def _percents(
    grid: Grid, stores: Stores, samples: list[Floats], plans: list[Plan], sigma_kw: Floats, errors_kw: Floats
) -> dict[tuple[str, str], float]:
    """As in the paper, storage and flows keep to their plans, so each error stays at its bus."""
    ours, on_the_wind, bought = np.zeros((3, 2))
    for net_kw, plan, drawn_kw in zip(samples, plans, errors_kw, strict=True):
        cautious_kw = with_reserve(net_kw, sigma_kw)
        cautious = plan_window(grid, stores, cautious_kw, STEP_H, np.zeros(BUSES))
        real_kw = cautious.imbalance_kw - cautious_kw + net_kw + drawn_kw
        ours += _costs(plan.imbalance_kw + drawn_kw, plan.storage_kw)
        on_the_wind += _costs(real_kw, cautious.storage_kw)
        bought += _costs(np.maximum(real_kw, cautious.imbalance_kw), cautious.storage_kw)
    return {
        (cost, reading): float(100 * ours[at] / theirs[at])
        for reading, theirs in ((ON_THE_WIND, on_the_wind), (RESERVE_BOUGHT, bought))
        for at, cost in enumerate((SQUARED, SHORTFALL))
    }


def _costs(imbalance_kw: Floats, storage_kw: Floats) -> Floats:
    return np.array([np.mean(imbalance_kw**2) + WEAR * np.mean(storage_kw**2), np.mean(imbalance_kw.clip(0))])


def _answered_percent(policy: Policy, samples: list[Floats], plans: list[Plan], errors_kw: Floats) -> float:
    """Both balance their flows on what is measured, so that only storage makes the difference."""
    totals = np.zeros(2)
    for net_kw, plan, drawn_kw in zip(samples, plans, errors_kw, strict=True):
        for error_kw in drawn_kw:
            for way, act in enumerate((policy.answer, policy.follow)):
                stored_kwh = np.zeros(BUSES)
                for at, real_kw in enumerate(net_kw + error_kw):
                    step = act(plan, at, real_kw, stored_kwh)
                    stored_kwh += STEP_H * step.storage_kw
                    totals[way] += _costs(step.imbalance_kw, step.storage_kw)[0]
    return float(100 * totals[0] / totals[1])


def _sized(grid: Grid, net_kw: Floats) -> Sizing:
    cost_kw2h = np.full(BUSES, CAPITAL / LIFE_H * 1000 / STEP_H)
    none = Stores(np.arange(BUSES), np.zeros(BUSES), WEAR)
    return size_stores(
        grid, none, net_kw[None], STEP_H, cost_kw2h, np.full(BUSES, np.inf), soc=0, returns=False
    )


def _wind_kw(data: Path | None) -> Floats:
    if data:
        series = read_columns(data / WIND, ReadOptions(column=("wind_kw",)), "wind_kw")
        return series.sample(
            "wind_kw", series.start, 3600 * STEP_H, int((series.end - series.start) / 3600) * STEPS
        )
    gusts = np.random.default_rng(0).standard_normal(42 * 24 * STEPS)
    weather = lfilter([1], [1, -0.995], lfilter([1], [1, -0.6], gusts))
    return np.asarray(2e6 * (1 + np.tanh(weather / weather.std() / 2)))


def _notes(data: Path | None, size: Size, sigma_kw: Floats, limit_kw: float) -> list[str]:
    first_mw, last_mw = sigma_kw[[0, -1], 0] / 1000
    return [
        f"{'BPA wind of spring 2014' if data else 'A made-up fleet of 4 GW'} stands in for BPA's of 2011.",
        f"Each bus has one hour of it, less its mean: {size.samples} samples, with {size.draws} errors each.",
        "Forecast errors are Gaussian and independent. The deviation of persistence on this wind stands in "
        f"for the paper's Spanish curve: {first_mw:.0f} MW at 5 minutes, {last_mw:.0f} MW at 60.",
        f"The paper states no line limits. Each is {limit_kw / 1000:.1f} MW, a quarter of the net demand's "
        "deviation.",
        f"Storage starts empty. 'Highest' is over {size.capacities_mwh[0]:g} to "
        f"{size.capacities_mwh[-1]:g} MWh a bus.",
        "The 3-sigma rule plans for the forecast plus three deviations. Run on the real wind, it pays for "
        "the imbalance that comes. With its reserve bought, it pays at least for the one that it planned.",
    ]
