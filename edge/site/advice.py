"""What is legal in a site file, but unsafe or probably not meant."""

import math
from collections.abc import Iterator
from itertools import combinations

from edge.devices import DeferrableLoad, Device, ThermostaticLoad
from edge.devices.base import PHASES
from edge.devices.links import BaseLink
from edge.fields import format_duration
from edge.site.schema import Site
from edge.site.timer_advice import timer_warnings

# In these, a kWh costs well under one unit. Prices in other currencies are not judged.
STRONG_CURRENCIES = {"EUR", "€", "USD", "$", "GBP", "£", "CHF", "CAD", "AUD", "NZD", "SGD"}
MAX_USUAL_PRICE = 3.0
MAX_USUAL_C_RATE = 10.0
MAX_USUAL_HOURS = 100.0  # to fill a battery
MAX_USUAL_RATIO = 100.0  # between a connection and what is behind it


def site_warnings(site: Site) -> list[str]:
    """Each is the key at fault, the cause and the remedy."""
    checks = (
        _safe_state,
        _safe_currents,
        _supply,
        _loads,
        _links,
        timer_warnings,
        _batteries,
        _sizes,
        _prices,
        _timing,
    )
    return [f"{warning}." for check in checks for warning in check(site)]


def _safe_state(site: Site) -> Iterator[str]:
    fixed_kw = {name: pv.rated_kw for name, pv in site.pvs.items() if not pv.curtailable}
    total_kw = sum(fixed_kw.values())
    for members, max_kw in site.shared_limits:
        total_kw -= max(sum(fixed_kw.get(name, 0.0) for name in members) - max_kw, 0.0)
    if total_kw > (limit_kw := -site.grid.range_kw[0]):
        yield (
            f"grid.export_limit_kw: the safe state cannot keep {limit_kw:g} kW, because PV that is not "
            f"curtailable ({', '.join(fixed_kw)}) can give {total_kw:g} kW. Make it curtailable, or limit "
            "export in the inverter itself"
        )


def _room_a(site: Site, panel: str | None) -> float:
    """What one phase of a panel, or of the connection, leaves for controlled devices."""
    if panel is None:
        return site.grid.max_current_a or math.inf
    return site.panels[panel].max_current_a - site.panels[panel].other_current_a


def _fuse_key(panel: str | None) -> str:
    return "grid.max_current_a" if panel is None else f"panels.{panel}.max_current_a"


def _safe_currents(site: Site) -> Iterator[str]:
    stated = [(each, each.safe_current_a) for each in site.chargers.values() if each.safe_current_a]
    remedy = "Lower their safe_current_a, or leave it out to get a share that fits"
    if (kw := sum(each.kw_at(amps) for each, amps in stated)) > (limit_kw := site.grid.range_kw[1]):
        yield f"grid.import_limit_kw: with no controller, chargers take {kw:g} of {limit_kw:g} kW. {remedy}"
    for panel in (None, *site.panels):
        behind = [(each, amps) for each, amps in stated if panel in (None, each.panel)]
        total_a, phase = max(
            (sum(a for each, a in behind if phase in each.phases), phase) for phase in PHASES
        )
        if (room_a := _room_a(site, panel)) <= 0:
            yield f"panels.{panel}.other_current_a: leaves nothing for the panel's devices. Lower it"
        elif total_a > room_a:
            yield (
                f"{_fuse_key(panel)}: with no controller, chargers take {total_a:g} A on {phase}, where "
                f"{room_a:g} A are free. {remedy}"
            )


