"""What the emulators share of a device: its identity, its values, and its side of a command."""

from edge.adapters.convention import Command
from edge.adapters.signals import CURRENTS, PHASE_POWERS, to_signals
from hil.plant import PlantDevice, PlantMeter

_KILOVOLTS = 0.23  # only the sign of a phase's power is read


def identity_of(device: PlantDevice) -> str:
    return f"edgewatt emulated {device.spec.kind}"


def point_values(device: PlantDevice) -> dict[str, float | None]:
    """Its report as IEC 61850 and BACnet carry it: flags are numbers, and a current has no sign."""
    signals = to_signals(device.report, device.spec.kind)
    values = {name: None if value is None else float(value) for name, value in signals.items()}
    for current, power in zip(CURRENTS, PHASE_POWERS, strict=True):
        amperes = values.get(current)
        values[current], values[power] = (
            (None, None) if amperes is None else (abs(amperes), amperes * _KILOVOLTS)
        )
    return values


def obey(device: PlantDevice, command: Command) -> str | None:
    """Hands a command to the plant, for what is left of its lease, or says why not."""
    if isinstance(device, PlantMeter):
        return "a meter takes no command"
    lease_s = command.lease_s
    if lease_s is not None:
        if command.sent_s is None:
            return "a lease needs sent_s"
        age_s = device.time - command.sent_s
        if abs(age_s) >= lease_s:  # one from the future was sent before a restart
            return "its lease has run out"
        lease_s -= max(age_s, 0.0)
    phases = 1 if command.phases == 1 else None
    device.command(command.kw, lease_s, command.safe_kw, phases=phases, kvar=command.kvar)
    return None
