"""Writes a bundle. No user's text reaches its scripts, its unit or its files' names."""

import hashlib
import json
import math
import re
import shutil
import tempfile
from pathlib import Path

import edge
from codegen.build import SOURCE, Progress, build_site_solver
from codegen.bundle.requirements import runtime_requirements
from codegen.bundle.site_files import site_files
from codegen.bundle.wheel import write_gateway_wheel
from codegen.toolchain import Toolchain
from edge.errors import InputError
from edge.series.reader import read_series
from edge.site.schema import Site
from edge.solvers.agents import needed_structures

FORMAT_VERSION = 1
CHECKSUMS = "SHA256SUMS"
DESCRIPTION = "bundle.json"
LEAST_WATCHDOG_S, WATCHDOG_CYCLES = 30, 5

_TEMPLATES = Path(__file__).parent / "templates"


def write_bundle(
    site: Site,
    site_path: Path,
    out: Path,
    *,
    target: str = "host",
    series: Path | None = None,
    wheels: Path | None = None,
    progress: Progress = lambda _: None,
) -> None:
    """`out` appears whole or not at all. It may be an earlier bundle, which is replaced."""
    try:
        _check_replaceable(out)
        out = out.resolve()
        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".bundle-", dir=out.parent) as scratch:
            staged = Path(scratch) / "new"
            for name, data in site_files(site, site_path).items():
                _write(staged / "site" / name, data)
            options = _add_series(site, series, staged / "site") if series else ""
            _add_wheels(site, wheels, staged)
            solvers = _add_solvers(site, target, staged, Path(scratch) / "solvers", progress)
            _add_scripts(site, options, staged)
            description = {
                "format": FORMAT_VERSION,
                "edgewatt": edge.__version__,
                "site": site.name,
                "machine": Toolchain.of(target).machine,
                "solvers": solvers,
            }
            _write(staged / DESCRIPTION, f"{json.dumps(description, indent=2)}\n".encode())
            sums = (f"{_sha256(staged / name)}  {name}\n" for name in sorted(_files(staged)))
            _write(staged / CHECKSUMS, "".join(sums).encode())
            if out.exists():
                out.rename(Path(scratch) / "old")
            staged.rename(out)
    except OSError as error:
        raise InputError(
            f"{error.filename or out}: the bundle cannot be made: {error.strerror}. "
            "Check the path, or choose another folder with --out."
        ) from None


def _check_replaceable(out: Path) -> None:
    if not out.exists():
        return
    if not out.is_dir():
        raise InputError(f"--out: {out} is a file. Name a folder.")
    if Path.cwd().is_relative_to(out.resolve()):
        raise InputError(f"--out: {out} holds the working directory, and would be replaced. Name a new one.")
    listed = (out / CHECKSUMS).read_text(errors="replace") if (out / DESCRIPTION).is_file() else ""
    for name in sorted(_files(out)):
        if not (listed and name == CHECKSUMS) and f"{_sha256(out / name)}  {name}\n" not in listed:
            raise InputError(
                f"--out: {out / name} is not as an earlier bundle left it, and would be lost. "
                "Remove it, or name a new folder."
            )


def _add_series(site: Site, series: Path, folder: Path) -> str:
    """Returns the options of `edgewatt run` that read it."""
    read_series(series, site.zone)
    name = "series" + (series.suffix.lower() if re.fullmatch(r"\.[A-Za-z]{1,8}", series.suffix) else "")
    if name.endswith((".yaml", ".yml")):
        raise InputError(f"--series: {series} is a list of other files. Give one file that holds the values.")
    shutil.copyfile(series, folder / name)
    return f" --series {name}"


def _add_wheels(site: Site, given: Path | None, staged: Path) -> None:
    requirements, folder = runtime_requirements(site), staged / "wheels"
    _write(staged / "requirements.txt", "".join(f"{line}\n" for line in requirements).encode())
    folder.mkdir()
    write_gateway_wheel(folder, requirements)
    if given is None:
        return
    if not (paths := sorted(given.glob("*.whl"))):
        raise InputError(f"--wheels: {given} holds no .whl file. Fill it with `pip download` or `pip wheel`.")
    for path in paths:
        if not re.fullmatch(r"\w[\w.+!-]*", path.name, re.ASCII):
            raise InputError(f"--wheels: {path.name!r} is not a wheel's name. Give it back its own.")
        if path.name.lower().startswith("edgewatt-"):
            raise InputError(f"--wheels: {path} would bring the solver generator along. Remove it.")
        shutil.copyfile(path, folder / path.name)


def _add_solvers(site: Site, target: str, staged: Path, scratch: Path, progress: Progress) -> list[str]:
    names = []
    for each in needed_structures(site):
        built = build_site_solver(each, scratch, progress, backend="kernel", target=target, portable=True)
        shutil.copytree(built, staged / "solvers" / built.name, ignore=shutil.ignore_patterns(SOURCE))
        names.append(built.name)
    return names


def _add_scripts(site: Site, options: str, staged: Path) -> None:
    watchdog_s = max(LEAST_WATCHDOG_S, math.ceil(WATCHDOG_CYCLES * site.control.cycle))
    values = {"@OPTIONS@": options, "@WATCHDOG_S@": str(watchdog_s), "@FORMAT@": str(FORMAT_VERSION)}
    for template in _TEMPLATES.iterdir():
        text = template.read_text(encoding="utf-8")
        for mark, value in values.items():
            text = text.replace(mark, value)
        _write(staged / template.name, text.encode())
        if template.suffix == ".sh":
            (staged / template.name).chmod(0o755)


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)


def _files(folder: Path) -> list[str]:
    return [path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir()]


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
