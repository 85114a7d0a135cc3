"""Which sites the firmware can control, and the numbers that are compiled into it."""

import zlib
from collections.abc import Iterator

from edge.control.pace import Pace
from edge.site.schema import Site
from edge.site.yaml_document import KeyPath
from edge.solvers.structure import SiteStructure, model_names

MAX_STEPS = 500  # a column of the register map has a thousand addresses
NO_LIMIT_KW = 1e12


def misfits(site: Site) -> Iterator[tuple[KeyPath, str]]:
    """What the site asks for that the firmware would not do: it has one battery, and PV as one plant."""
    elsewhere = "Remove it, or run this site on a gateway"
    for name, device in site.powered.items():
        if device.kind not in ("battery", "pv"):
            yield ("devices", name), f"the firmware drives only a battery and PV. {elsewhere}"
        elif device.policy not in (None, "mpc"):
            yield ("devices", name, "policy"), f"the firmware has only the policy mpc. {elsewhere}"
    if len(site.batteries) != 1:
        yield ("devices",), f"the firmware drives one battery, not {len(site.batteries)}. Give it exactly one"
    if len({pv.curtailable for pv in site.pvs.values()}) > 1:
        yield ("devices",), "the firmware has one cap for all PV. Make all of it curtailable, or none"
    for name, inverter in site.inverters.items():
        if set(inverter.devices) != {*site.batteries, *site.pvs}:
            problem = "in the firmware, a hybrid inverter holds the battery and all PV. List them all"
            yield ("inverters", name), problem
    if site.policy != "mpc":
        yield ("policy",), f"the firmware has only the policy mpc. {elsewhere}"
    if site.horizon.steps > MAX_STEPS:
        yield ("horizon",), f"the firmware plans at most {MAX_STEPS} steps. Shorten it, or lengthen the step"
    if site.grid.max_current_a:
        yield ("grid", "max_current_a"), f"the firmware does not watch phases. {elsewhere}"
    if site.panels:
        yield ("panels",), f"the firmware does not watch panels. {elsewhere}"
    devices = {model: name for name, model in model_names(site).items()}
    for owner, term in SiteStructure.of(site).terms:
        if term == "order":
            yield ("coordinator",), f"the firmware takes no coordinator's orders. {elsewhere}"
        elif owner != "site":  # the site's other term comes with a charger, which is named above
            keys = ("devices", devices[owner]) if owner in devices else ("grid",)
            yield keys, f"the firmware has no {term} cost. {elsewhere}"


def firmware_structure(site: Site) -> SiteStructure:
    """A site with no PV has a plant of zero size."""
    return SiteStructure(site.horizon.steps, 1, 1, (("battery0", "pv0"),) if site.inverters else ())


def firmware_settings(site: Site) -> dict[str, int | float]:
    """By their names in `site.h`. The site must have no misfits."""
    (battery,), grid, control = site.batteries.values(), site.grid, site.control
    rated_kw = float(sum(pv.rated_kw for pv in site.pvs.values()))
    curtailable = any(pv.curtailable for pv in site.pvs.values())
    most_kw = battery.max_kva or NO_LIMIT_KW
    whole = {
        "SITE_STEPS": site.horizon.steps,
        "SITE_STEP_S": round(site.horizon.step),
        "SITE_CYCLE_MS": round(1000 * control.cycle),
        "SITE_CHARGE_FROM_GRID": int(site.rules.charge_from_grid),
        "SITE_EXPORT_FROM_BATTERY": int(site.rules.export_from_battery),
        "METER_LAG_CYCLES": Pace.live(site).lag_cycles,
        "PV_CURTAILABLE": int(curtailable),
    }
    real = {
        "SITE_LEASE_S": control.lease,
        "SITE_SCALE_KW": site.scale_kw,
        "SITE_IMPORT_LIMIT_KW": min(grid.range_kw[1], NO_LIMIT_KW),
        "SITE_EXPORT_LIMIT_KW": min(-grid.range_kw[0], NO_LIMIT_KW),
        "SITE_INVERTER_KW": min((each.max_kw for each in site.inverters.values()), default=NO_LIMIT_KW),
        "METER_FROZEN_AFTER_S": site.meter[1].frozen_after,
        "BATTERY_CAPACITY_KWH": battery.capacity_kwh,
        "BATTERY_MAX_CHARGE_KW": min(battery.max_charge_kw, most_kw),
        "BATTERY_MAX_DISCHARGE_KW": min(battery.max_discharge_kw, most_kw),
        "BATTERY_CHARGE_EFFICIENCY": battery.charge_efficiency,
        "BATTERY_DISCHARGE_EFFICIENCY": battery.discharge_efficiency,
        "BATTERY_RETENTION": round(battery.retention(site.horizon.step), 12),
        "BATTERY_SOC_MIN": max(battery.soc_min, battery.backup_soc),
        "BATTERY_SOC_MAX": battery.soc_max,
        "BATTERY_WEAR_COST": battery.wear_cost_per_kwh,
        "PV_RATED_KW": rated_kw,
        "PV_SAFE_CAP_KW": sum(site.safe_pv_caps_kw.values()) if curtailable else rated_kw,
    }
    return {**whole, **{name: float(value) + 0.0 for name, value in real.items()}}


def site_id(site: Site) -> int:
    """A checksum of the settings, by which a gateway knows firmware that was built for another site."""
    return zlib.crc32(repr(firmware_settings(site)).encode())
