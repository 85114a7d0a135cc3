"""Trials of the ARM targets, which the tests run small and the benchmark in full. All are emulated."""

import asyncio
import re
import struct
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from codegen.build import build_site_solver
from codegen.firmware.folder import PROGRAMS, make, write_firmware
from edge.arrays import Floats
from edge.firmware import registers
from edge.site.schema import Site
from edge.solvers.interface import Parameters
from edge.solvers.manifest import LIBRARY, Manifest
from edge.solvers.structure import SiteStructure
from hil.bench import Bench
from hil.firmware.bench import FirmwareBench, for_firmware
from hil.firmware.board import Board, qemu_command
from hil.scenario import Scenario
from hil.setup import Setup

TESTS = Path(__file__).parents[1] / "tests"
SANITIZERS = "-O1 -g -Werror -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
ALLOCATOR = re.compile(r"alloc|sbrk|\b_?free(_r)?\b")

# Four steps, so that a fuzzer can afford whole forecasts and their solves.
FUZZED_SITE = {
    "name": "fuzzed",
    "horizon": {"step": "1h", "length": "4h"},
    "grid": {"import_limit_kw": 12, "export_limit_kw": 4},
    "devices": {
        "battery": {"kind": "battery", "capacity_kwh": 20, "max_charge_kw": 10, "max_discharge_kw": 8},
        "roof": {"kind": "pv", "rated_kw": 15},
        "main": {"kind": "meter"},
    },
}


def setup_of(site: Path, **keys: Any) -> Setup:
    return for_firmware(Setup.of(Scenario.model_validate({"site": str(site), **keys})))


def play(
    setup: Setup, program: Path | None, watch: Callable[[Bench], Any] = lambda _: None
) -> tuple[Bench, int]:
    """With no program, the gateway controls. Also returns the most stack that the firmware used."""

    async def run(bench: Bench) -> tuple[Bench, int]:
        async with bench:
            await bench.run(watch)
            return bench, (await bench.link.status()).stack_bytes if isinstance(bench, FirmwareBench) else 0

    if program is None:
        return asyncio.run(run(Bench(setup)))
    with Board(program) as board:
        return asyncio.run(run(FirmwareBench(setup, board)))


def flat_parameters(solver: Path, problems: Sequence[Parameters]) -> Floats:
    slots = Manifest.read(solver).parameters
    flat = np.zeros((len(problems), max(slot.span.stop for slot in slots.values())))
    for row, values in zip(flat, problems, strict=True):
        for name, slot in slots.items():
            row[slot.span] = values[name]
    return flat


def objectives_on_aarch64(structure: SiteStructure, flat: Floats, folder: Path) -> Floats:
    """From the library that a bundle holds. A solve that fails gives NaN."""
    compiler, program = "aarch64-linux-gnu-gcc", folder / "aarch64-driver"
    solver = build_site_solver(structure, folder, backend="kernel", target="aarch64", portable=True)
    sources = [f"-I{solver / 'source'}", TESTS / "codegen" / "driver.c", solver / LIBRARY]
    subprocess.run([compiler, *sources, "-o", program], check=True)
    libc = subprocess.check_output([compiler, "-print-file-name=libc.so.6"], text=True).strip()
    command = ["qemu-aarch64", "-L", Path(libc).resolve().parents[1], program]
    lines = subprocess.check_output(command, input=flat.tobytes()).splitlines()
    return _solved(np.array([line.split()[:2] for line in lines], float))


def objectives_on_cortex_m7(firmware: Path, flat: Floats, folder: Path) -> Floats:
    """From the firmware's own solver, flags and start-up code, under another `main`."""
    image, problems = folder / "solve.elf", folder / "problems.bin"
    make(firmware, "cortex-m7", f"MAIN={TESTS / 'firmware_stub' / 'solve.c'}", f"PROGRAM={image}")
    problems.write_bytes(np.append(len(flat), flat).tobytes())
    loader = f"loader,file={problems},addr=0x60000000,force-raw=on"
    command = [*qemu_command(image), "-device", loader, "-serial", "stdio"]
    sent = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=True).stdout
    return _solved(np.frombuffer(sent).reshape(-1, 2))


def _solved(statuses_and_objectives: Floats) -> Floats:
    return np.where(statuses_and_objectives[:, 0] == 0, statuses_and_objectives[:, 1], np.nan)


def sanitized_program(site: Site, folder: Path) -> Path:
    write_firmware(site, folder)
    make(folder, "posix", f"CFLAGS={SANITIZERS}")
    return folder / PROGRAMS["posix"]


def fuzz(folder: Path, *options: str) -> subprocess.CompletedProcess[str]:
    """libFuzzer under ASan and UBSan. Only `core/` guides it."""
    write_firmware(Site.model_validate(FUZZED_SITE), folder)
    clang = ["clang", "-std=c99", "-Wall", "-Wextra", *SANITIZERS.split(), "-Icore", "-Igenerated"]
    subprocess.run([*clang, "-c", *folder.glob("generated/*.c")], cwd=folder, check=True)
    core = [path for path in folder.glob("core/*.c") if path.name != "main.c"]
    sources = [TESTS / "firmware_stub" / "fuzz.c", *core, *folder.glob("*.o")]
    subprocess.run([*clang, "-fsanitize=fuzzer", *sources, "-lm", "-o", "fuzzer"], cwd=folder, check=True)
    (folder / "corpus").mkdir()
    for index, seed in enumerate(_seeds()):
        (folder / "corpus" / str(index)).write_bytes(seed)
    command = [folder / "fuzzer", "-seed=1", "-max_len=2048", "-print_final_stats=1", *options, "corpus"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def _seeds() -> list[bytes]:
    """In the actions of fuzz.c: each function, and a whole conversation."""

    def frame(body: bytes) -> bytes:
        return bytes([2, len(body) + 1, 1]) + body

    def write(address: int, *values: float) -> bytes:
        head = struct.pack(">BHHB", 16, address, 2 * len(values), 4 * len(values))
        return frame(head + struct.pack(f">{len(values)}f", *values))

    columns = [
        (3, 9, 14, 2),
        (12, 15, 0, 0),
        (0.1, -0.2, 0.4, 0.3),
        (0, -0.3, 0.1, 0.1),
        (-4,) * 4,
        (12,) * 4,
    ]
    forecast = b"".join(
        write(at, *each) for at, each in zip(registers.FORECAST.values(), columns, strict=True)
    )
    lease, wait = frame(struct.pack(">BHH", 6, registers.LEASE, 3600)), bytes([4, 1, 100])
    readings = bytes([3, 24]) + struct.pack("<6f", -6, 2, 0.89, -11, 5, 5)
    reads = [frame(struct.pack(">BHH", 3, at, 8)) for at in (0, 26, 1000, *registers.PLAN.values())]
    talk = lease + forecast + write(registers.COMMIT, 60) + wait + readings + wait + b"".join(reads)
    return [talk, *reads, frame(b"\x08\0\0ab"), frame(b"\x2b\x0e"), bytes([0, 255]) + bytes(300)]
