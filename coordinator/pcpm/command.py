"""`edgewatt schedule`."""

import argparse
import time
from pathlib import Path

from edge.cli.command import Command, add_json, add_start, start_time
from edge.cli.output import check_output, note, print_json, progress_bar, write_output
from edge.errors import InputError


def _configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("microgrid", type=Path, metavar="MICROGRID", help="the microgrid file")
    add_start(parser, required=False)
    parser.add_argument("--island", action="store_true", help="schedule with no grid, whatever the file says")
    parser.add_argument("--compare", action="store_true", help="also solve it as one central problem")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write a page with plots")
    add_json(parser)
    live = parser.add_argument_group("live")
    roles = live.add_mutually_exclusive_group()
    roles.add_argument("--central", action="store_true", help="run the central controller")
    roles.add_argument("--local", nargs="*", metavar="NAME", help="run these devices' controllers, or all")
    live.add_argument("--once", action="store_true", help="with --central: agree one schedule, and print it")
    live.add_argument(
        "--state-dir", type=Path, metavar="DIR", help="default: MICROGRID.state beside the file"
    )


def _run(arguments: argparse.Namespace) -> int:
    is_live = arguments.central or arguments.local is not None
    unused = ["start", "island", "compare", "report"] if is_live else ["state_dir"]
    unused += ["once"] * (not arguments.central) + ["json"] * (is_live and not arguments.once)
    if given := [name for name in unused if getattr(arguments, name)]:
        mode = "--central" if arguments.central else "--local" if is_live else "neither --central nor --local"
        raise InputError(f"--{given[0].replace('_', '-')}: has no effect with {mode}. Leave it out.")
    return _live(arguments) if is_live else _in_one_process(arguments)


def _live(arguments: argparse.Namespace) -> int:
    from coordinator.pcpm import live, output

    path = arguments.microgrid
    folder = arguments.state_dir or path.parent / f"{path.stem}.state"
    if not arguments.central:
        live.serve_locals(path, arguments.local, folder)
    elif not arguments.once:
        live.serve_central(path, folder)
    else:
        with live.central_controller(path, folder) as (controller, _):
            agreement, missing = controller.schedule(time.time())
        if arguments.json:
            print_json(output.document(controller.microgrid, agreement) | {"unconfirmed": missing})
        else:
            output.print_schedule(controller.microgrid, agreement)
        return 0 if agreement.converged and agreement.check.holds and not missing else 1
    return 0


def _in_one_process(arguments: argparse.Namespace) -> int:
    from coordinator.networked.microgrid import Microgrid
    from coordinator.networked.profiles import Window
    from coordinator.pcpm import output
    from coordinator.pcpm.whole import centralised, distributed

    microgrid = Microgrid.load(arguments.microgrid)
    microgrid = microgrid.islanded() if arguments.island else microgrid
    file, step_s = microgrid.file, microgrid.file.horizon.step
    start = start_time(arguments.start, file.zone) if arguments.start else time.time() // step_s * step_s
    window = Window(start, step_s, file.horizon.steps)
    check_output("--report", arguments.report, [arguments.microgrid])
    for assumed in microgrid.network.notes:
        note(f"assumed: {assumed}")
    with progress_bar("rounds") as progress:
        outcome, agreement = distributed(microgrid, window, progress=progress)
    central = centralised(microgrid, window) if arguments.compare else None
    if arguments.report:
        write_output("--report", arguments.report, output.page(outcome, agreement, central))
    if arguments.json:
        print_json(output.document(microgrid, agreement, outcome, central))
    else:
        output.print_schedule(microgrid, agreement, output.costs(outcome, central))
    for warning in output.warnings(microgrid, agreement, outcome, central):
        note(f"warning: {warning}")
    return 0 if agreement.converged and agreement.check.holds else 1


SCHEDULE = Command(
    "schedule a microgrid's devices by prices, within its network's limits",
    "edgewatt schedule configs/microgrids/campus.yaml",
    _configure,
    _run,
)
