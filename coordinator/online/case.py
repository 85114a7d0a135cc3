"""The microgrid of Shi's chapter 4: the example `campus` with that chapter's costs, and series for it."""

from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from coordinator import hourly
from coordinator.networked.devices import Battery, Device, Generator, Load
from coordinator.networked.microgrid import PRICE, Microgrid, example
from coordinator.networked.profiles import Window
from coordinator.networked.settings import read_file
from coordinator.online.replay import Period
from coordinator.online.roster import Roster
from coordinator.online.settings import FixedWeights, Online
from edge.arrays import Floats
from edge.devices.specs import Stress
from edge.errors import InputError
from edge.series.options import ReadOptions
from edge.series.series import Series

STEP_S, STEPS = 300.0, 1152
PAPER_WEIGHTS = FixedWeights(v=20.0, beta=1300.0)
BOUND = 0.5
PRICES, WIND = "prices/aemo_tas_5min_2024_10.csv", "signals/bpa_wind_5min.csv"
START = datetime(2024, 10, 1, tzinfo=timezone(timedelta(hours=10)))
# April is the north's October. Both start at midnight, standard time.
SUN_START, WIND_START = (datetime(year, 4, 1, 8, tzinfo=UTC) for year in (2017, 2014))
LOAD_NOISE = 0.05  # of the hour's mean
LONGEST_GAP = 0.02  # of all steps together

_HOURS = STEP_S / 3600
_PER_KW2 = 1e-6  # the paper's costs are for one step, in MW


def paper_microgrid(length: float = 1.0) -> Microgrid:
    """Each line is `length` times as long."""
    file, document = read_file(example("campus"))
    kept = {name: each for name, each in file.devices.items() if each.kind != "deferrable_load"}
    assert file.network and file.network.lines
    lines = tuple(
        each.model_copy(update={"r_ohm": length * each.r_ohm, "x_ohm": length * each.x_ohm})
        for each in file.network.lines
    )
    changes = {
        "devices": {name: each.model_copy(update=_costs(each)) for name, each in kept.items()},
        "network": file.network.model_copy(update={"lines": lines}),
        "timezone": "Australia/Brisbane",  # the prices' market time
        "online": Online(shedding_bound=BOUND),
        "loss_cost": 1e-3 / _HOURS,
    }
    return Microgrid.of(file.model_copy(update=changes), document)


def _costs(device: Device) -> dict[str, object]:
    if isinstance(device, Generator):
        ramp = 0.3 * device.rated_kw / (STEP_S / 60)
        return {"cost_per_kwh": 0.06, "quadratic_cost": 40 * _HOURS * _PER_KW2, "ramp_kw_per_min": ramp}
    if isinstance(device, Battery):
        return {"self_discharge_per_day": 0.0, "stress": Stress(power_cost=_PER_KW2 / _HOURS)}
    if isinstance(device, Load):
        return {"quadratic_cost": 500 * _HOURS * _PER_KW2, "min_share": 0.5}
    return {}


def paper_period(microgrid: Microgrid, data: Path | None, index: int = 0) -> Period:
    """The `index`th four days. In each step, from 30% to 50% of each load may be shed."""
    offset_s, random = index * STEPS * STEP_S, np.random.default_rng(index)
    window = Window(START.timestamp() + offset_s, STEP_S, STEPS)
    price, sun, wind = _measured(data, offset_s) if data else _synthetic(random)
    roster = Roster(microgrid)
    given = {PRICE: price} | {
        name: each.rated_kw * (wind if name == "wind" else sun) for name, each in roster.renewables.items()
    }
    for name in roster.loads:
        given[name] = microgrid.power_kw(name, window) * random.normal(1, LOAD_NOISE, STEPS)
    series = {name: Series(window.start, STEP_S, {"value": values}) for name, values in given.items()}
    period = Period.of(Roster(microgrid.with_series(series)), window)
    sheddable = random.uniform(0.3, 0.5, (STEPS, len(roster.loads)))
    period.lowest_kw[:, roster.at_loads] = period.highest_kw[:, roster.at_loads] * (1 - sheddable)
    return period


def _measured(data: Path, offset_s: float) -> tuple[Floats, Floats, Floats]:
    def column(file: str, name: str, start: datetime, options: ReadOptions) -> tuple[Floats, float]:
        series = hourly.read_columns(data / file, options, name)
        values = series.sample(name, start.timestamp() + offset_s, STEP_S, STEPS)
        known = np.flatnonzero(np.isfinite(values))
        if len(known) < (1 - LONGEST_GAP) * STEPS or not values[known].any():
            day = (start + timedelta(seconds=offset_s)).date()
            raise InputError(f"{data / file}: {name} lacks the four days from {day}. Give the whole file.")
        return np.interp(np.arange(STEPS), known, values[known]), np.nanmax(series.columns[name])

    price, _ = column(PRICES, "market_price", START, ReadOptions(unit="AUD/kWh"))
    sun = np.divide(*column(hourly.BUILDING, "pv_kw", SUN_START, ReadOptions()))
    wind = np.divide(*column(WIND, "wind_kw", WIND_START, ReadOptions()))
    return price, sun, wind


def _synthetic(random: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    def wandering(kept: float) -> Floats:
        return np.asarray(lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=STEPS)))

    hour = np.arange(STEPS) * _HOURS % 24
    spikes = random.exponential(0.2, STEPS) * (random.random(STEPS) < 0.02)
    price = 0.04 + 0.02 * np.cos((hour - 19) * np.pi / 12) + 0.012 * wandering(0.9) + spikes
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * (0.75 + 0.15 * wandering(0.97)).clip(0.1, 1)
    return price, sun, (0.35 + 0.25 * wandering(0.99)).clip(0, 1)
