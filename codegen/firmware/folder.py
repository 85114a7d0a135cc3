"""Writes a site's firmware into a folder that its owner also edits, and runs `make` there."""

import hashlib
import json
import os
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from edge.errors import InputError, SolverError
from edge.firmware.settings import misfits
from edge.site.schema import Site
from edge.site.yaml_document import read_yaml

RECORD = "firmware.json"  # what was written, so that a file that has been edited since is known
RECORD_VERSION = 1
PROGRAMS = {"cortex-m7": "firmware.elf", "posix": "firmware-posix"}
_TOOLS = {
    "cortex-m7": ("arm-none-eabi-gcc", "make gcc-arm-none-eabi libnewlib-arm-none-eabi"),
    "posix": ("cc", "build-essential"),
}


class Size(NamedTuple):
    flash_bytes: int
    ram_bytes: int  # with the stack


def check_fit(site: Site, site_path: Path) -> None:
    read_yaml(site_path).refuse(misfits(site))


def write_firmware(site: Site, folder: Path) -> None:
    """An edited file stays as it is. If there is also a new version of it, nothing at all is written."""
    from codegen.firmware.sources import firmware_files

    files = firmware_files(site)
    try:
        changed = _to_write(folder, files)
        for name in changed:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(files[name])
        record = {"version": RECORD_VERSION, "files": {name: _sha256(data) for name, data in files.items()}}
        (folder / RECORD).write_text(json.dumps(record, indent=1))
    except OSError as error:
        raise InputError(
            f"{folder}: the firmware cannot be written here: {error.strerror}. Choose a folder with --out."
        ) from None


def make(folder: Path, port: str, *arguments: str) -> str:
    """Returns what it printed."""
    compiler, packages = _TOOLS[port]
    for tool in ("make", compiler):
        if shutil.which(tool) is None:
            raise SolverError(
                f"{folder} is written, but {tool} was not found. "
                f"Install it (on Debian: apt install {packages}), and run make there."
            )
    # What is meant for an outer make, or for the host's compiler, is not for this one.
    outer = ("MAKEFLAGS", "MFLAGS", "MAKELEVEL", "CFLAGS", "MAIN")
    result = subprocess.run(
        ["make", "--silent", f"PORT={port}", *arguments],
        cwd=folder,
        env={name: value for name, value in os.environ.items() if name not in outer},
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if result.returncode:
        raise SolverError(
            f"{folder}: make failed. It needs {packages} on Debian. It said:\n{result.stderr[-2000:]}"
        )
    return result.stdout


def measure(folder: Path) -> Size:
    """Builds the Cortex-M7 image."""
    _, flash, _, ram = make(folder, "cortex-m7", "size").split()[-4:]
    return Size(int(flash), int(ram))


def _to_write(folder: Path, files: Mapping[str, bytes]) -> list[str]:
    recorded, names = _recorded(folder), []
    for name, data in files.items():
        present = _sha256((folder / name).read_bytes()) if (folder / name).exists() else None
        if present == _sha256(data) or (present and recorded.get(name) == _sha256(data)):
            continue
        if present not in (None, recorded.get(name)):
            raise InputError(
                f"{folder / name}: it holds changes that would be lost. Move it, or name another --out."
            )
        names.append(name)
    return names


def _recorded(folder: Path) -> dict[str, str]:
    if not (folder / RECORD).exists():
        return {}
    try:
        record = json.loads((folder / RECORD).read_bytes())
        if record["version"] == RECORD_VERSION:
            return dict(record["files"])
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{folder / RECORD}: this release did not write it. Move it, or name another --out.")


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
