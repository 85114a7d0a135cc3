"""Keeps batteries and PV within the current limits of the phases that they are on."""

from collections.abc import Mapping

from edge.control.circuits import Circuit
from edge.control.view import View
from edge.devices import Setpoint
from edge.devices.fleet import Fleet


def keep_circuits(view: View, guarded: Mapping[str, Setpoint]) -> dict[str, Setpoint]:
    """A fuse comes before the import and export limits, so this runs last."""
    setpoints, fleet = dict(guarded), view.fleet()
    for name, setpoint in guarded.items():
        fleet.place(name, setpoint.kw or 0.0)
    caps = [name for name in fleet.pvs if name in guarded]
    for circuit in view.circuits:
        before = dict(fleet.kw)
        seen_kw = {name: max(fleet.kw[name], -pv.available_kw) for name, pv in view.pvs.items()}
        if (over_a := _current_a(view, circuit, fleet.kw | seen_kw) - circuit.limit_a) > 0:
            _ease(view, circuit, fleet, -over_a, [(fleet.batteries, 0.0), (fleet.batteries, None)])
        elif (over_a := -_current_a(view, circuit, fleet.kw) - circuit.limit_a) > 0:
            _ease(
                view, circuit, fleet, over_a, [(fleet.batteries, 0.0), (caps, None), (fleet.batteries, None)]
            )
        for name in guarded:
            if fleet.kw[name] != before[name]:
                setpoints[name] = Setpoint(fleet.kw[name], guarded[name].reason, circuit.label)
    return setpoints


def _current_a(view: View, circuit: Circuit, powers_kw: Mapping[str, float]) -> float:
    return circuit.other_a + sum(kw * circuit.amps_per_kw(view.site, name) for name, kw in powers_kw.items())


def _ease(
    view: View, circuit: Circuit, fleet: Fleet, change_a: float, moves: list[tuple[list[str], float | None]]
) -> None:
    for names, stop_kw in moves:
        for name in names:
            if (per_kw := circuit.amps_per_kw(view.site, name)) and abs(change_a) > 1e-9:
                change_a -= per_kw * fleet.shift([name], change_a / per_kw, stop_kw)
