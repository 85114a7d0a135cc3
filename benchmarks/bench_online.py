"""One step of the online controller, against CVXPY and Clarabel on their best model and settings."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np

from benchmarks.measured import SHARED, has_data
from benchmarks.solver_peers import Route, clarabel_routes
from benchmarks.solver_timing import best, race
from codegen.model import Model
from codegen.reference import ReferenceSolver
from coordinator.network.branch_flow import BranchFlow
from coordinator.network.reader import read_network
from coordinator.network.table import TableOptions
from coordinator.networked.microgrid import Microgrid
from coordinator.online.case import paper_microgrid, paper_period
from coordinator.online.controller import Controller
from coordinator.online.queues import Queues
from coordinator.online.replay import steps
from coordinator.online.roster import Moment
from coordinator.online.settings import Online
from edge.cli.output import print_table
from edge.solvers.interface import Parameters, Solution

_PACKED = ("move_max", "move_price", "fixed_p", "fixed_q", "rest", "bought_price", "loss_price")


def lean_model(controller: Controller, first: Parameters) -> Model:
    """As a user would write it for this one site: hard limits, one price, and only two parameters."""
    roster, problem = controller.roster, controller.problem
    microgrid, count = roster.microgrid, problem.moves.shape[1] - len(roster.loads)
    sizes = [np.size(first[name]) for name in _PACKED]
    packed, weight = cp.Parameter(sum(sizes), name="packed"), cp.Parameter(count, name="weight", nonneg=True)
    most, price, fixed_p, fixed_q, rest, grid_price, loss_price = (
        packed[end - size : end] for end, size in zip(np.cumsum(sizes), sizes, strict=True)
    )
    move, q = cp.Variable(count, name="move"), cp.Variable(len(roster.inverters), name="q")
    p, radial, placement = problem.moves[:, :count] @ move, microgrid.radial, microgrid.placement
    node_p = placement @ p + fixed_p
    node_q = (placement * roster.kvar_per_kw) @ p + placement[:, roster.inverters] @ q + fixed_q
    flow = BranchFlow(radial, node_p[radial.far][:, None], node_q[radial.far][:, None])
    grid = radial.is_first @ flow.active
    constraints = [
        *flow.constraints,
        move >= 0,
        move <= most[:count],
        cp.SOC(np.asarray(first["apparent"]), cp.vstack([rest + p[roster.inverters], q]), axis=0),
        flow.voltage >= first["lowest_v"],
        flow.voltage <= first["highest_v"],
    ]
    # The substation's own fixed load is none here, so the grid's power is the first lines'.
    cost = price[:count] @ move + weight @ cp.square(move) + grid_price @ grid + loss_price @ flow.effort
    return Model(cp.Problem(cp.Minimize(cost), constraints))


class WholeStep:
    """From a moment and the queues to the devices' powers."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller

    def solve(self, given: tuple[Moment, Queues]) -> Solution:
        controller, (moment, queues) = self._controller, given
        solution = controller.solve(controller.parameters(moment, queues))
        controller.problem.device_kva(moment, solution.values)
        return solution


def measure(name: str, microgrid: Microgrid, data: Path | None) -> list[str]:
    controller, period = Controller(microgrid), paper_period(microgrid, data)
    queues, states = Queues(period.roster, Online()), []
    for moment, _, _ in steps(controller, period, queues):
        # With the queues as they are after the step, which is as hard a problem.
        states.append((moment, Queues(period.roster, Online(), queues.state())))
    sequence = [controller.parameters(*each) for each in states]
    moves = controller.problem.moves
    count = moves.shape[1] - len(controller.roster.loads)
    packed = [
        {
            "packed": np.concatenate([np.ravel(each[key]) for key in _PACKED]),
            "weight": each["move_weight"][:count],
        }
        for each in sequence
    ]
    lean = partial(lean_model, controller, sequence[0])
    exact = ReferenceSolver(lean(), tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        answers = [exact.solve(each) for each in packed]
    optima = [each.objective for each in answers]
    apart = max(
        np.abs(
            moves @ controller.solve(given).values["move"] - moves[:, :count] @ answer.values["move"]
        ).max()
        for given, answer in zip(sequence, answers, strict=True)
    )
    peer = best(clarabel_routes(lean, packed), optima)
    print(f"{name}: Clarabel with {peer.settings}")
    ours, theirs = race([Route(partial(WholeStep, controller), states), peer], optima)
    return [
        name,
        f"{1e3 * ours.median:.3f}",
        f"{1e3 * theirs.median:.2f}",
        f"{theirs.median / ours.median:.1f}",
        f"{sum(theirs.seconds) / sum(ours.seconds):.1f}",
        f"{apart * microgrid.base_kva:.2f}",
        f"{ours.unsolved + controller.left_to_clarabel}, {theirs.unsolved}",
    ]


def on_feeder(path: Path) -> Microgrid:
    """The same devices, spread evenly over another feeder in place of its loads."""
    microgrid, network = paper_microgrid(), read_network(path, TableOptions())
    buses, file = list(network.index)[1:], microgrid.file
    places = np.linspace(0, len(buses) - 1, len(file.devices)).astype(int)
    devices = {
        name: each.model_copy(update={"bus": buses[at]})
        for at, (name, each) in zip(places, file.devices.items(), strict=True)
    }
    assert file.network
    unloaded = file.network.model_copy(update={"load_share": 0.0})
    return replace(microgrid.changed(devices=devices, network=unloaded), network=network)


def main() -> None:
    """The step includes making the problem's numbers. Clarabel is given them ready."""
    data = SHARED / "data" if has_data("measured series and larger feeders") else None
    rows = [measure("the study's", paper_microgrid(), data)]
    for name in ("case33bw", "case69") if data else ():
        rows.append(measure(name, on_feeder(SHARED / "data" / "networks" / "matpower" / f"{name}.m"), data))
    header = [
        "network",
        "step ms",
        "CVXPY + Clarabel ms",
        "ratio of medians",
        "of means",
        "kW apart",
        "unsolved",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    main()
