"""Builds a model into a folder that holds a shared library, its manifest and its C source."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from codegen.toolchain import Toolchain
from edge.errors import InputError
from edge.solvers import cache
from edge.solvers.agents import AgentStructure
from edge.solvers.generated import GeneratedSolver
from edge.solvers.manifest import LIBRARY, Manifest, UnusableSolver, this_machine
from edge.solvers.structure import SiteStructure

if TYPE_CHECKING:
    from codegen.canonical import Canonical
    from codegen.model import Model

Progress = Callable[[str], None]
SOURCE = "source"


def build_site_solver(
    structure: SiteStructure,
    root: Path | None = None,
    progress: Progress = lambda _: None,
    *,
    backend: str | None = None,
    target: str = "host",
    portable: bool = False,
) -> Path:
    """The solver's folder. It appears whole or not at all, and two processes build it only once.

    A `portable` one uses no instruction that some processor of its family lacks. Give it a root of its own.
    """
    backend, toolchain = cache.chosen_backend(backend), Toolchain.of(target)
    if portable:
        toolchain = replace(toolchain, features=())

    def generate(source: Path) -> "Canonical":
        # Importing cvxpy takes a second, which a solver that is already built does not need.
        from codegen.problems.proximal import proximal_model
        from codegen.problems.site import site_model
        from codegen.source import write_source

        progress("generating C")
        model = proximal_model(structure) if isinstance(structure, AgentStructure) else site_model(structure)
        return write_source(model, backend, source)

    folder = (root or cache.solver_root()) / cache.folder_name(structure, backend, toolchain.machine)
    return _build(folder, generate, backend, toolchain, progress, cache.structure_name(structure))


def build_solver(
    model: "Model", root: Path | None = None, *, backend: str | None = None, target: str = "host"
) -> Path:
    """As `build_site_solver`, for any model. A hash of the generated C and of the names is its name."""
    from codegen.source import write_source

    backend, toolchain = cache.chosen_backend(backend), Toolchain.of(target)
    with tempfile.TemporaryDirectory() as scratch:
        written = Path(scratch) / SOURCE
        problem = write_source(model, backend, written)
        digest = hashlib.sha256(
            repr((problem.parameters, problem.answer, cache.generator_hash(backend))).encode()
        )
        for name in ("sizes.h", "tables.c"):
            digest.update((written / name).read_bytes())

        def generate(source: Path) -> "Canonical":
            shutil.copytree(written, source)
            return problem

        name = f"model-{digest.hexdigest()[:16]}-{backend}-{toolchain.machine}"
        return _build((root or cache.solver_root()) / name, generate, backend, toolchain, lambda _: None)


def _build(
    folder: Path,
    generate: Callable[[Path], "Canonical"],
    backend: str,
    toolchain: Toolchain,
    progress: Progress,
    structure: str | None = None,
) -> Path:
    if not _refusal(folder, toolchain, structure):
        return folder
    with _locked(folder, progress):
        if not (refusal := _refusal(folder, toolchain, structure)):
            return folder
        if folder.exists():
            progress(f"{folder} is refused: {refusal.cause}")
        toolchain.command()  # a missing compiler is told before the slow part
        staged = folder.with_name(f".{folder.name}.building")
        _remove(staged)  # what a killed build left
        try:
            staged.mkdir()
            problem = generate(staged / SOURCE)
            progress("compiling")
            toolchain.compile(staged / SOURCE, staged / LIBRARY, unrolled=backend == "qocogen")
            built = (backend, toolchain.machine, list(toolchain.features))
            Manifest(*built, problem.parameters, problem.answer, structure).write(staged)
            _remove(folder)
            staged.rename(folder)
        finally:
            _remove(staged)
    return folder


def _refusal(folder: Path, toolchain: Toolchain, structure: str | None) -> UnusableSolver | None:
    try:
        if toolchain.machine == this_machine():
            GeneratedSolver(folder)
        cache.check_structure(folder, Manifest.read(folder), structure)
    except UnusableSolver as error:
        return error
    return None


@contextmanager
def _locked(folder: Path, progress: Progress) -> Iterator[None]:
    """Holds the folder's lock, and explains a failure to write."""
    lock = FileLock(folder.with_name(f".{folder.name}.lock"))
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            progress("waiting for another process that builds it")
            lock.acquire()
        try:
            yield
        finally:
            lock.release()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"{folder.parent}: a solver cannot be written here: {cause}. "
            "Choose a writable folder with --out or EDGEWATT_SOLVERS."
        ) from None


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
