"""Each forecaster's bills and captured share on every measured site. docs/forecasting.md gives the method."""

import argparse
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from zoneinfo import ZoneInfo

import yaml

from benchmarks.forecast_cases import DAYS, TARIFFS, Case, measured_sites
from edge.cli.output import note, print_table
from edge.planning import load_policy
from edge.series.series import iso
from edge.site.forecasting import METHODS, Forecasting
from edge.site.loader import load_site
from hil.backtest import run_backtest
from hil.baselines import perfect_foresight_bill

CHOICES = {name: Forecasting(load=name, pv=name) for name in METHODS} | {"unhedged": Forecasting(hedge=False)}


def bills(case: Case, folder: Path) -> dict[str, float]:
    """What a run leaves in the battery, or takes from it, is settled halfway between the mean prices."""
    path = folder / "site.yaml"
    path.write_text(yaml.safe_dump(case.site))
    site = load_site(path)
    policy, battery = load_policy(site, path), site.batteries["battery"]
    runs = {"self": run_backtest(site, case.series, case.start, DAYS, None)}
    for name, choice in CHOICES.items():
        runs[name] = run_backtest(site.replace(forecast=choice), case.series, case.start, DAYS, policy)
        if runs[name].violations or runs[name].fallbacks:
            note(f"{name}: {len(runs[name].violations)} violations, {len(runs[name].fallbacks)} fallbacks")
    period = runs["self"].period
    worth = (
        battery.capacity_kwh * float(period.truth.import_price.mean() + period.truth.export_price.mean()) / 2
    )
    settled = {
        n: run.cost - (run.final_soc["battery"] - battery.soc_initial) * worth for n, run in runs.items()
    }
    return settled | {"perfect": perfect_foresight_bill(site, period)}


def _share(totals: dict[str, float], name: str) -> float:
    return (totals["self"] - totals[name]) / (totals["self"] - totals["perfect"])


def _add(totals: dict[str, float], more: dict[str, float], weight: float = 1.0) -> None:
    for name, bill in more.items():
        totals[name] = totals.get(name, 0.0) + weight * bill


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    data = parser.parse_args().data
    if not (data / "sites").is_dir():
        note(f"{data} holds no measured sites, so there is nothing to score. Name their folder with --data.")
        return
    rows, losses = [], Counter[str]()
    pooled: dict[str, dict[str, float]] = defaultdict(dict)
    with tempfile.TemporaryDirectory() as folder:
        for name, cases in measured_sites(data):
            zone = ZoneInfo(cases[0].site["timezone"])
            note(f"{name}: {DAYS} days from {', '.join(iso(case.start, zone)[:10] for case in cases)}")
            totals: dict[str, float] = {}
            for case in cases:
                found = bills(case, Path(folder))
                _add(totals, found)
                for group in (case.tariff, "all"):  # for each kW of mean load, so that all sites weigh alike
                    _add(pooled[group], found, 1 / float(case.series.columns["load_kw"].mean()))
                losses.update(each for each in CHOICES if found[each] > found["self"])
            capacity = str(cases[0].site["devices"]["battery"]["capacity_kwh"])
            cells = [f"{totals[each]:.1f} ({_share(totals, each):.0%})" for each in CHOICES]
            rows.append([name, capacity, f"{totals['self']:.1f}", *cells, f"{totals['perfect']:.1f}"])
    print_table(["site", "kWh", "self-consumption", *CHOICES, "perfect foresight"], rows)
    print()
    shares = [[group, *(f"{_share(pooled[group], n):.1%}" for n in CHOICES)] for group in (*TARIFFS, "all")]
    worse = ["fortnights worse than self-consumption", *(str(losses[name]) for name in CHOICES)]
    print_table(["captured share", *CHOICES], [*shares, worse])
    cheapest = min(METHODS, key=lambda name: pooled["all"][name])
    print(f"\nThe lowest bills are those of {cheapest}. The default is {Forecasting().load}.")


if __name__ == "__main__":
    main()
