"""The AC power flow, which judges every schedule.

power-grid-model solves thousands of cases in one call, but knows no generator that holds a voltage.
A network with such generators goes to PYPOWER.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from power_grid_model import ComponentType, DatasetType, LoadGenType, PowerGridModel, initialize_array
from pypower.dcpf import dcpf
from pypower.makeBdc import makeBdc
from pypower.makeYbus import makeYbus
from pypower.newtonpf import newtonpf
from pypower.ppoption import ppoption

from coordinator.network.model import Complexes, Network
from edge.arrays import Floats

MAX_ITERATIONS = 30
_VOLTS = 1000.0  # any level would do, since the network is in per unit
_STIFF = 1e12  # a substation's short-circuit power, in the base power


@dataclass(frozen=True)
class Flow:
    """The last axis is by node. A case with no solution is NaN throughout."""

    network: Network
    phasors_pu: Complexes

    @property
    def voltage_pu(self) -> Floats:
        return np.abs(self.phasors_pu)

    @property
    def entering_kva(self) -> tuple[Complexes, Complexes]:
        """What flows into each line at its start, and at its end."""
        network = self.network
        impedance, charging, ratio = _columns(network)
        start, end = (
            self.phasors_pu[..., network.ends[:, 0]] / ratio,
            self.phasors_pu[..., network.ends[:, 1]],
        )
        current = (start - end) / impedance
        return (
            network.base_kva * start * np.conj(start * charging / 2 + current),
            network.base_kva * end * np.conj(end * charging / 2 - current),
        )

    @property
    def losses_kw(self) -> Floats:
        return np.asarray(np.add(*self.entering_kva).real.sum(axis=-1))


class PowerFlow:
    def __init__(self, network: Network) -> None:
        self.network = network
        self._engine = _Pypower(network) if network.held else _GridModel(network)

    def solve(self, net_kva: Complexes | None = None) -> Flow:
        """For what each node takes, on the last axis, in any number of cases. By default, the file's."""
        network = self.network
        if net_kva is None:
            net_kva = network.by_node(network.load_kva - network.generation_kva)
        cases = np.asarray(net_kva, complex).reshape(-1, network.nodes) / network.base_kva
        return Flow(network, self._engine.solve(cases).reshape(net_kva.shape))


class _GridModel:
    def __init__(self, network: Network) -> None:
        self._watts = watts = 1000 * network.base_kva
        ohms, nodes = _VOLTS**2 / watts, np.arange(network.nodes)
        impedance, charging, ratio = _columns(network)
        held = np.array(list(network.slacks.values()))
        tables: dict[ComponentType, np.ndarray] = {}

        def add(kind: ComponentType, count: int, **columns: object) -> None:
            first = sum(map(len, tables.values()))
            table = tables[kind] = initialize_array(DatasetType.input, kind, count)
            for name, values in (columns | {"id": first + np.arange(count)}).items():
                table[name] = values

        add(ComponentType.node, len(nodes), u_rated=_VOLTS)
        add(
            ComponentType.generic_branch,
            len(ratio),
            from_node=network.ends[:, 0],
            to_node=network.ends[:, 1],
            from_status=1,
            to_status=1,
            r1=impedance.real * ohms,
            x1=impedance.imag * ohms,
            g1=charging.real / ohms,
            b1=charging.imag / ohms,
            k=np.abs(ratio),
            theta=np.angle(ratio),
        )
        shunt = network.shunt_pu / ohms
        add(ComponentType.shunt, len(nodes), node=nodes, status=1, g1=shunt.real, b1=shunt.imag)
        add(ComponentType.sym_load, len(nodes), node=nodes, status=1, type=LoadGenType.const_power)
        source = {"u_ref": np.abs(held), "u_ref_angle": np.angle(held), "sk": _STIFF * watts}
        add(ComponentType.source, len(held), node=list(network.slacks), status=1, **source)
        self._model = PowerGridModel(tables)

    def solve(self, cases: Complexes) -> Complexes:
        powers = {"p_specified": cases.real * self._watts, "q_specified": cases.imag * self._watts}
        found = self._model.calculate_power_flow(
            update_data={ComponentType.sym_load: {k: np.ascontiguousarray(v) for k, v in powers.items()}},
            output_component_types={ComponentType.node: ["u_pu", "u_angle"]},
            max_iterations=MAX_ITERATIONS,
            continue_on_batch_error=True,
        )[ComponentType.node]
        phasors: Complexes = found["u_pu"] * np.exp(1j * found["u_angle"])
        if error := self._model.batch_error:
            phasors[error.failed_scenarios] = np.nan
        phasors[~np.isfinite(cases).all(axis=1)] = np.nan  # it would take NaN for "as before"
        return phasors


class _Pypower:
    def __init__(self, network: Network) -> None:
        self._network = network
        impedance, charging, ratio = _columns(network)
        shunt = network.shunt_pu.copy()
        np.add.at(shunt, network.ends, charging[:, None] / 2 / np.c_[np.abs(ratio) ** 2, np.ones(len(ratio))])
        self._bus, self._branch = np.zeros((network.nodes, 13)), np.zeros((len(ratio), 13))
        self._bus[:, [0, 4, 5]] = np.c_[np.arange(network.nodes), shunt.real, shunt.imag]
        self._branch[:, :4] = np.c_[network.ends, impedance.real, impedance.imag]
        self._branch[:, 8:11] = np.c_[np.abs(ratio), np.angle(ratio, deg=True), np.ones(len(ratio))]
        self._admittance = makeYbus(1.0, self._bus, self._branch)[0]
        slacks, held = np.array(list(network.slacks)), np.array(list(network.held))
        self._kinds = slacks, held, np.setdiff1d(np.arange(network.nodes), [*slacks, *held])

    def solve(self, cases: Complexes) -> Complexes:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a case with no solution overflows on its way
            return np.array([self._solve(-case) for case in cases])

    def _solve(self, given: Complexes) -> Complexes:
        network, (slacks, held, _) = self._network, self._kinds
        options = ppoption(VERBOSE=0, PF_MAX_IT=MAX_ITERATIONS)
        guesses = np.ones(network.nodes, complex)
        guesses[network.node_of] = [bus.guess_pu or 1 for bus in network.buses]
        for start in (guesses, self._direct_current_start(given)):
            start[slacks] = list(network.slacks.values())
            start[held] *= np.array(list(network.held.values())) / np.abs(start[held])
            phasors, converged, _ = newtonpf(self._admittance, given, start, *self._kinds, options)
            if converged and np.abs(phasors).min() > 0.3:  # else it is the collapsed solution
                return np.asarray(phasors)
        return np.full(network.nodes, np.nan, complex)

    def _direct_current_start(self, given: Complexes) -> Complexes:
        branch, angles = self._branch.copy(), np.zeros(len(given))
        branch[:, 3] = np.hypot(branch[:, 2], branch[:, 3])
        susceptance, _, shifted, _ = makeBdc(1.0, self._bus, branch)
        angles[self._kinds[0]] = np.angle(list(self._network.slacks.values()))
        slack, others = self._kinds[0][:1], np.setdiff1d(np.arange(len(given)), self._kinds[0][:1])
        angles = dcpf(susceptance, given.real - shifted, angles, slack, others[:0], others)
        return np.asarray(np.exp(1j * angles))


def _columns(network: Network) -> tuple[Complexes, Complexes, Complexes]:
    rows = [(each.impedance_pu, each.charging_pu, each.ratio) for each in network.lines]
    impedance, charging, ratio = np.array(rows, complex).reshape(-1, 3).T
    return impedance, charging, ratio
