"""The queries and answers that only the API has."""

import re
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from edge.fields import Spec
from edge.interfaces.documents import Shown
from edge.interfaces.requests import Time
from edge.site.schema import DAY_S
from edge.site.web import Right


class _Until(Spec):
    end: Time | None = Field(default=None, description="Not included. By default the present.")

    @field_validator("start", "end", mode="before", check_fields=False)
    @classmethod
    def _plus_restored(cls, text: Any) -> Any:
        """In a query, a plus that was not escaped arrives as a space."""
        return re.sub(r"(T.*) (\d\d:\d\d)$", r"\1+\2", text[:80])


class Period(_Until):
    start: Time | None = Field(default=None, description="By default a day before the end.")
    step_s: Annotated[int, Field(ge=60, le=7 * DAY_S, multiple_of=60)] | None = Field(
        default=None, description="By default the finest that is stored and makes up to 750 intervals."
    )

    def bounds(self, now: float) -> tuple[float, float]:
        end = self.end.timestamp() if self.end else now
        return self.start.timestamp() if self.start else end - DAY_S, end


class Export(Period):
    step_s: Annotated[int, Field(ge=60, le=3600, multiple_of=60)] | None = Field(
        default=None, description="By default 900, or 3600 where quarter hours are no longer stored."
    )


class Latest(Spec):
    last: Annotated[int, Field(ge=1, le=1000, description="How many.")] = 100


class LatestUntil(Latest, _Until):
    pass


class Identity(Shown):
    name: str
    right: Right
    devices: list[str] | None = Field(description="Null is the whole site.")


class Policies(Shown):
    available: list[str]
    devices: dict[str, str] = Field(description="The policy that has each device now, or manual.")


class Health(Shown):
    status: Literal["ok", "degraded", "stalled"] = Field(description="Degraded while any alarm is active.")


class Problem(Shown):
    error: str = Field(description="The place, the cause and the remedy.")
