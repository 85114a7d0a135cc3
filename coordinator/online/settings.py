"""The section `online` of a microgrid's file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from edge.fields import Duration, FieldError, Fraction, Kw, Name, Price, Spec

MAX_GATEWAYS = 100
HOUR_S = 3600.0

Weight = Annotated[float, Field(gt=0, le=1e9, strict=True)]


class FixedWeights(Spec):
    """Shi's `V` and `β`, for MW and MWh."""

    v: Weight
    beta: Weight


class PriceRange(Spec):
    """Batteries fill at `low` and empty at `high`."""

    low: Price
    high: Price

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.low >= self.high:
            raise FieldError("is not below `high`. Lower it", "low")
        return self


class Gateway(Spec):
    """A site that carries out orders. Its devices have the same names in both files."""

    devices: tuple[Name, ...] = ()  # beside those that name it as their `gateway`
    default_import_kw: Kw  # as in its site file: it keeps these two when no order holds
    default_export_kw: Kw
    power_factor: Annotated[float, Field(ge=0.5, le=1)] = 0.95  # where its meter gives no reactive power


class Online(Spec):
    step: Annotated[Duration, Field(ge=60, le=HOUR_S)] = 300.0
    shedding_bound: Fraction = 0.5  # on the mean share of a load's sheddable power that is shed
    shedding_bounds: dict[Name, Fraction] = Field(default_factory=dict)  # by load, in place of that
    patience: Annotated[Duration, Field(ge=HOUR_S, le=720 * HOUR_S)] = 4 * HOUR_S  # a full load queue
    price_range: PriceRange | None = None  # with none, it is learnt from the prices so far
    weights: FixedWeights | None = None
    gateways: Annotated[dict[Name, Gateway], Field(max_length=MAX_GATEWAYS)] = Field(default_factory=dict)
    silent_after: Annotated[Duration, Field(ge=1, le=HOUR_S)] = 90.0

    @model_validator(mode="after")
    def _has_one_set_of_weights(self) -> Self:
        if self.weights and self.price_range:
            raise FieldError("has no effect beside `weights`. Remove one of them", "price_range")
        return self
