"""From a snapshot and a plan to setpoints. Nothing here does I/O or reads a clock.

`Controller.step` takes a reading through these, in this order:

    observer            which readings to believe, and the load: a `View`
    schedule            the plan's present step: an `Aim`
    flexible            setpoints for chargers, loads and generators, which have a guard of their own
    follower            setpoints for batteries and PV
    steadiness          dead band, dwell time and the budget of writes
    guard, phase_guard  every limit
    reactive            kvar, within what real power leaves
"""

from edge.control.controller import Controller, Decision

__all__ = ["Controller", "Decision"]
