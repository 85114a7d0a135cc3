"""`edgewatt check`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cli.command import Command, add_site
from edge.cli.output import print_table
from edge.errors import EdgewattError, InputError

if TYPE_CHECKING:
    from edge.devices import Device
    from edge.site.schema import Site


def _run(arguments: argparse.Namespace) -> int:
    from edge.site.advice import site_warnings
    from edge.site.loader import load_site

    site = load_site(arguments.site)
    _load_plugins(site, arguments.site)
    print(*_summary(site), sep="\n", end="\n\n")
    print_table(
        ["device", "kind", "size", "link", "safe state"],
        (
            [name, device.kind, _size(device), _link(device), _safe_state(site, name)]
            for name, device in site.devices.items()
        ),
        text_columns=5,
    )
    print()
    warnings = site_warnings(site)
    for warning in warnings:
        print(f"warning: {warning}")
    count = f", with {len(warnings)} warning{'s' * (len(warnings) > 1)}" if warnings else ""
    print(f"{arguments.site} is valid{count}.")
    return 0


def _load_plugins(site: Site, path: Path) -> None:
    """A live site would go on without them, on self-consumption or with another forecaster."""
    from edge.adapters.registry import require_extra
    from edge.planning import policy_on
    from edge.runtime.forecast_plugins import forecasters_for

    try:
        for name, device in site.devices.items():
            require_extra(name, _link(device))
        forecasters_for(site)
        policy_on(site, None)
    except EdgewattError as error:
        raise InputError(f"{path}: {error}") from None


def _summary(site: Site) -> list[str]:
    from edge.fields import format_duration

    def limit(kw: float | None) -> str:
        return "without limit" if kw is None else f"up to {kw:g} kW"

    horizon = f"{site.horizon.steps} steps of {format_duration(site.horizon.step)}"
    rows = [
        ("site", f"{site.name}, in {site.timezone}"),
        ("grid", f"import {limit(site.grid.import_limit_kw)}, export {limit(site.grid.export_limit_kw)}"),
        ("prices", _prices(site)),
        ("policy", f"{site.policy} over {horizon}, with a cycle of {format_duration(site.control.cycle)}"),
    ]
    grid = site.grid
    if grid.max_current_a:
        rows.append(("fuse", f"{grid.max_current_a:g} A on each phase, at {grid.voltage_v:g} V"))
    if grid.limits:
        rows.append(("limits", f"{len(grid.limits)} for set times"))
    if grid.demand_charge_per_kw:
        peak = f"each month's highest mean over {format_duration(grid.demand_interval)}"
        rows.append(("demand", f"{grid.demand_charge_per_kw:g} {site.currency}/kW of {peak}"))
    rows += [
        ("panel", f"{name}: {panel.max_current_a:g} A, of which others take {panel.other_current_a:g} A")
        for name, panel in site.panels.items()
    ]
    rows += [
        ("rule", f"never {rule.replace('_', ' ')}")
        for rule, allowed in site.rules.model_dump().items()
        if not allowed
    ]
    rows += [
        ("hybrid", f"{name}: {', '.join(inverter.devices)} share {inverter.max_kw:g} kW")
        for name, inverter in site.inverters.items()
    ]
    return [f"{label:8}{text}" for label, text in rows]


def _prices(site: Site) -> str:
    if not (tariff := site.tariff):
        return "from the series"

    def side(own: float, factor: float, tax: float) -> str:
        text = f"{own:g}" + f" + {factor:g} x market" * bool(factor)
        return text + f" and {tax * 100:g}% tax" * bool(tax)

    parts = []
    if "import_price" not in tariff.columns:
        factors = (tariff.market.import_factor, tariff.market.export_factor) if tariff.market else (0, 0)
        buy = side(tariff.import_price or 0, factors[0], tariff.import_tax)
        parts.append(f"import {buy}, export {side(tariff.export_price, factors[1], tariff.export_tax)}")
        parts[0] += f", in {site.currency}/kWh"
    if tariff.periods:
        parts.append(f"periods with other prices: {len(tariff.periods)}")
    if tariff.columns:
        parts.append(f"{' and '.join(tariff.columns)} from the {'feed' if tariff.feed else 'series'}")
    if (minute := tariff.published_at) is not None:
        parts.append(f"tomorrow's are used from {minute // 60:02}:{minute % 60:02}")
    return "; ".join(parts)


def _size(device: Device) -> str:
    if device.kind == "battery":
        power = f"{device.max_charge_kw:g} kW in, {device.max_discharge_kw:g} kW out"
        return f"{device.capacity_kwh:g} kWh, {power}, SoC {device.soc_min:.0%} to {device.soc_max:.0%}"
    if device.kind == "meter":
        return ""
    size = f"{device.rated_kw:g} kW"
    if device.kind == "charger":
        return f"{size}, {device.min_current_a:g} to {device.max_current_a:g} A on {' '.join(device.phases)}"
    if device.kind == "deferrable_load":
        hours = " to ".join(f"{at // 60:02}:{at % 60:02}" for at in (device.earliest, device.deadline))
        return f"{size}, {device.energy_kwh:g} kWh from {hours}"
    if device.kind == "thermostatic_load":
        return f"{size}, {device.min_c:g} to {device.max_c:g} °C"
    return size


def _link(device: Device) -> str:
    """The protocol alone: an address may hold a password."""
    return device.link.protocol if device.link else "none"


def _safe_state(site: Site, name: str) -> str:
    if name in site.pvs:
        cap_kw = site.safe_pv_caps_kw.get(name)
        return "not curtailable" if cap_kw is None else f"capped at {round(cap_kw, 3):g} kW"
    if name in site.chargers:
        current_a = site.chargers[name].current_at(site.safe_kw[name] or 0.0)
        return f"{current_a:g} A" if current_a else "no charging"
    return "its own mode" if name in site.powered else ""


CHECK = Command(
    "check a site file, and warn of what is unsafe or looks wrong", "edgewatt check site.yaml", add_site, _run
)
