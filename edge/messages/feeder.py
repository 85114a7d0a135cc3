"""What a feeder's coordinator and its sites say to each other. Times are UTC seconds."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from edge.arrays import Floats
from edge.fields import Name
from edge.messages.format import Message
from edge.policies.order import Column, Order, Scheme

ORDERS, REPORTS, DISPATCH = "orders", "reports", "dispatch"  # each followed by the site's name
REPORTED_HOURS = 21 * 24
MAX_STEPS = 2016
MAX_DEVICES = 500
LONGEST_ORDER_S = 62 * 86400

Time = Annotated[float, Field(ge=0, le=1e11)]
Amount = Annotated[float, Field(ge=-1e8, le=1e8)]
Size = Annotated[float, Field(ge=0, le=1e8)]
Share = Annotated[float, Field(ge=0, le=1)]
Values = Annotated[tuple[Amount | None, ...], Field(min_length=1, max_length=MAX_STEPS)]
Hours = Annotated[tuple[Amount | None, ...], Field(min_length=REPORTED_HOURS, max_length=REPORTED_HOURS)]


class OrderMessage(Message):
    version: int = 1
    sequence: Annotated[int, Field(ge=1, lt=2**62)]  # a later order has a larger one
    scheme: Scheme
    start: Time
    step_s: Annotated[float, Field(ge=60, le=86400)]
    expires: Time
    columns: Annotated[dict[Column, Values], Field(min_length=1)]
    devices: Annotated[dict[Name, tuple[Amount, Amount]], Field(max_length=MAX_DEVICES)] = Field(
        {}
    )  # kW, kvar

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if len({len(each) for each in self.columns.values()}) > 1:
            raise ValueError("its columns differ in length")
        order = self.order()
        if not 0 < self.expires - self.start <= LONGEST_ORDER_S:
            raise ValueError("it expires before it starts, or far too late")
        if (order.column("lowest_kw") > order.column("highest_kw")).any():
            raise ValueError("its bounds cross")
        if (order.column("least_kwh") > order.column("most_kwh")).any():
            raise ValueError("its bounds on energy cross")
        return self

    @classmethod
    def of(cls, order: Order) -> Self:
        return cls(
            sequence=order.sequence,
            scheme=order.scheme,
            start=order.start,
            step_s=order.step_s,
            expires=order.expires,
            columns={name: listed(values) for name, values in order.columns.items()},
            devices={name: (kva.real, kva.imag) for name, kva in order.device_kva.items()},
        )

    def order(self) -> Order:
        columns = {name: np.array(values, float) for name, values in self.columns.items()}
        kva = {name: complex(*pair) for name, pair in self.devices.items()}
        return Order(self.scheme, self.start, self.step_s, columns, self.expires, self.sequence, kva)


class Storage(BaseModel):
    """A site's batteries as one. Energy counts from their reserve."""

    model_config = Message.model_config

    stored_kwh: Size
    capacity_kwh: Annotated[Size, Field(gt=0)]
    max_charge_kw: Size
    max_discharge_kw: Size
    charge_efficiency: Annotated[float, Field(ge=0.3, le=1)] = 1.0
    discharge_efficiency: Annotated[float, Field(ge=0.3, le=1)] = 1.0


class DeviceNow(BaseModel):
    """A device that an order may set, from `lowest_kw` to `highest_kw`."""

    model_config = Message.model_config

    kind: Name
    kw: Amount
    kvar: Amount | None = None
    lowest_kw: Amount  # of PV: minus what it could give
    highest_kw: Amount  # of a load: what it wants
    max_kva: Size = 0.0  # with none, it takes no reactive setpoint
    soc: tuple[Share, Share, Share] | None = None  # a battery's least, present and most


class Present(BaseModel):
    model_config = Message.model_config

    grid_kw: Amount
    grid_kvar: Amount | None = None
    devices: Annotated[dict[Name, DeviceNow], Field(max_length=MAX_DEVICES)]


class Report(Message):
    version: int = 1
    time: Time
    sequence: Annotated[int, Field(ge=0, lt=2**53)]  # of the order in force, or 0
    obeying: bool  # false in the safe state, and in an island
    storage: Storage | None
    pv_rated_kw: Size
    curtailable_kw: Size  # of that rating
    flexible_kw: Size  # the ratings of its chargers and flexible loads
    load_kw: Hours  # means of the whole hours before `time`
    pv_kw: Hours  # what was available
    present: Present | None = None  # none while the meter cannot be trusted


class Dispatch(Message):
    """A site's share of regulation or of a ramp."""

    version: int = 1
    time: Time
    battery_kw: Amount
    lasts_s: Annotated[float, Field(gt=0, le=600)]


def listed(values: Floats) -> tuple[float | None, ...]:
    return tuple(each if math.isfinite(each) else None for each in values.round(3).tolist())
