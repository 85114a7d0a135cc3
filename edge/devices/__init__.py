"""What each kind of device is: its ratings, readings and setpoints."""

from edge.devices.charger import Charger
from edge.devices.generator import Generator
from edge.devices.loads import CurtailableLoad, DeferrableLoad, Load, ThermostaticLoad
from edge.devices.signals import Reading, Setpoint, Snapshot
from edge.devices.specs import Battery, Device, FlexibleLoad, Meter, PoweredDevice, Pv, Wind

__all__ = [
    "Battery",
    "Charger",
    "CurtailableLoad",
    "DeferrableLoad",
    "Device",
    "FlexibleLoad",
    "Generator",
    "Load",
    "Meter",
    "PoweredDevice",
    "Pv",
    "Reading",
    "Setpoint",
    "Snapshot",
    "ThermostaticLoad",
    "Wind",
]
