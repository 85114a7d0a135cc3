"""What the collector and its agents say to each other. An agent's name is in the address alone."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from edge.messages import Message, Subscriptions
from edge.site.schema import MAX_STEPS

MAX_AGENTS = 500
MAX_NAME = 64
MAX_KW = 1e6

CALL, VERDICT, PULSE = (("collector", kind) for kind in ("call", "verdict", "pulse"))
OFFER, STATUS, FAREWELL = "offer", "status", "farewell"  # each under ("agents", NAME)

Kw = Annotated[float, Field(ge=-MAX_KW, le=MAX_KW)]
Size = Annotated[float, Field(ge=1e-4, le=MAX_KW)]
Prices = Annotated[list[Annotated[float, Field(ge=-1e15, le=1e15)]], Field(max_length=MAX_STEPS)]
Label = Annotated[str, Field(max_length=MAX_NAME)]


class _Version1(Message):
    version: int = 1


class _OfRound(_Version1):
    agreement: Label
    round: Annotated[int, Field(ge=0)]


class Call(_OfRound):
    """It holds all that an agent needs to join in this round."""

    start: float
    step_s: Annotated[float, Field(gt=0)]
    elapsed_s: Annotated[float, Field(ge=0)]
    import_price: Prices
    export_price: Prices
    price: Prices
    penalty: Annotated[list[Annotated[float, Field(gt=0, le=1e15)]], Field(max_length=MAX_STEPS)]
    age: Annotated[int, Field(ge=0, le=10**9)]
    closings: Annotated[int, Field(ge=0)]

    @model_validator(mode="after")
    def _is_one_horizon(self) -> Self:
        lengths = {len(each) for each in (self.import_price, self.export_price, self.price, self.penalty)}
        if len(lengths) > 1 or self.elapsed_s >= self.step_s:
            raise ValueError("its steps do not fit together")
        return self


class Offer(_OfRound):
    kw: Annotated[list[Kw], Field(max_length=MAX_STEPS)]
    move_kw: Annotated[list[Annotated[float, Field(ge=-1e15, le=1e15)]], Field(max_length=MAX_STEPS)]
    weight_kw: Size
    physical: bool


class Verdict(_OfRound):
    """The schedules that `agents` offered in this round are agreed."""

    agents: list[Label]


class Status(_Version1):
    """From an agent, in each of its cycles."""

    kw: Kw
    planned_kw: Kw | None  # None with no agreed plan
    down_kw: Annotated[Kw, Field(ge=0)]  # how far its power could fall at once
    up_kw: Annotated[Kw, Field(ge=0)]
    lease_s: Annotated[float, Field(ge=0, le=3600)] = 0.0  # for how long its devices would outlive it


class Farewell(_Version1):
    """The broker says it for an agent that dies."""


class Pulse(_Version1):
    """From the collector, in each of its cycles. Agents act only while it guards the connection."""

    guarding: bool
    most_taken_kw: dict[Label, Kw]  # below zero, the agent must give
    most_given_kw: dict[Label, Kw]


def within_range(kw: float) -> float:
    return min(max(kw, -MAX_KW), MAX_KW)


FOR_AGENTS: Subscriptions = {CALL: Call, VERDICT: Verdict, PULSE: Pulse}
FOR_ROUNDS: Subscriptions = {("agents", None, OFFER): Offer, ("agents", None, FAREWELL): Farewell}
FOR_GUARDING: Subscriptions = {("agents", None, STATUS): Status, ("agents", None, FAREWELL): Farewell}
