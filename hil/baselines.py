"""The bills that a controller is measured against."""

from edge.site.schema import Site
from hil.backtest import Progress, replay
from hil.bill import Bill
from hil.foresight import perfect_foresight
from hil.period import Period
from hil.plant import Plant


def simple_bill(site: Site, period: Period, *, use_batteries: bool) -> float:
    """No control, or self-consumption. Both curtail PV only at the export limit."""
    site = uncoordinated(site)
    needs_guard = site.grid.limits or site.grid.max_current_a or site.panels
    if site.chargers or site.loads or site.generators or needs_guard:
        return replay(unplanned(site, use_batteries=use_batteries), period, None).cost
    plant, seconds, bill = Plant(site), period.row_s, Bill(site, period)
    curtailable = [pv for pv in plant.pvs.values() if pv.spec.curtailable]
    for row, (load_kw, pv_kw) in enumerate(zip(period.load_kw, period.pv_kw, strict=True)):
        period.surround(plant, row)
        plant.expose(load_kw, pv_kw)
        if use_batteries:
            _self_consume(plant, load_kw, seconds)
        plant.advance(seconds)
        curtailed_kw = min(site.grid.range_kw[0] - plant.grid_kw, -sum(pv.kw for pv in curtailable))
        grid_kw = plant.grid_kw + max(curtailed_kw, 0.0)
        bill.add(period.start + row * seconds, seconds, grid_kw, plant.surroundings.load_kvar or 0.0)
    return bill.total


def unplanned(site: Site, *, use_batteries: bool = True) -> Site:
    """The site with no policy that plans: cars charge on arrival with equal shares, and loads run at once."""
    devices = dict(site.devices)
    for name, device in site.powered.items():
        changes: dict[str, object] = {"policy": None, "manual_kw": None}
        if name in site.chargers:
            changes["mode"] = "now"
        if name in site.batteries and not use_batteries:
            changes |= {"max_charge_kw": 0.0, "max_discharge_kw": 0.0}
        devices[name] = device.model_copy(update=changes)
    return site.replace(devices=devices, policy="self_consumption")


def uncoordinated(site: Site) -> Site:
    """The site as it runs while no coordinator gives it an order: its default limits are the connection's."""
    if site.coordinator is None:
        return site
    lowest_kw, highest_kw = site.grid.range_kw
    grid = site.grid.replace(
        import_limit_kw=min(highest_kw, site.coordinator.default_import_kw),
        export_limit_kw=min(-lowest_kw, site.coordinator.default_export_kw),
    )
    return site.replace(grid=grid, coordinator=None)


def perfect_foresight_bill(site: Site, period: Period, progress: Progress = lambda _: None) -> float:
    return perfect_foresight(uncoordinated(site), period, progress)[0]


def _self_consume(plant: Plant, load_kw: float, seconds: float) -> None:
    """A hybrid inverter's batteries first take what it would clip. Then all share the rest by their room."""
    reach = {
        n: b.reach_kw(seconds, max(b.spec.soc_min, b.spec.backup_soc), b.spec.soc_max)
        for n, b in plant.batteries.items()
    }
    net_kw = load_kw - sum(pv.available_kw for pv in plant.pvs.values())
    for members, max_kw in plant.site.shared_limits:
        spare_kw = max_kw - sum(plant.pvs[name].available_kw for name in members if name in plant.pvs)
        for name in (name for name in members if name in reach):
            reach[name] = (min(max(reach[name][0], -spare_kw), reach[name][1]), reach[name][1])
            spare_kw += reach[name][0]
        net_kw += max(-spare_kw, 0.0)
    base_kw = {name: max(lowest_kw, 0.0) for name, (lowest_kw, _) in reach.items()}
    net_kw += sum(base_kw.values())
    room_kw = {name: reach[name][net_kw < 0] - base_kw[name] for name in reach}
    share = min(-net_kw / total_kw, 1.0) if (total_kw := sum(room_kw.values())) else 0.0
    for name, battery in plant.batteries.items():
        battery.command(base_kw[name] + share * room_kw[name])
