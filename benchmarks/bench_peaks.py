"""A year with a demand charge, against self-consumption, the best single threshold, and perfect foresight."""

import tempfile
from pathlib import Path

import numpy as np
import yaml

from benchmarks.measured import SHARED, has_data, without_gaps
from edge.cli.output import print_table
from edge.planning import load_policy
from edge.series.reader import read_series
from edge.series.series import Series
from edge.site.loader import load_site
from edge.site.schema import Site
from hil.backtest import run_backtest
from hil.baselines import perfect_foresight_bill, simple_bill
from hil.bill import Bill
from hil.period import Period
from hil.plant import Plant


def trade_street() -> tuple[Site, Series]:
    office = load_site(SHARED / "cases/office/site.yaml")
    site = office.replace(
        timezone="America/Los_Angeles",
        grid={"demand_charge_per_kw": 20},
        tariff={"import_price": 0.15, "export_price": 0.04},
    )
    series = without_gaps(read_series(SHARED / "data/sites/ucsd_trade_street.csv", site.zone))
    roof = {"kind": "pv", "rated_kw": float(np.ceil(series.columns["pv_kw"].max()))}
    return site.replace(devices=site.devices | {"roof": roof}), series


def shaver_bill(site: Site, period: Period, threshold_kw: float) -> float:
    """The battery holds the import down to the threshold, and refills whenever it is below."""
    plant, bill, seconds = Plant(site), Bill(site, period), period.row_s
    (battery,) = plant.batteries.values()
    for row, (load_kw, pv_kw) in enumerate(zip(period.load_kw, period.pv_kw, strict=True)):
        plant.expose(load_kw, pv_kw)
        lowest_kw, highest_kw = battery.reach_kw(seconds, battery.spec.soc_min, battery.spec.soc_max)
        battery.command(min(max(threshold_kw - load_kw + pv_kw, lowest_kw), highest_kw))
        plant.advance(seconds)
        bill.meter(plant, period.start + row * seconds, seconds)
    return bill.total


def main() -> None:
    site, series = trade_street()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "site.yaml"
        document = yaml.safe_load((SHARED / "cases/office/site.yaml").read_text())
        path.write_text(yaml.safe_dump(document | {"grid": {"demand_charge_per_kw": 20}}))
        policy = load_policy(site, path)
    run = run_backtest(site, series, series.start, 365, policy)
    period = run.period
    coarse = min(range(0, int(max(period.load_kw)), 5), key=lambda kw: shaver_bill(site, period, kw))
    shaved, threshold_kw = min(
        (shaver_bill(site, period, kw), kw) for kw in range(max(coarse - 4, 0), coarse + 5)
    )
    bills = {
        "no control": simple_bill(site, period, use_batteries=False),
        "self-consumption": simple_bill(site, period, use_batteries=True),
        f"peak shaver at {threshold_kw} kW, the best in hindsight": shaved,
        "mpc": run.cost,
        "perfect foresight": perfect_foresight_bill(site, period),
    }
    print_table(["controller", "the year's bill"], ([name, f"{bill:.0f}"] for name, bill in bills.items()))
    print(f"mpc: {len(run.violations)} violations, {len(run.fallbacks)} fallbacks")


if __name__ == "__main__" and has_data("the peaks"):
    main()
