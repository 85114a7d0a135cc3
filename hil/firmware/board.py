"""A running firmware: its Modbus port as a pseudo-terminal, and the link that stands for its devices."""

import ctypes
import math
import os
import shutil
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import tty
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, Self

from edge.devices.links import ModbusAddress
from edge.errors import DeviceError

PATIENCE_S = 30  # of real time, on a machine that may be busy
_PR_SET_PDEATHSIG = 1
_READINGS, _ORDERS = struct.Struct("<I6f"), struct.Struct("<3f")  # as in firmware_stub/ports/bench_link.h


class Readings(NamedTuple):
    """NaN is a reading that is missing."""

    grid_kw: float = math.nan
    battery_kw: float = math.nan
    soc: float = math.nan
    pv_kw: float = math.nan
    max_charge_kw: float = math.nan
    max_discharge_kw: float = math.nan


class Orders(NamedTuple):
    battery_kw: float | None  # None in the safe state
    pv_cap_kw: float
    lease_s: float


class Board:
    """Use it with `with`. A program that ends in `.elf` runs under QEMU. `address` reaches its registers."""

    def __init__(self, program: Path) -> None:
        self._program = program.absolute()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            # Our end of the terminal stays open, so that clients may come and go.
            line, terminal = os.openpty()
            stack.callback(os.close, terminal)
            tty.setraw(terminal)
            address = {"serial": os.ttyname(terminal), "baud": 115200, "timeout": f"{PATIENCE_S}s"}
            self.address = ModbusAddress.model_validate(address)
            self._link, far_end = socket.socketpair()
            stack.enter_context(self._link).settimeout(PATIENCE_S)
            self._log = stack.enter_context(tempfile.TemporaryFile())
            with far_end, os.fdopen(line, "r+b", buffering=0):
                self._process = subprocess.Popen(
                    self._command(line, far_end.fileno()),
                    stdin=line,
                    stdout=line,
                    stderr=self._log,
                    pass_fds=(line, far_end.fileno()),
                    env=os.environ | {"BENCH_FD": str(far_end.fileno())},
                    preexec_fn=_bond(),
                )
            stack.callback(self._process.wait)
            stack.callback(self._process.kill)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def cycle(self, milliseconds: int, readings: Readings) -> Orders:
        """Move its clock on by at least one of its cycles, and take the orders that it gives."""
        answer = b""
        try:
            self._link.sendall(_READINGS.pack(milliseconds, *readings))
            while len(answer) < _ORDERS.size and (more := self._link.recv(_ORDERS.size - len(answer))):
                answer += more
        except OSError:
            answer = b""
        if len(answer) < _ORDERS.size:
            self._log.seek(0)
            said = self._log.read().decode(errors="replace").strip()[-2000:] or "nothing"
            raise DeviceError(f"{self._program} gave no orders: it has stopped or hangs. It said: {said}")
        battery_kw, cap_kw, lease_s = _ORDERS.unpack(answer)
        return Orders(None if math.isnan(battery_kw) else battery_kw, cap_kw, lease_s)

    def _command(self, line: int, link: int) -> Sequence[str]:
        if self._program.suffix != ".elf":
            return [str(self._program)]
        return [
            *qemu_command(self._program),
            *("-add-fd", f"fd={line},set=1", "-chardev", "serial,id=gateway,path=/dev/fdset/1"),
            *("-chardev", f"socket,id=bench,fd={link}"),
            *("-serial", "chardev:gateway", "-serial", "chardev:bench"),
        ]


def _bond() -> Callable[[], object] | None:
    """Has a child die with this process. QEMU would run on after a bench that is killed."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


def qemu_command(image: Path) -> list[str]:
    """A fault or the watchdog ends it, instead of passing for a restart."""
    if (qemu := shutil.which("qemu-system-arm")) is None:
        raise DeviceError("qemu-system-arm was not found. On Debian: apt install qemu-system-arm.")
    machine = ["-M", "mps2-an500", "-nodefaults", "-nic", "none", "-display", "none", "-no-reboot"]
    return [qemu, *machine, "-kernel", str(image)]