def _supply(site: Site) -> Iterator[str]:
    """What cannot be served even with every source at its rating and nothing else running."""
    if site.is_agent:  # its limits hold only in the safe state
        return
    own_kw = sum(each.rated_kw for each in (site.pvs | site.generators).values())
    own_kw += sum(battery.max_discharge_kw for battery in site.batteries.values())
    for name, device in (site.chargers | site.loads).items():
        volts = (device.voltage_v if device.kind == "charger" else site.grid.voltage_v) / 1000
        phases = 1 if device.kind == "charger" and device.switches_phases else len(device.phases)
        limits_kw = {"grid.import_limit_kw": site.grid.range_kw[1] + own_kw}
        limits_kw[_fuse_key(None)] = _room_a(site, None) * volts * phases + own_kw
        if device.panel and not any(each.panel == device.panel for each in site.batteries.values()):
            limits_kw[_fuse_key(device.panel)] = max(_room_a(site, device.panel), 0) * volts * phases
        limit, most_kw = min(limits_kw.items(), key=lambda item: item[1])
        if device.kind == "charger":
            least_kw = device.kw_at(device.min_current_a, phases)
        else:
            least_kw = device.rated_kw / device.steps if device.steps else 0.0
        if least_kw > most_kw + 1e-9:
            yield (
                f"devices.{name}: it can never start, as it takes at least {least_kw:g} kW and {limit} "
                f"allows {most_kw:g} kW. Check both"
            )
        elif isinstance(device, DeferrableLoad):
            most_kwh = device.level_kw(most_kw) * device.window_minutes / 60
            if device.energy_kwh > most_kwh * (1 + 1e-9):
                yield (
                    f"devices.{name}.energy_kwh: {limit} allows only {most_kwh:g} kWh in its hours. "
                    "Lower this, or widen them"
                )


def _loads(site: Site) -> Iterator[str]:
    for name, load in site.loads.items():
        if isinstance(load, ThermostaticLoad):
            reach_c = load.ambient_c + load.rated_kw * load.c_per_kwh * load.time_constant / 3600
            if reach_c < load.min_c if load.c_per_kwh > 0 else reach_c > load.max_c:
                yield (
                    f"devices.{name}: at full power it settles at {reach_c:.3g} °C, short of its band. "
                    "Check rated_kw, c_per_kwh and time_constant"
                )


def _links(site: Site) -> Iterator[str]:
    linked = {name: device for name, device in site.devices.items() if device.link}
    wired = site.powered if site.is_agent else site.devices
    if linked and (unlinked := [name for name in wired if name not in linked]):
        yield (
            f"devices: some have a link, but not {', '.join(unlinked)}. "
            "To run the site live, give every device a link"
        )
    hybrids = [set(inverter.devices) for inverter in site.inverters.values()]
    by_address: dict[str, list[str]] = {}
    for name, device in linked.items():
        by_address.setdefault(_address(device), []).append(name)
    for names in by_address.values():
        # A hybrid inverter answers for its battery and its PV at one address.
        if not all(
            linked[one].kind != linked[other].kind and any({one, other} <= hybrid for hybrid in hybrids)
            for one, other in combinations(names, 2)
        ):
            yield (
                f"devices.{names[1]}.link: {' and '.join(names)} have the same link. "
                "Give each its own, unless one device really answers for them all"
            )


def _address(device: Device) -> str:
    assert device.link
    fields = device.link.model_dump(exclude=set(BaseLink.model_fields))
    return repr(fields | {"host": str(fields.get("host")).lower()})


def _batteries(site: Site) -> Iterator[str]:
    for name, battery in site.batteries.items():
        key, kwh = f"devices.{name}", battery.capacity_kwh
        for power in ("max_charge_kw", "max_discharge_kw"):
            kw = getattr(battery, power)
            if kw == 0:
                yield f"{key}.{power}: is 0, so the battery cannot cycle. Enter its rating"
            elif kw > MAX_USUAL_C_RATE * kwh:
                yield f"{key}.{power}: {kw:g} kW is a lot for {kwh:g} kWh. If it is in W, write {kw / 1e3:g}"
        if 0 < battery.rated_kw < kwh / MAX_USUAL_HOURS:
            yield (
                f"{key}.capacity_kwh: {kwh:g} kWh is a lot for {battery.rated_kw:g} kW. "
                f"If it is in Wh, write {kwh / 1e3:g}"
            )
        if not battery.soc_min <= battery.soc_initial <= battery.soc_max:
            yield (
                f"{key}.soc_initial: {battery.soc_initial:g} is outside soc_min to soc_max, so plans and "
                "back-tests start by recovering. Set it between them"
            )
        if (loss := battery.self_discharge_per_day) > 0.1:
            yield (
                f"{key}.self_discharge_per_day: {loss:g} is {loss:.0%} a day. "
                f"For {loss:g}%, write {loss / 100:g}"
            )


