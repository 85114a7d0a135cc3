"""What a microgrid's central controller and its local ones say to each other. Times are UTC seconds.

Four schedules cross the wire, over the same steps: `Prices.active` and `Prices.reactive` go out, and
`Schedule.kw` and `Schedule.kvar` come back. An answer depends on nothing but the prices that it answers,
so a message may be lost or repeated. The central controller repeats prices until they are answered.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from edge.messages.format import Message
from edge.messages.transport import Subscriptions

PRICES, SCHEDULES = "prices", "schedules"  # each followed by the local controller's name
MAX_STEPS = 288

Count = Annotated[int, Field(ge=0, lt=2**31)]
Time = Annotated[float, Field(ge=0, le=1e11)]
Values = Annotated[
    tuple[Annotated[float, Field(ge=-1e15, le=1e15)], ...], Field(min_length=1, max_length=MAX_STEPS)
]


class _OfARound(Message):
    run: Count  # one negotiation; another has another number
    round: Count  # rises within a run
    start: Time
    step_s: Annotated[float, Field(ge=60, le=86400)]


class Prices(_OfARound):
    """An hour at `kw` and `kvar` costs `active kw + reactive kvar + slope (kw² + kvar²) / 2`.

    That is the bus's price with the method's proximal term multiplied out.
    """

    version: int = 1
    active: Values  # a kWh
    reactive: Values  # a kvarh
    slope: Annotated[float, Field(gt=0, le=1e15)]
    # Above 0 when the last round is sent again as agreed: carry out the answer to it, until then at most.
    agreed_until: Time = 0.0

    @model_validator(mode="after")
    def _is_even(self) -> Self:
        if len(self.active) != len(self.reactive):
            raise ValueError("its prices differ in length")
        return self


class Schedule(_OfARound):
    """Powers are positive when taken from the network."""

    version: int = 1
    kw: Values
    kvar: Values
    agreed: bool = False  # the receipt for `agreed_until`

    @model_validator(mode="after")
    def _is_even(self) -> Self:
        if len(self.kw) != len(self.kvar):
            raise ValueError("its powers differ in length")
        return self


CENTRAL: Subscriptions = {(SCHEDULES, None): Schedule}


def local(name: str) -> Subscriptions:
    return {(PRICES, name): Prices}
