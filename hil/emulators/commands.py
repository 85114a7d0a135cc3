"""The device's side of a command in the MQTT and OPC UA conventions."""

from edge.adapters.convention import Command
from hil.plant import PlantDevice, PlantMeter


def clock_of(device: PlantDevice) -> float:
    """The time by which its revert timer runs."""
    return device.time


def identity_of(device: PlantDevice) -> str:
    return f"edgewatt emulated {device.spec.kind}"


def obey(device: PlantDevice, command: Command) -> str | None:
    """Hands a command to the plant, for what is left of its lease, or says why not."""
    if isinstance(device, PlantMeter):
        return "a meter takes no command"
    lease_s = command.lease_s
    if lease_s is not None:
        if command.sent_s is None:
            return "a lease needs sent_s"
        age_s = clock_of(device) - command.sent_s
        if abs(age_s) >= lease_s:  # one from the future was sent before a restart
            return "its lease has run out"
        lease_s -= max(age_s, 0.0)
    phases = 1 if command.phases == 1 else None
    device.command(command.kw, lease_s, command.safe_kw, phases=phases, kvar=command.kvar)
    return None