def _sizes(site: Site) -> Iterator[str]:
    ratings = {f"devices.{name}.rated_kw": pv.rated_kw for name, pv in site.pvs.items()}
    ratings |= {f"devices.{name}": battery.rated_kw for name, battery in site.batteries.items()}
    ratings |= {f"devices.{n}.rated_kw": each.rated_kw for n, each in (site.loads | site.generators).items()}
    if not site.powered and not site.admm.broker:
        yield "devices: there is nothing to control. Add a battery, PV, a charger or a load"
        return
    stated = {"import_limit_kw": site.grid.import_limit_kw, "export_limit_kw": site.grid.export_limit_kw}
    limits = {f"grid.{key}": kw for key, kw in stated.items() if kw}
    connection_kw = max(limits.values(), default=0.0)
    if site.grid.import_limit_kw:  # a small export limit alone says nothing of the connection's size
        for key, kw in ratings.items():
            if kw > MAX_USUAL_RATIO * connection_kw:
                yield f"{key}: {kw:g} kW is a lot for a connection of {connection_kw:g} kW. {_in_watts(kw)}"
    limits |= {f"inverters.{name}.max_kw": inverter.max_kw for name, inverter in site.inverters.items()}
    for key, kw in limits.items():
        if kw > MAX_USUAL_RATIO * site.scale_kw:
            yield f"{key}: {kw:g} kW is a lot for devices of {site.scale_kw:g} kW. {_in_watts(kw)}"
    if not connection_kw and site.batteries:
        kwh = sum(battery.capacity_kwh for battery in site.batteries.values())
        for name, pv in site.pvs.items():
            if (kw := pv.rated_kw) > MAX_USUAL_RATIO * kwh:
                yield f"devices.{name}.rated_kw: {kw:g} kW is a lot beside {kwh:g} kWh. {_in_watts(kw)}"


def _in_watts(kw: float) -> str:
    return f"If it is in W, write {kw / 1e3:g}"


def _prices(site: Site) -> Iterator[str]:
    prices = {
        f"devices.{name}.wear_cost_per_kwh": each.wear_cost_per_kwh for name, each in site.batteries.items()
    }
    prices |= {f"devices.{name}.cost_per_kwh": each.cost_per_kwh for name, each in site.generators.items()}
    prices |= {f"price_tiers.{index}.above": tier.above for index, tier in enumerate(site.price_tiers)}
    if tariff := site.tariff:
        sections = {"tariff": tariff} | {f"tariff.periods.{n}": each for n, each in enumerate(tariff.periods)}
        for key, section in sections.items():
            prices |= {
                f"{key}.{side}": getattr(section, side) or 0 for side in ("import_price", "export_price")
            }
        if not tariff.columns and tariff.export_price > (tariff.import_price or 0) * (1 + tariff.import_tax):
            yield "tariff.export_price: is above import_price, so buying to sell pays. Are the two swapped?"
        if tariff.periods and "timezone" not in site.model_fields_set:
            yield "timezone: is not set, so the tariff's periods are in UTC. Add the site's zone"
        if (feed := tariff.feed) and feed.token_env and (feed.url or "").lower().startswith("http:"):
            yield "tariff.feed.url: the token would travel unencrypted. Use https"
    for key, price in prices.items():
        if looks_dear(site, price):
            yield (
                f"{key}: {price:g} {site.currency} is a lot for one kWh. If it is in cents, write "
                f"{price / 100:g}; if per MWh, {price / 1000:g}"
            )


def looks_dear(site: Site, price: float) -> bool:
    return site.currency.upper() in STRONG_CURRENCIES and abs(price) > MAX_USUAL_PRICE


def _timing(site: Site) -> Iterator[str]:
    name, meter = site.meter
    if meter.frozen_after <= meter.max_lag:
        yield (
            f"devices.{name}.frozen_after: a meter that only lags could be taken for frozen. "
            f"Set it above max_lag, {format_duration(meter.max_lag)}"
        )
    own_age = meter.link and meter.link.max_age
    if (age := own_age or site.control.max_age) > site.control.lease:
        key = f"devices.{name}.link" if own_age else "control"
        yield (
            f"{key}.max_age: a silent meter would be trusted for {format_duration(age)}, longer than the "
            "lease, and the safe state would come that late. Shorten it"
        )
