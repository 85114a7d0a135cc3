"""The reader's flags as keys of a YAML file."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from edge.fields import Spec
from edge.series.options import DateOrder, DecimalMark, Edge, ReadOptions, ValueKind


def _as_texts(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else [value]
    return [str(each) if type(each) is int else each for each in values]


Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]


class ReadingKeys(Spec):
    """It imports the reader only when used, as every site file's schema holds this one."""

    column: Texts = ()
    unit: str | None = None
    timezone: str | None = None
    stamps: Edge | None = None
    where: dict[str, Texts] = Field(default_factory=dict)
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    values: ValueKind | None = None
    sheet: str | None = None
    encoding: str | None = None

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, text: str | None) -> str | None:
        from edge.series.units import parse_unit

        return text if text is None or parse_unit(text) else None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, text: str | None) -> str | None:
        from edge.series.zones import parse_zone

        return text if text is None or parse_zone(text) else None

    @property
    def options(self) -> ReadOptions:
        from edge.series.zones import parse_zone

        return ReadOptions(
            **self.model_dump(include=ReadingKeys.model_fields.keys() - {"timezone", "where"}),
            timezone=parse_zone(self.timezone) if self.timezone else None,
            where=tuple((name, value) for name, values in self.where.items() for value in values),
        )
