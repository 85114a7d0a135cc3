"""How a live device is reached: the `link` of a device in the site file."""

from typing import Annotated, Literal

from pydantic import Field

from edge.fields import Duration, Port, Spec


class BaseLink(Spec):
    timeout: Annotated[Duration, Field(gt=0, le=30)] = 1.0
    max_age: Annotated[Duration, Field(gt=0, le=3600)] | None = None
    writes_per_day: Annotated[int, Field(ge=24, strict=True)] | None = None


class SunSpecLink(BaseLink):
    protocol: Literal["sunspec"]
    host: str
    port: Port = 502
    unit: Annotated[int, Field(ge=0, le=255, strict=True)] = 1


class MqttLink(BaseLink):
    protocol: Literal["mqtt"]
    host: str
    port: Port = 1883
    topic: str


class OpcUaLink(BaseLink):
    protocol: Literal["opcua"]
    url: str
    node: str


Link = Annotated[SunSpecLink | MqttLink | OpcUaLink, Field(discriminator="protocol")]
