"""What planning a site takes: its policy on its solver, and a situation read from a series."""

from pathlib import Path

from edge.arrays import Floats
from edge.policies import BatteryState, Mpc, Policy, SelfConsumption, Situation
from edge.series.series import Series
from edge.site.schema import Site
from edge.solvers.cache import ensure_solver
from edge.solvers.generated import GeneratedSolver
from edge.solvers.structure import SiteStructure


def load_policy(site: Site, site_path: Path) -> Policy:
    """The site's policy. A solver that it lacks is built first, from the site file at `site_path`."""
    if site.policy == "self_consumption":
        return SelfConsumption()
    return Mpc(GeneratedSolver(ensure_solver(SiteStructure.of(site), site_path)))


def situation_from_series(
    site: Site,
    series: Series,
    start: float,
    *,
    soc_final: float | None = None,
    step_s: float | None = None,
    steps: int | None = None,
) -> Situation:
    """The site at its initial SoC, knowing the series. By default it spans the site's horizon."""
    step_s, steps = step_s or site.horizon.step, steps or site.horizon.steps

    def column(name: str) -> Floats:
        return series.require(name, start, step_s, steps, site.zone)

    load_kw = column("load_kw")
    if site.tariff:
        import_price, export_price = site.tariff.prices(start, step_s, steps, site.zone)
    else:
        import_price, export_price = column("import_price"), column("export_price")
    return Situation(
        start,
        step_s,
        load_kw,
        {name: column(site.pvs[name].column) * share for name, share in site.pv_shares.items()},
        import_price,
        export_price,
        {
            name: BatteryState(battery.soc_initial, battery.max_charge_kw, battery.max_discharge_kw)
            for name, battery in site.batteries.items()
        },
        soc_final=soc_final,
    )
