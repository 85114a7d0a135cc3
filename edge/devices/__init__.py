"""What a battery, a PV inverter and a meter are: their ratings, readings and setpoints."""

from edge.devices.signals import Reading, Setpoint, Snapshot
from edge.devices.specs import Battery, Device, Meter, Pv

__all__ = ["Battery", "Device", "Meter", "Pv", "Reading", "Setpoint", "Snapshot"]
