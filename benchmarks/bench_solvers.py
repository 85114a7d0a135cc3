"""Generated solvers against their peers: `make bench ONLY=solvers`, or `python -m benchmarks.bench_solvers`.

EMHASS is timed if EMHASS_PYTHON names the interpreter of an environment that has it.
"""

import argparse
import dataclasses
import json
import os
import platform
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.solver_peers import ACCURACY, Route, clarabel_routes, highs_routes, lean_form, piqp_routes
from benchmarks.solver_problems import Judge, cone_model, cone_parameters, instances
from benchmarks.solver_sequence import Recording, record_office
from benchmarks.solver_timing import Timing, best, peak_mb, race, relative_error
from codegen.build import build_site_solver, build_solver
from codegen.model import Model
from codegen.problems.site import site_model
from edge.cli.output import note, print_table
from edge.errors import SolverError
from edge.policies import Mpc
from edge.solvers.generated import GeneratedSolver
from edge.solvers.interface import Parameters
from edge.solvers.manifest import LIBRARY
from edge.solvers.structure import SiteStructure

OFFICE = SiteStructure(96, 1, 1)
PARTS = ("office", "stock", "cone", "horizon", "instances", "emhass")


def office(recording: Recording, root: Path) -> None:
    sequence, folder = recording.parameters, _build(OFFICE, root, "kernel")
    optima = _optima(Judge(site_model(OFFICE)), sequence)
    routes = _kernel_routes(folder, sequence)
    routes["qoco"] = Route(partial(GeneratedSolver, _build(OFFICE, root, "qoco"), tolerance=1e-7), sequence)
    for peer, tried in (
        ("CVXPY + Clarabel", clarabel_routes),
        ("CVXPY + HiGHS", highs_routes),
        ("PIQP", piqp_routes),
    ):
        for name, form in (("same model", partial(site_model, OFFICE)), ("lean", lean_form(sequence))):
            note(f"choosing the settings of {peer}, {name}")
            routes[f"{peer}, {name}"] = best(tried(form, sequence), optima)
    _report(routes, race(list(routes.values()), optima))

    solver, last, warm = GeneratedSolver(folder), None, []
    for values in sequence:
        last = solver.solve(values, last)
        warm.append(last.iterations)
    print(f"Started from the last solution: {np.mean(warm):.1f} iterations")

    policy, seconds = Mpc(GeneratedSolver(folder)), []
    for situation in recording.situations:
        started = time.process_time()
        policy.plan(recording.site, situation)
        seconds.append(time.process_time() - started)
    median_ms, mean_ms = np.median(seconds) * 1e3, np.mean(seconds) * 1e3
    print(f"Mpc.plan, with all its solves and Python: median {median_ms:.3f} ms, mean {mean_ms:.3f} ms")


def stock(recording: Recording, root: Path, backends: list[str]) -> None:
    """The back ends that are too slow for the whole sequence."""
    sequence = recording.parameters[::128]
    routes = {
        backend: Route(partial(GeneratedSolver, _build(OFFICE, root, backend)), sequence)
        for backend in backends
    }
    routes = _kernel_routes(build_site_solver(OFFICE, root, backend="kernel"), sequence) | routes
    _report(routes, race(list(routes.values()), _optima(Judge(site_model(OFFICE)), sequence)))


def cone(recording: Recording, root: Path) -> None:
    sequence = [cone_parameters(each) for each in recording.parameters[::2]]
    optima = _optima(Judge(cone_model(OFFICE)), sequence)
    routes = _kernel_routes(build_solver(cone_model(OFFICE), root, backend="kernel"), sequence)
    for name, form in (("same model", partial(cone_model, OFFICE)), ("lean", lean_form(sequence))):
        routes[f"CVXPY + Clarabel, {name}"] = best(clarabel_routes(form, sequence), optima)
    _report(routes, race(list(routes.values()), optima))


