"""What a site tells a coordinator of this moment: its meter, and the devices that an order may set."""

from edge.devices import Battery, CurtailableLoad, Generator, Pv, Reading, Setpoint
from edge.devices.base import Inverting
from edge.messages.feeder import DeviceNow, Present
from edge.runtime.runtime import Runtime

AT_CAP = 0.02  # of a load's rating


def present(runtime: Runtime) -> Present | None:
    """A device that is not trusted, or that somebody holds by hand, counts only in the meter's power."""
    readings, decision = runtime.snapshot.readings, runtime.decision
    meter = readings.get(runtime.site.meter[0])
    if decision is None or meter is None or meter.kw is None:
        return None
    absent = {*decision.problems, *runtime.controller.director.manual_kw}
    devices = {
        name: now
        for name, setpoint in decision.setpoints.items()
        if name in readings
        and name not in absent
        and (now := _device(runtime, name, readings[name], setpoint))
    }
    return Present(grid_kw=meter.kw, grid_kvar=meter.kvar, devices=devices)


def _device(runtime: Runtime, name: str, reading: Reading, setpoint: Setpoint) -> DeviceNow | None:
    device, kw, soc = runtime.site.powered[name], reading.kw or 0.0, None
    if isinstance(device, Battery) and reading.soc is not None:
        charge_kw, discharge_kw = device.power_limits_kw(reading)
        lowest_kw, highest_kw = -discharge_kw, charge_kw
        floor = max(device.soc_min, runtime.controller.director.backup_soc[name])
        soc = (floor, min(max(reading.soc, 0.0), 1.0), device.soc_max)
    elif isinstance(device, Pv):
        lowest_kw, highest_kw = -max(runtime.controller.outlook.sun_kw.get(name, -kw), 0.0), 0.0
    elif isinstance(device, Generator):
        lowest_kw, highest_kw = -device.rated_kw, 0.0
    elif isinstance(device, CurtailableLoad):
        highest_kw = _wanted_kw(device, reading, setpoint)
        lowest_kw = device.min_share * highest_kw
    else:
        return None
    return DeviceNow(
        kind=device.kind,
        kw=kw,
        kvar=reading.kvar,
        lowest_kw=lowest_kw,
        highest_kw=highest_kw,
        max_kva=(device.max_kva or 0.0) if isinstance(device, Inverting) else 0.0,
        soc=soc,
    )


def _wanted_kw(load: CurtailableLoad, reading: Reading, setpoint: Setpoint) -> float:
    """A cap hides what a load wants. Its rating then stands in, so that shedding is never undercounted."""
    kw = max(reading.kw or 0.0, 0.0)
    if reading.available_kw is not None:
        return min(max(reading.available_kw, kw), load.rated_kw)
    is_held = setpoint.kw is not None and kw >= setpoint.kw - AT_CAP * load.rated_kw
    return load.rated_kw if is_held else min(kw, load.rated_kw)
