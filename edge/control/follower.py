"""Follows the plan between solves.

Where load or sun differ from the plan, the difference goes to a battery as far as that pays: the plan's
worth of stored energy is set against the price of the grid, or against zero where PV is curtailed.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from edge.control.orders import LEASED
from edge.control.view import View
from edge.devices import Setpoint
from edge.devices.fleet import Fleet
from edge.policies import Plan
from edge.policies.directed import MANUAL, RULE_BASED
from edge.site.schema import Site

TIE = 2e-3  # of the larger price: the plan's own tie-breaks stay below this
SMALL = 1e-4  # of the site's scale
ROUNDING = 1e-6  # of the site's scale: less is the solver's noise


class Offer(NamedTuple):
    """What one AC kWh is worth going in, and costs coming out. NaN keeps a battery to its plan."""

    planned_kw: float
    charge_value: float
    discharge_cost: float
    reason: str | None = None  # where no worth decides


@dataclass(frozen=True, slots=True)
class Aim:
    """One step of a plan. With no offers, batteries aim at zero grid power."""

    offers: dict[str, Offer] | None
    net_kw: float = 0.0  # the planned grid power, were no PV curtailed
    import_price: float = 0.0
    export_price: float = 0.0
    curtail_to_kw: float = 0.0  # PV gives way until the grid takes at least this
    peak_kw: float = 0.0  # the month's highest import, as the plan has it

    @classmethod
    def self_consumption(cls, site: Site) -> "Aim":
        return cls(None, curtail_to_kw=site.grid.range_kw[0])

    @classmethod
    def of(cls, site: Site, plan: Plan, step: int, owners: Mapping[str, str]) -> "Aim":
        planning = {name for name, owner in owners.items() if owner not in (*RULE_BASED, MANUAL)}
        if not planning & {*site.batteries, *site.pvs}:
            return cls.self_consumption(site)
        ahead, small_kw = plan.situation, SMALL * site.scale_kw
        grids_kw = plan.grid_kw
        grid_kw = float(grids_kw[step])
        buy, sell = float(ahead.import_price[step]), float(ahead.export_price[step])
        if sell > buy:  # keep to the direction that the plan chose
            buy = sell = buy if grid_kw > -small_kw else sell
        offers = {}
        for name in ahead.batteries.keys() & plan.device_kw.keys():
            battery, kw = site.batteries[name], float(plan.device_kw[name][step])
            if name not in planning:
                offers[name] = Offer(kw, (buy + sell) / 2, (buy + sell) / 2, "self-consumption")
            elif name in plan.worth:
                worth = float(plan.worth[name][step])
                cost = worth / battery.discharge_efficiency + battery.wear_cost_per_kwh
                offers[name] = Offer(kw, worth * battery.charge_efficiency, cost)
            else:
                offers[name] = Offer(kw, math.nan, math.nan, "as planned")
        lowest_kw, highest_kw = site.grid.range_kw
        may_import = site.rules.charge_from_grid or all(o.planned_kw < small_kw for o in offers.values())
        curtail_to_kw = highest_kw if buy < 0 and may_import else 0.0 if sell < 0 else lowest_kw
        if ahead.islanded or not planning & site.pvs.keys():
            curtail_to_kw = lowest_kw
        net_kw = grid_kw - sum(
            float(ahead.pv_kw[name][step] + plan.device_kw[name][step]) for name in site.pvs
        )
        this_month = (
            len(grids_kw)
            if ahead.peak is None
            else math.ceil((ahead.peak.resets_at - ahead.start) / ahead.step_s)
        )
        peak_kw = (
            max(float(grids_kw[: max(this_month, step + 1)].max()), ahead.peak.kw) if ahead.peak else 0.0
        )
        return cls(dict(sorted(offers.items())), net_kw, buy, sell, curtail_to_kw, peak_kw)


def follow(view: View, aim: Aim, manual_kw: Mapping[str, float]) -> dict[str, Setpoint]:
    """Setpoints for trusted batteries and curtailable PV. The others make up for one that ignores them."""
    if view.margin_kw and aim.net_kw < view.range_kw[0]:
        # Live, sun beyond the export limit is offered to the batteries first. Were it curtailed beside a
        # battery with power to spare, that battery would go looking for the hidden sun, again and again.
        aim = replace(aim, net_kw=view.range_kw[0])
    setpoints = _setpoints(view, aim, frozenset(), manual_kw)
    if ignoring := frozenset(name for name, device in view.devices.items() if device.ignoring):
        setpoints |= _setpoints(view, aim, ignoring, manual_kw)
    return setpoints | {
        name: Setpoint(manual_kw[name], LEASED if name in view.leased_kva else "manual")
        for name in manual_kw.keys() & setpoints.keys()
    }


def _setpoints(
    view: View, aim: Aim, without: frozenset[str], manual_kw: Mapping[str, float]
) -> dict[str, Setpoint]:
    def dispatched(full_sun: bool) -> Fleet:
        fleet = view.fleet(full_sun=full_sun, without=without)
        for name in manual_kw.keys() & fleet.kw.keys():
            fleet.place(name, manual_kw[name])
            fleet.ranges[name] = (fleet.kw[name], fleet.kw[name])
        _dispatch(view, fleet, aim)
        return fleet

    fleet = dispatched(False)
    for name in fleet.batteries:
        if abs(fleet.kw[name]) < ROUNDING * view.site.scale_kw:
            fleet.kw[name] = 0.0
    setpoints = {
        name: Setpoint(fleet.kw[name], _reason(view, aim, name, fleet.kw[name])) for name in fleet.batteries
    }
    return setpoints | _caps(view, aim, fleet, dispatched)


def _dispatch(view: View, fleet: Fleet, aim: Aim) -> None:
    if aim.offers is None or view.islanded:
        fleet.shift(fleet.batteries, -fleet.grid_kw)
    else:
        offers = {name: offer for name, offer in aim.offers.items() if name in fleet.kw}
        for name, offer in offers.items():
            fleet.place(name, offer.planned_kw)
        fleet.keep_shared_limits()
        if abs(fleet.grid_kw - aim.net_kw) > 1e-9 * view.site.scale_kw:
            _share_surprise(view, fleet, aim, offers)
        if view.reserve_kwh:
            _keep_reserve(view, fleet)
        fleet.lower_grid_to(view.peak_kw, offers)
    if hold := view.hold:
        if hold.battery_kw is not None:
            fleet.shift(fleet.batteries, hold.battery_kw - sum(fleet.kw[name] for name in fleet.batteries))
        fleet.lift_grid_to(hold.lowest_kw - hold.curtailed_kw, fleet.batteries)
        fleet.lower_grid_to(hold.highest_kw, fleet.batteries)
    fleet.lift_grid_to(_curtail_to_kw(view, aim), fleet.pvs)


def _keep_reserve(view: View, fleet: Fleet) -> None:
    """Batteries give only what they have above the reserve, and refill what they lack."""
    spare_kwh = sum(view.batteries[name].spare_kwh for name in fleet.batteries) - view.reserve_kwh
    if (
        change_kw := -spare_kwh * 3600 / view.site.horizon.step - sum(fleet.kw[n] for n in fleet.batteries)
    ) > 0:
        fleet.lift_grid_to(min(fleet.grid_kw + change_kw, view.range_kw[1]), fleet.batteries)


def _share_surprise(view: View, fleet: Fleet, aim: Aim, offers: dict[str, Offer]) -> None:
    """Batteries move in their order of merit, and never by more than the surprise."""
    short = fleet.grid_kw > aim.net_kw
    moves: list[tuple[float, bool, str]] = []
    for name, offer in offers.items():
        undo, extend = (offer.charge_value, offer.discharge_cost)[:: 1 if short else -1]
        if not math.isnan(undo):
            moves += [(undo, False, name), (extend, True, name)]
    for value, past_zero, name in sorted(moves, key=lambda move: (move[0] if short else -move[0], move[1])):
        level_kw = _break_even_kw(view, fleet, aim, value, short)
        if short:
            fleet.lower_grid_to(max(level_kw, aim.net_kw), [name], None if past_zero else 0.0)
        else:
            fleet.lift_grid_to(min(level_kw, aim.net_kw), [name], None if past_zero else 0.0)


def _break_even_kw(view: View, fleet: Fleet, aim: Aim, value: float, short: bool) -> float:
    """The grid power, before curtailment, above which a further kWh costs the site more than `value`."""
    tie = TIE * max(abs(aim.import_price), abs(aim.export_price), 1e-9)
    small_kw = SMALL * view.site.scale_kw

    def is_cheaper(price: float, planned: bool) -> bool:
        """At a tie, a flow that the plan already has takes the surprise; else the battery does."""
        return price < value if abs(price - value) > tie else short == planned

    lowest_kw, highest_kw = view.range_kw[0], min(view.range_kw[1], view.peak_kw)
    planned_grid_kw = max(aim.net_kw, min(aim.curtail_to_kw, aim.net_kw + _curtailable_kw(fleet)))
    if is_cheaper(aim.import_price, planned_grid_kw > small_kw):
        level_kw = highest_kw
    else:
        level_kw = 0.0 if is_cheaper(aim.export_price, planned_grid_kw < -small_kw) else lowest_kw
    return level_kw if value > -tie else level_kw - _curtailable_kw(fleet)


def _curtail_to_kw(view: View, aim: Aim) -> float:
    kw = aim.curtail_to_kw
    if view.hold:
        kw = min(max(kw, view.hold.lowest_kw), view.hold.highest_kw)
    return min(max(kw, view.range_kw[0]), view.range_kw[1], view.peak_kw)


def _curtailable_kw(fleet: Fleet) -> float:
    return sum(fleet.ranges[name][1] - fleet.ranges[name][0] for name in fleet.pvs)


def _caps(view: View, aim: Aim, now: Fleet, dispatched: Callable[[bool], Fleet]) -> dict[str, Setpoint]:
    """A cap is what the site would take in full sun, so it binds only when it must."""
    site = view.site
    rated = {name: site.pvs[name].rated_kw for name in now.pvs if site.pvs[name].curtailable}
    used = {name: -now.kw[name] for name in rated}
    spare_kw = sum(max(rated[name] - used[name], 0.0) for name in rated)
    if now.grid_kw - spare_kw > _curtail_to_kw(view, aim) + SMALL * site.scale_kw:
        return {name: Setpoint(-kw, "not curtailed") for name, kw in rated.items()}

    sunny = dispatched(True)
    extra_kw = sunny.grid_kw - _curtail_to_kw(view, aim) + sum(-sunny.kw[name] - used[name] for name in rated)
    share = min(max(extra_kw / spare_kw, 0.0), 1.0) if spare_kw else 0.0
    if any(now.kw[name] > now.ranges[name][0] + SMALL * site.scale_kw for name in rated):
        share = 0.0  # there is sun to spare already, which a higher cap would let through
    if aim.curtail_to_kw == site.grid.range_kw[0]:
        reason = "capped to keep the export limit"
    else:
        reason = f"capped: the {'import' if aim.curtail_to_kw > 0 else 'export'} price is negative"
    return {
        name: Setpoint(-(used[name] + share * max(kw - used[name], 0.0)), reason)
        for name, kw in rated.items()
    }


def _reason(view: View, aim: Aim, name: str, kw: float) -> str:
    small_kw = SMALL * view.site.scale_kw
    doing = "charging" if kw > small_kw else "discharging" if kw < -small_kw else "holding"
    if view.hold and view.hold.is_binding:
        return (
            f"{doing}: {'it follows a grid signal' if view.hold.is_signal else 'as the coordinator orders'}"
        )
    if aim.offers is None or view.islanded:
        return f"{doing}: {'it carries the island' if view.islanded else 'self-consumption'}"
    if name not in aim.offers:
        return f"{doing}: not in the plan yet"
    offer = aim.offers[name]
    value = offer.discharge_cost if kw < -small_kw else offer.charge_value
    if offer.reason:
        return f"{doing}: {offer.reason}"
    return (
        f"{doing}: its energy is worth {value:z.3f}; "
        f"import costs {aim.import_price:z.3f}, export earns {aim.export_price:z.3f}"
    )