def horizon(root: Path) -> None:
    structures = [OFFICE, *(SiteStructure(*sizes) for sizes in ((960, 1, 1), (2016, 1, 1), (96, 20, 5)))]
    folders = [_build(structure, root / "horizon", "kernel") for structure in structures]
    routes = [
        Route(partial(GeneratedSolver, folder), [values for _, values in instances(structure, 120)])
        for structure, folder in zip(structures, folders, strict=True)
    ]
    rows = []
    for structure, folder, timing in zip(structures, folders, race(routes, [0.0] * 120), strict=True):
        each_us = np.median(np.divide(timing.seconds, timing.iterations)) * 1e6
        sizes_kb = (GeneratedSolver(folder).workspace_bytes / 1e3, (folder / LIBRARY).stat().st_size / 1e3)
        figures = (timing.median * 1e3, np.mean(timing.iterations), each_us)
        rows.append([structure.label, *(f"{n:.2f}" for n in figures), *(f"{n:.0f}" for n in sizes_kb)])
    print_table(["solver", "median ms", "iterations", "us an iteration", "workspace kB", "library kB"], rows)


def seeded(root: Path, count: int) -> None:
    hybrid = SiteStructure(48, 2, 2, (("battery0", "pv0"),))
    shares = ((OFFICE, 0.6), (hybrid, 0.15), (SiteStructure(2, 1, 1), 0.1), (SiteStructure(24, 0, 1), 0.05))
    cases: list[tuple[str, SiteStructure, Model, float, Callable[[Parameters], Parameters]]]
    cases = [(each.label, each, site_model(each), share, dict) for each, share in shares]
    cases.append(("cone-96steps", OFFICE, cone_model(OFFICE), 0.1, cone_parameters))
    rows = []
    for label, structure, model, share, prepare in cases:
        solver, judge = GeneratedSolver(build_solver(model, root, backend="kernel")), Judge(model)
        errors, unsolved = [], 0
        for _, values in instances(structure, round(count * share), seed=2024):
            try:
                objective = solver.solve(prepare(values)).objective
            except SolverError:
                unsolved += 1
            else:
                errors.append(relative_error(objective, judge.optimum(prepare(values))))
        counts = (
            len(errors) + unsolved,
            unsolved,
            sum(not error <= 1e-5 for error in errors),
            judge.second_opinions,
        )
        rows.append([label, *map(str, counts), f"{max(errors):.1e}"])
    print_table(
        ["problem", "instances", "unsolved", "off by over 1e-5", "Clarabel unsure", "worst error"], rows
    )


def emhass(recording: Recording, root: Path) -> None:
    if not (python := os.environ.get("EMHASS_PYTHON")):
        print("EMHASS was not run: EMHASS_PYTHON is not set.")
        return
    site, situations = recording.site, recording.situations[::48]
    ((name, battery),) = site.batteries.items()
    config = {
        "optimization_time_step": int(site.horizon.step / 60),
        "num_threads": 1,
        "number_of_deferrable_loads": 0,
        "set_nodischarge_to_grid": False,
        "maximum_power_from_grid": site.grid.range_kw[1] * 1e3,
        "maximum_power_to_grid": site.grid.range_kw[0] * -1e3,
        "battery_nominal_energy_capacity": battery.capacity_kwh * 1e3,
        "battery_charge_power_max": battery.max_charge_kw * 1e3,
        "battery_discharge_power_max": battery.max_discharge_kw * 1e3,
        "battery_charge_efficiency": battery.charge_efficiency,
        "battery_discharge_efficiency": battery.discharge_efficiency,
        "battery_minimum_state_of_charge": battery.soc_min,
        "battery_maximum_state_of_charge": battery.soc_max,
    } | dict.fromkeys(("set_use_pv", "set_use_battery", "compute_curtailment"), True)
    given = [
        {
            "soc": float(np.clip(each.batteries[name].soc, battery.soc_min, battery.soc_max)),
            "load_w": (each.load_kw * 1e3).tolist(),
            "pv_w": np.sum([kw * 1e3 for kw in each.pv_kw.values()], axis=0).tolist(),
            "import_price": each.import_price.tolist(),
            "export_price": each.export_price.tolist(),
        }
        for each in situations
    ]
    script, job = (
        Path(__file__).with_name("solver_emhass.py"),
        json.dumps({"config": config, "situations": given}),
    )
    output = subprocess.run([python, "-I", script], input=job, stdout=subprocess.PIPE, text=True, check=True)
    theirs, policy = (
        json.loads(output.stdout),
        Mpc(GeneratedSolver(build_site_solver(OFFICE, root, backend="kernel"))),
    )
    ours: dict[str, list[float]] = {"seconds": [], "bills": []}
    for each in situations:  # EMHASS needs a final SoC, so both end where they began
        started = time.process_time()
        plan = policy.plan(site, dataclasses.replace(each, soc_final=each.batteries[name].soc))
        ours["seconds"].append(time.process_time() - started)
        ours["bills"].append(plan.cost)
    print_table(
        [f"{len(situations)} whole plans", "median ms", "slowest ms", "mean bill"],
        (
            [
                label,
                *(
                    f"{n:.2f}"
                    for n in (
                        np.median(each["seconds"]) * 1e3,
                        max(each["seconds"]) * 1e3,
                        np.mean(each["bills"]),
                    )
                ),
            ]
            for label, each in (("Mpc.plan", ours), (f"EMHASS, in {theirs['peak_mb']:.0f} MB", theirs))
        ),
    )


