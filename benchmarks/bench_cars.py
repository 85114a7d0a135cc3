"""A month of real visits on 52 chargers behind 150 kW, against charging on arrival and perfect foresight."""

import tempfile
from pathlib import Path

import numpy as np
import yaml

from benchmarks.measured import SHARED, has_data
from edge.cli.output import print_table
from edge.planning import load_policy
from edge.series.series import Series, parse_time
from edge.site.loader import load_site
from hil.backtest import run_backtest
from hil.baselines import unplanned
from hil.foresight import perfect_foresight
from hil.visits import read_visits

START, DAYS = "2019-09-01T00:00", 30
WORKING_DAYS = ["mon", "tue", "wed", "thu", "fri"]
CHARGER = {"kind": "charger", "max_current_a": 32, "voltage_v": 208, "phases": ["L1"]}
SITE = {
    "name": "garage",
    "timezone": "America/Los_Angeles",
    "currency": "USD",
    "grid": {"import_limit_kw": 150},
    "tariff": {
        "import_price": 0.09,
        "periods": [
            {"from": "08:00", "to": "23:00", "import_price": 0.13, "days": WORKING_DAYS},
            {"from": "12:00", "to": "18:00", "import_price": 0.27, "days": WORKING_DAYS},
        ],
    },
    "devices": {"main": {"kind": "meter"}} | {f"c{index:02}": CHARGER for index in range(52)},
}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "site.yaml"
        path.write_text(yaml.safe_dump(SITE))
        site = load_site(path)
        policy = load_policy(site, path)
    start = parse_time(START, site.zone)
    series = Series(start, 900, {"load_kw": np.zeros(96 * (DAYS + 1))})
    true, stated = (
        read_visits(SHARED / "data/ev/acn_jpl_2019.csv", site, stated=each) for each in (False, True)
    )
    runs = {
        "on arrival, equal shares": run_backtest(unplanned(site), series, start, DAYS, None, visits=true),
        "mpc, told the truth": run_backtest(site, series, start, DAYS, policy, visits=true),
        "mpc, told what drivers stated": run_backtest(site, series, start, DAYS, policy, visits=stated),
    }
    best_cost, taken_kwh = perfect_foresight(site, runs["mpc, told the truth"].period)
    best_kwh = sum(taken_kwh.values())
    rows = [["perfect foresight", f"{best_kwh:.0f}", "100.0%", f"{best_cost / best_kwh:.4f}", "", "", ""]]
    for name, run in runs.items():
        kwh, peak_kw = run.notes["kWh delivered to cars"], max(run.trace.columns["grid_kw"])
        faults = (len(run.violations) + len(run.unavoidable), len(run.fallbacks))
        rows.append(
            [
                name,
                f"{kwh:.0f}",
                f"{kwh / best_kwh:.1%}",
                f"{run.cost / kwh:.4f}",
                f"{peak_kw:.1f}",
                *map(str, faults),
            ]
        )
    print_table(
        ["controller", "kWh", "of foresight", "USD a kWh", "highest kW", "breaches", "fallbacks"], rows
    )


if __name__ == "__main__" and has_data("the cars"):
    main()
