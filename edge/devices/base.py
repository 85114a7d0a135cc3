"""What every device that takes or gives power has in the site file."""

import math
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from edge.devices.links import Link
from edge.fields import FieldError, Name, Rating, SignedKw, Spec

Phase = Literal["L1", "L2", "L3"]
PHASES: tuple[Phase, ...] = get_args(Phase)


class Powered(Spec):
    phases: Annotated[tuple[Phase, ...], Field(min_length=1, max_length=3)] = PHASES  # in its own order
    panel: Name | None = None
    policy: Name | None = None  # in place of the site's; `manual` holds it at `manual_kw`
    manual_kw: SignedKw | None = None
    link: Link | None = None

    @model_validator(mode="after")
    def _is_wired_and_owned(self) -> Self:
        if len(set(self.phases)) < len(self.phases):
            raise FieldError("names a phase twice. List each once, such as [L1, L2, L3]", "phases")
        if self.manual_kw is not None and self.policy != "manual":
            raise FieldError("has no effect. Add `policy: manual`", "manual_kw")
        return self


class Inverting(Powered):
    """With `max_kva` it also takes reactive setpoints, within kw² + kvar² ≤ max_kva²."""

    max_kva: Rating | None = None

    def spare_kvar(self, kw: float) -> float:
        return math.sqrt(max((self.max_kva or 0.0) ** 2 - kw**2, 0.0))
