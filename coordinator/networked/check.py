"""The AC power flow's verdict on what a microgrid's devices do."""

from dataclasses import dataclass

import numpy as np

from coordinator.network.model import Complexes
from coordinator.networked.microgrid import Conditions, Microgrid
from edge.arrays import Floats
from edge.series.series import iso

ISLAND_MISMATCH = 1e-3  # of the base power: the unit that forms the island's grid makes up this much
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Check:
    """The first axis is the step. One where the power flow has no solution is NaN."""

    voltage_pu: Floats  # by node
    lowest_pu: Floats  # of all nodes but the substation
    highest_pu: Floats
    grid_kva: Complexes  # imported
    losses_kw: Floats
    breaches: list[tuple[int, str]]  # for each broken limit, its first step and its worst in words

    @property
    def holds(self) -> bool:
        return not self.breaches


def check(microgrid: Microgrid, conditions: Conditions, device_kva: Complexes) -> Check:
    """`device_kva` is what each device takes, by step and in the file's order."""
    network, root = microgrid.network, microgrid.radial.root
    net_kva = conditions.fixed_kva + device_kva @ microgrid.placement.T
    flow = microgrid.power_flow.solve(net_kva)
    at_start, at_end = flow.entering_kva
    starts, ends = network.ends.T
    grid_kva = at_start @ (starts == root) + at_end @ (ends == root) + net_kva[:, root]
    grid_kva += np.conj(network.shunt_pu[root]) * microgrid.radial.root_squared * network.base_kva
    fed_pu = flow.voltage_pu[:, microgrid.radial.far]
    lowest_pu, highest_pu = fed_pu.min(axis=1), fed_pu.max(axis=1)
    ratings_kva = np.array([line.rating_kva for line in network.lines])
    # A rating is a current, given as the power at the nominal voltage.
    currents = np.maximum(abs(at_start) / flow.voltage_pu[:, starts], abs(at_end) / flow.voltage_pu[:, ends])

    breaches = []

    def judge(what: str, found: Floats, limit: Floats, unit: str, sign: int = 1) -> None:
        excess = np.nan_to_num(sign * (found - limit), nan=0.0)
        if (broken := np.flatnonzero(excess > _ROUNDING * (1 if unit == "pu" else microgrid.base_kva))).size:
            worst = int(np.argmax(excess))
            when = iso(conditions.window.starts[worst], microgrid.file.zone)
            text = f"{what} is {found[worst]:,.5g} {unit} at {when}, against {limit[worst]:,.5g}"
            breaches.append((int(broken[0]), f"{text} ({broken.size} of {len(found)} steps)"))

    if (failed := np.flatnonzero(np.isnan(lowest_pu))).size:
        when = iso(conditions.window.starts[failed[0]], microgrid.file.zone)
        breaches.append((int(failed[0]), f"the lines cannot carry the load at {when}"))
    judge("the lowest voltage", lowest_pu, conditions.min_pu, "pu", -1)
    judge("the highest voltage", highest_pu, conditions.max_pu, "pu")
    judge("a line's loading", 100 * (currents / ratings_kva).max(axis=1), np.full(len(net_kva), 100.0), "%")
    if microgrid.file.grid.connected:
        judge("the demand", abs(grid_kva), conditions.limit_kva, "kVA")
        judge("the import", grid_kva.real, conditions.import_limit_kw, "kW")
        judge("the export", -grid_kva.real, conditions.export_limit_kw, "kW")
    else:
        allowed_kva = np.full(len(net_kva), ISLAND_MISMATCH * microgrid.base_kva)
        judge("the island's imbalance", abs(grid_kva), allowed_kva, "kVA")
    return Check(flow.voltage_pu, lowest_pu, highest_pu, grid_kva, flow.losses_kw, breaches)
