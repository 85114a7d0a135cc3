"""What planning a site takes: its policies on their solver, and a situation read from a series."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from edge.arrays import Floats
from edge.control.briefing import grid_ranges_kw
from edge.control.peak import PeakKeeper
from edge.devices import CurtailableLoad, DeferrableLoad, ThermostaticLoad
from edge.errors import InputError, SolverError, describe
from edge.exchange.participant import ProximalSolver
from edge.exchange.policy import Admm
from edge.exchange.solver import Others
from edge.policies import BatteryState, Mpc, Policy, PriceTiers, SelfConsumption, Situation
from edge.policies.directed import Directed
from edge.policies.local import Local
from edge.policies.needs import Need, Room
from edge.series.series import Series
from edge.site.advice import MAX_USUAL_RATIO, looks_dear
from edge.site.local_time import daily_windows
from edge.site.prices import price_columns, true_prices
from edge.site.schema import POLICIES, POLICY_PLUGINS, Site
from edge.solvers.agents import AgentStructure, needed_structures
from edge.solvers.cache import ensure_solver
from edge.solvers.closed_form import ClosedForm
from edge.solvers.generated import GeneratedSolver
from edge.solvers.structure import SiteStructure


def load_policy(site: Site, site_path: str | Path) -> Policy:
    """The site's policies as one. A solver that it lacks is built first, from the file at `site_path`.

    It never calls the agents on the site's broker, for they would act on the plan.
    """
    if site.is_agent:
        raise InputError(f"{site_path}: an agent cannot plan alone. Run it with `edgewatt agent`.")
    return policy_on(site, {each: ensure_solver(each, Path(site_path)) for each in needed_structures(site)})


def proximal_solver(folders: Mapping[SiteStructure, Path], structure: AgentStructure) -> ProximalSolver:
    return ClosedForm(structure) if structure.has_closed_form else GeneratedSolver(folders[structure])


def policy_on(
    site: Site, folders: Mapping[SiteStructure, Path] | None, others: Others | None = None
) -> Policy:
    policies: dict[str, Policy] = {"self_consumption": SelfConsumption()}
    if folders and (whole := SiteStructure.of(site)) in folders:
        mpc = Mpc(GeneratedSolver(folders[whole]))
        policies["mpc"] = Local(mpc) if site.coordinator else mpc
    if folders is not None and "admm" in site.planning_policies:
        policies["admm"] = Admm(partial(proximal_solver, folders), time.perf_counter, others)
    if "price_tiers" in site.planning_policies:
        policies["price_tiers"] = PriceTiers()
    if wanted := set(site.planning_policies) - set(POLICIES):
        from edge.plugins import load_plugins

        plugins = load_plugins(POLICY_PLUGINS)
        for name in sorted(wanted):
            try:
                policies[name] = cast(Callable[[], Policy], plugins[name])()
            except Exception as error:
                cause = describe(error) if name in plugins else "the log says why"
                raise SolverError(
                    f"The policy {name!r} cannot be loaded: {cause}. Mend its plug-in."
                ) from None
    return Directed(policies)


def situation_from_series(
    site: Site,
    series: Series,
    start: float,
    *,
    soc_final: float | None = None,
    step_s: float | None = None,
    steps: int | None = None,
) -> Situation:
    """The site in its initial state with no car, knowing the series. By default it spans the horizon."""
    step_s, steps = step_s or site.horizon.step, steps or site.horizon.steps

    def column(name: str) -> Floats:
        return series.require(name, start, step_s, steps, site.zone)

    def optional(name: str, default: float) -> Floats:
        return column(name) if name in series.columns else np.full(steps, default)

    load_kw = column("load_kw")
    needs, demand_kw, rooms = {}, {}, {}
    flexible_kw = sum(load.rated_kw for load in site.loads.values() if isinstance(load, CurtailableLoad))
    for name, load in site.loads.items():
        if isinstance(load, CurtailableLoad):
            demand_kw[name] = load.rated_kw * np.clip(
                optional("flexible_kw", flexible_kw) / flexible_kw, 0, 1
            )
        elif isinstance(load, DeferrableLoad):
            windows = daily_windows(
                start, start + steps * step_s, load.deadline, load.window_minutes, site.zone
            )
            needs[name] = tuple(Need(*window, load.energy_kwh, load.rated_kw) for window in windows)
        elif isinstance(load, ThermostaticLoad):
            rooms[name] = Room(load.start_c, optional("ambient_c", load.ambient_c))
    narrowed = site.grid.limits or site.grid.max_current_a
    lowest_kw, highest_kw = grid_ranges_kw(site, start, step_s, steps) if narrowed else (None, None)
    return Situation(
        start,
        step_s,
        load_kw,
        {name: column(site.pvs[name].column) * share for name, share in site.pv_shares.items()},
        *true_prices(site, series, start, step_s, steps),
        {
            name: BatteryState(battery.soc_initial, battery.max_charge_kw, battery.max_discharge_kw)
            for name, battery in site.batteries.items()
        },
        soc_final=soc_final,
        needs=needs,
        demand_kw=demand_kw,
        rooms=rooms,
        generating_kw=dict.fromkeys(site.generators, 0.0),
        lowest_grid_kw=lowest_kw,
        highest_grid_kw=highest_kw,
        peak=PeakKeeper(site, step_s).peak(start) if site.grid.demand_charge_per_kw else None,
        load_kvar=column("load_kvar") if "load_kvar" in series.columns else None,
    )


def series_warnings(site: Site, situation: Situation) -> list[str]:
    """Where a series does not fit its site, as happens with a wrong unit."""
    warnings = []
    load_kw, prices = situation.load_kw, situation.import_price
    for column, source in (("pv_kw", "PV"), ("wind_kw", "wind")):
        rated_kw = {name: pv.rated_kw for name, pv in site.pvs.items() if pv.column == column}
        most_kw = sum((situation.pv_kw[name] for name in rated_kw), 0 * load_kw).max()
        if most_kw > 1.5 * (total_kw := sum(rated_kw.values())):
            warnings.append(
                f"{column} reaches {most_kw:g}, but the {source} is rated {total_kw:g} kW. Is it in W?"
            )
    supply_kw = site.grid.range_kw[1] + 2 * site.scale_kw
    if load_kw.max() > min(10 * supply_kw, MAX_USUAL_RATIO * site.scale_kw):
        warnings.append(f"load_kw reaches {load_kw.max():g}, far beyond the site's size. Is it in W?")
    if price_columns(site) and looks_dear(site, typical := float(np.median(np.abs(prices)))):
        warnings.append(f"a typical price is {typical:g} {site.currency} a kWh. Is it in cents, or per MWh?")
    return warnings
