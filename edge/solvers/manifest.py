"""The file that describes a generated solver, and the checks that come before its library is loaded."""

import hashlib
import json
import math
import platform
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from edge.errors import SolverError

ABI = 2  # as in edgewatt_solver.h; it covers the manifest too
LIBRARY = "solver.so"
MANIFEST = "manifest.json"


class Slot(NamedTuple):
    """Where a named array sits in a flat one, in column-major order."""

    offset: int
    shape: tuple[int, ...]

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + math.prod(self.shape))


class UnusableSolver(SolverError):
    def __init__(self, folder: Path, cause: str) -> None:
        super().__init__(f"{folder}: {cause}. Build it again with `edgewatt codegen`.")
        self.folder, self.cause = folder, cause

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.folder, self.cause)


@dataclass(frozen=True)
class Manifest:
    backend: str
    machine: str
    features: list[str]  # that the processor must have
    parameters: dict[str, Slot]
    answer: dict[str, Slot]
    structure: str | None = None  # of the sites that it serves

    def write(self, folder: Path) -> None:
        """The library must be there already."""
        content = {"abi": ABI, **asdict(self)}
        content["sha256"] = _checksum(content, folder)
        (folder / MANIFEST).write_text(json.dumps(content))

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        """Raises `UnusableSolver` unless the folder is whole and of this release's ABI."""
        try:
            content = json.loads((folder / MANIFEST).read_bytes())
            if content["abi"] != ABI:
                raise UnusableSolver(folder, f"it has ABI {content['abi']!r}, and this release loads {ABI}")
            if content.pop("sha256") != _checksum(content, folder):
                raise UnusableSolver(folder, f"{LIBRARY} or {MANIFEST} is damaged: the checksum differs")
            parameters, answer = (
                {name: Slot(offset, tuple(shape)) for name, (offset, shape) in content[part].items()}
                for part in ("parameters", "answer")
            )
            built = (content["backend"], content["machine"], content["features"])
            return cls(*built, parameters, answer, content.get("structure"))
        except OSError as error:
            raise UnusableSolver(folder, f"{Path(error.filename or '').name}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError):
            raise UnusableSolver(folder, f"{MANIFEST} is damaged") from None

    @classmethod
    def read_runnable(cls, folder: Path) -> "Manifest":
        """As `read`, for a library that this processor is to run."""
        manifest = cls.read(folder)
        if manifest.machine != this_machine():
            raise UnusableSolver(folder, f"it is built for {manifest.machine}, and this is {this_machine()}")
        if lacking := sorted(set(manifest.features) - processor_features()):
            raise UnusableSolver(folder, f"it needs {', '.join(lacking)}, which this processor lacks")
        return manifest


def this_machine() -> str:
    name = platform.machine().lower()
    return {"arm64": "aarch64", "amd64": "x86_64"}.get(name, name)


@cache
def processor_features() -> frozenset[str]:
    """As Linux names them. Elsewhere none are known, and none are used."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            return frozenset(next((line for line in lines if line.startswith("flags")), "").split()[2:])
    except OSError:
        return frozenset()


def _checksum(content: dict[str, Any], folder: Path) -> str:
    with (folder / LIBRARY).open("rb") as library:
        digest = hashlib.file_digest(library, "sha256")
    digest.update(json.dumps(content, sort_keys=True).encode())
    return digest.hexdigest()