def _build(structure: SiteStructure, root: Path, backend: str) -> Path:
    started = time.perf_counter()
    folder = build_site_solver(structure, root, backend=backend)
    print(f"{structure.label}, {backend}: generated and compiled in {time.perf_counter() - started:.1f} s")
    return folder


def _optima(judge: Judge, sequence: list[Parameters]) -> list[float]:
    note(f"finding {len(sequence)} optima with Clarabel")
    return [judge.optimum(each) for each in sequence]


def _kernel_routes(folder: Path, sequence: list[Parameters]) -> dict[str, Route]:
    return {
        "kernel, as shipped (1e-9)": Route(partial(GeneratedSolver, folder), sequence),
        "kernel": Route(partial(GeneratedSolver, folder, tolerance=ACCURACY), sequence),
    }


def _report(routes: dict[str, Route], timings: list[Timing]) -> None:
    print_table(
        [
            f"{len(timings[0].seconds)} solves",
            "median ms",
            "p99 ms",
            "ratio",
            "iterations",
            "worst error",
            "unsolved",
            "set-up ms",
            "peak MB",
        ],
        (
            [
                name,
                f"{timing.median * 1e3:.3f}",
                f"{timing.p99 * 1e3:.3f}",
                f"{timing.median / timings[0].median:.1f}",
                f"{np.mean(timing.iterations) if timing.iterations else np.nan:.1f}",
                f"{max(timing.errors, default=np.nan):.0e}",
                str(timing.unsolved),
                f"{timing.setup_seconds * 1e3:.0f}",
                f"{peak_mb(route):.0f}",
            ]
            for (name, route), timing in zip(routes.items(), timings, strict=True)
        ),
    )
    for name, route in routes.items():
        if route.settings:
            print(f"{name}: {route.settings}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--days", type=int, default=14, help="of the back-test")
    parser.add_argument("--instances", type=int, default=10_000)
    parser.add_argument(
        "--qocogen", action="store_true", help="time QOCOGEN too; it takes minutes to compile"
    )
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        solver = GeneratedSolver(build_site_solver(OFFICE, root / "recording", backend="kernel"))
        recording = record_office(solver, arguments.days)
        print(f"{arguments.days} days of {recording.source}, on {platform.machine()}")
        parts = {
            "office": partial(office, recording, root),
            "stock": partial(stock, recording, root, ["osqp", "qocogen"] if arguments.qocogen else ["osqp"]),
            "cone": partial(cone, recording, root),
            "horizon": partial(horizon, root),
            "instances": partial(seeded, root, arguments.instances),
            "emhass": partial(emhass, recording, root),
        }
        for name in arguments.only:
            print(f"\n-- {name}", flush=True)
            parts[name]()


if __name__ == "__main__":
    main()
