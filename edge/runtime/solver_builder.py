"""Builds a site's solver in a child process, while control goes on."""

import asyncio
import contextlib
import os
import signal
from pathlib import Path

from edge.errors import SolverError
from edge.site.schema import Site
from edge.solvers.agents import needed_structures
from edge.solvers.cache import codegen_command, find_solver

BUILD_DEADLINE_S = 1800.0


async def build_solver(site: Site, site_path: Path) -> None:
    """Raises `SolverError` with the reason that `edgewatt codegen` gave."""
    process = await asyncio.create_subprocess_exec(
        *codegen_command(site_path),
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.DEVNULL,
        stderr=asyncio.subprocess.PIPE,
        start_new_session=True,
    )
    try:
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, 10)
        _, said = await asyncio.wait_for(process.communicate(), BUILD_DEADLINE_S)
    except TimeoutError:
        raise SolverError(f"building the solver took more than {BUILD_DEADLINE_S:g} s") from None
    finally:
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # the compiler too
            await process.wait()
    if process.returncode:
        lines = said.decode(errors="replace").strip().splitlines() or [f"exit status {process.returncode}"]
        raise SolverError(f"the solver could not be built: {lines[-1]}")
    if not all(map(find_solver, needed_structures(site))):
        raise SolverError(f"{site_path} has changed since it was loaded. Reload it with SIGHUP")
