"""Finds the C compiler for a target, and runs it."""

import os
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from edge.errors import InputError, SolverError
from edge.solvers.manifest import processor_features, this_machine

# Never -ffast-math: the checks for NaN depend on IEEE arithmetic.
OPTIMISE = (
    "-O3",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-ffp-contract=fast",
    "-fopenmp-simd",
    "-DEW_SIMD",
)

# The widest first. Every aarch64 processor has its vector instructions, so it needs no flag.
_X86_VECTORS = (("avx2", "fma", "avx512f", "avx512dq", "avx512vl"), ("avx2", "fma"))


@dataclass(frozen=True)
class Toolchain:
    machine: str
    features: tuple[str, ...]
    variable: str  # of the environment, which may name another compiler
    compiler: str
    package: str

    @classmethod
    def of(cls, target: str) -> "Toolchain":
        if target in ("host", this_machine()):
            features = next((each for each in _X86_VECTORS if processor_features().issuperset(each)), ())
            return cls(this_machine(), features, "CC", "cc", "build-essential")
        if target == "aarch64":
            packages = "gcc-aarch64-linux-gnu libc6-dev-arm64-cross"
            return cls(target, (), "CC_AARCH64", "aarch64-linux-gnu-gcc", packages)
        raise InputError(f"target: {target!r} is not known. Use host or aarch64.")

    def command(self) -> list[str]:
        """The compiler and its flags for this processor."""
        try:
            words = shlex.split(os.environ.get(self.variable, "")) or [self.compiler]
        except ValueError as error:
            raise InputError(f"{self.variable}: {error}. Set it to a C compiler's command.") from None
        if shutil.which(words[0]) is None:
            raise SolverError(
                f"The C compiler {words[0]!r} was not found. "
                f"Install one (on Debian: apt install {self.package}), or name it in {self.variable}."
            )
        return [*words, *OPTIMISE, *(f"-m{feature}" for feature in self.features)]

    def compile(self, source: Path, output: Path, *, unrolled: bool = False) -> None:
        """Compiles every C file beneath `source`. Paths are relative, so the library holds none of ours."""
        includes = sorted({f"-I{path.parent.relative_to(source)}" for path in source.rglob("*.h")})
        files = sorted(str(path.relative_to(source)) for path in source.rglob("*.c"))
        command = [*self.command(), "-fvisibility=hidden", *includes, *files, "-shared", "-fPIC"]
        if unrolled:  # code with no loops gains nothing from -O3, and takes minutes more to compile
            command.append("-O2")
        command += ["-lm", "-o", str(output.absolute())]
        result = subprocess.run(
            command, cwd=source, capture_output=True, text=True, errors="replace", check=False
        )
        if result.returncode:
            raise SolverError(
                f"The C compiler failed. It must be GCC or Clang, with the C library's headers "
                f"(on Debian: apt install {self.package}). It said:\n{result.stderr[-2000:]}"
            )
