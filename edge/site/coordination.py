"""How a site reaches its feeder's coordinator, and what it keeps to without one."""

from typing import Annotated

from pydantic import Field

from edge.devices.links import MqttLink
from edge.fields import Duration, Kw, Spec


class Coordination(Spec):
    broker: MqttLink
    default_import_kw: Kw  # these two hold whenever no order does
    default_export_kw: Kw
    report_every: Annotated[Duration, Field(ge=1, le=86400)] = 300.0
    scenarios: Annotated[int, Field(ge=0, le=100, strict=True)] = 10

    @property
    def default_range_kw(self) -> tuple[float, float]:
        return -self.default_export_kw, self.default_import_kw
