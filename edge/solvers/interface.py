"""What a policy needs of a solver."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from edge.arrays import Floats

Parameters = Mapping[str, Floats | float]


@dataclass(frozen=True, slots=True)
class Solution:
    """A checked answer. `values` holds each variable and each named dual."""

    values: Mapping[str, Floats]
    objective: float
    iterations: int
    seconds: float  # from parameters in to checked solution out
    point: Floats | None = None  # a generated solver's whole answer, to start another solve from


class Solver(Protocol):
    def solve(self, parameters: Parameters) -> Solution:
        """Raises `SolverError` rather than return an answer that fails its check."""
        ...
