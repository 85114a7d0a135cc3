"""`edgewatt powerflow`."""

import argparse
from pathlib import Path

from edge.cli.command import Command, add_json
from edge.cli.output import note, print_json, print_table
from edge.errors import InputError, SolverError


def _configure(parser: argparse.ArgumentParser) -> None:
    text = "a MATPOWER case, a pandapower JSON file, or lines.csv or its folder"
    parser.add_argument("network", type=Path, metavar="NETWORK", help=text)
    parser.add_argument("--substation-pu", type=float, metavar="V", help="in place of the file's, or of 1")
    add = parser.add_argument_group("what plain tables do not say").add_argument
    add("--base-kv", "--kv", type=float, metavar="KV", help="the voltage between phases")
    add("--power-factor", type=float, metavar="PF", help="of loads with no reactive power (default: 0.9)")
    add("--substation", metavar="BUS", help="default: the first bus to which no line leads")
    add("--loads", type=Path, metavar="FILE", help="default: loads.csv beside the lines")
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    import numpy as np

    from coordinator.network.powerflow import PowerFlow
    from coordinator.network.reader import read_network
    from coordinator.network.table import TableOptions

    options = TableOptions(arguments.base_kv, arguments.power_factor, arguments.substation)
    network = read_network(arguments.network, options, arguments.loads)
    if arguments.substation_pu is not None:
        if not 0.5 <= arguments.substation_pu <= 1.5:
            raise InputError(f"--substation-pu: {arguments.substation_pu:g} is not per unit. Give about 1.")
        network = network.with_substation_at(arguments.substation_pu)
    for assumed in network.notes:
        note(f"assumed: {assumed}")
    flow = PowerFlow(network).solve()
    if np.isnan(flow.voltage_pu).any():
        raise SolverError(
            f"{network.source}: the power flow finds no solution, so the load may be more than the network "
            "can carry. Check the base voltage, and the units of loads and impedances."
        )
    voltages = {
        bus.name: float(flow.voltage_pu[network.node(bus.name)]) for bus in network.buses if bus.is_real
    }
    lowest, highest = min(voltages, key=voltages.__getitem__), max(voltages, key=voltages.__getitem__)
    load_kw, losses_kw = float(network.load_kva.real.sum()), float(flow.losses_kw)
    if arguments.json:
        extremes = {"v_min_pu": voltages[lowest], "v_min_bus": lowest}
        extremes |= {"v_max_pu": voltages[highest], "v_max_bus": highest}
        totals = {"buses": len(voltages), "load_kw": load_kw, "losses_kw": losses_kw}
        print_json(totals | extremes | {"v_pu": voltages})
        return 0
    rows = [
        ["buses", f"{len(voltages):,}"],
        ["load, kW", f"{load_kw:z,.1f}"],
        ["losses, kW", f"{losses_kw:z,.2f}"],
        [f"lowest voltage, pu, at bus {lowest}", f"{voltages[lowest]:.5f}"],
        [f"highest voltage, pu, at bus {highest}", f"{voltages[highest]:.5f}"],
    ]
    print_table([arguments.network.name, ""], rows)
    return 0


POWERFLOW = Command("solve a network's AC power flow", "edgewatt powerflow case33bw.m", _configure, _run)
