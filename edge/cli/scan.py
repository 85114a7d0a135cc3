"""`edgewatt scan`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from edge.cli.command import Command, add_json
from edge.cli.output import print_json, print_table
from edge.errors import DeviceError

if TYPE_CHECKING:
    from edge.commissioning.found import Found


def _configure(parser: argparse.ArgumentParser) -> None:
    text = "modbus://HOST:PORT, rtu://HOST:PORT for RTU frames over TCP, or a serial port"
    parser.add_argument("address", metavar="ADDRESS", help=text)
    parser.add_argument("--unit", type=int, metavar="N", help="the unit (default: a few usual ones)")
    parser.add_argument("--timeout", default="1s", help="for each answer (default: 1s)")
    parser.add_argument("--baud", type=int, default=9600, help="of a serial port (default: 9600)")
    parser.add_argument("--parity", choices=["none", "even", "odd"], default="none")
    parser.add_argument("--stop-bits", type=int, choices=[1, 2], default=1)
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    import asyncio
    from dataclasses import asdict

    from edge.commissioning.scan import USUAL_UNITS, parse_address, scan
    from edge.commissioning.site_text import device_lines

    units = USUAL_UNITS if arguments.unit is None else (arguments.unit,)
    settings = {key: getattr(arguments, key) for key in ("timeout", "baud", "parity", "stop_bits")}
    address = parse_address(arguments.address, unit=units[0], **settings)
    try:
        found = asyncio.run(scan(address, units))
    except DeviceError as error:
        if arguments.json:
            print_json({"devices": [], "error": str(error)})
        raise
    if arguments.json:
        print_json({"devices": [asdict(device) for device in found], "site_lines": device_lines(found)})
        return 0
    print_table(["unit", "device", "kind", "SunSpec models", "kW"], map(_row, found), text_columns=4)
    print("\nPower is positive when it takes from the site; a meter's, on import.")
    if any(device.guessed for device in found):
        print("A device with a ? does not name itself: its registers only look like that product's.")
    if any(device.kinds for device in found):
        print(f"For the site file:\n\n{device_lines(found)}", end="")
    return 0


def _row(device: Found) -> list[str]:
    power = "asleep" if device.asleep else "unknown" if device.kw is None else f"{device.kw:z.3f}"
    name = f"{device.manufacturer} {device.model}{' ?' * device.guessed}"
    models = " ".join(map(str, device.sunspec_models))
    return [str(device.unit), name, ", ".join(device.kinds) or "unknown", models, power]


SCAN = Command(
    "find the devices at one Modbus address, by reading alone",
    "edgewatt scan modbus://inverter.local:502",
    _configure,
    _run,
)
