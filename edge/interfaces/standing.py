"""The commands that stand until they are changed, and that outlive a restart."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from edge.control.directions import CarTarget, Directions, TimedPrice
from edge.fields import Name
from edge.interfaces.requests import Charging, DemandResponse
from edge.runtime.runtime import Runtime
from edge.site.connection import TimedLimit

OVERSTAY_S = 86400.0  # after this, a target is dropped although its car never left
KEPT_AFTER_END_S = 3600.0  # a clock that runs ahead for a moment must not delete an event


class DemandEvent(DemandResponse):
    """A demand-response event. Each source, such as `api` or `openadr`, has ids of its own."""

    source: Name
    id: Annotated[str, Field(min_length=1, max_length=200)]


class Standing(BaseModel):
    model_config = ConfigDict(defer_build=True)

    version: Literal[1] = 1
    safe: bool = False
    policies: dict[str, str] = {}
    backup_soc: dict[str, float] = {}
    charging: dict[str, Charging] = {}
    met: set[str] = set()  # the chargers whose target has met its car
    events: list[DemandEvent] = []

    def directions(self) -> Directions:
        timed = [
            (each.start.timestamp(), each.end.timestamp(), each)
            for event in self.events
            for each in event.intervals
        ]
        return Directions(
            self.safe,
            dict(self.policies),
            dict(self.backup_soc),
            {name: each.mode for name, each in self.charging.items() if each.mode},
            {
                name: CarTarget(each.energy_kwh, each.departure.timestamp() if each.departure else None)
                for name, each in self.charging.items()
            },
            tuple(
                TimedLimit.model_construct(
                    start=start,
                    end=end,
                    import_limit_kw=each.import_limit_kw,
                    export_limit_kw=each.export_limit_kw,
                )
                for start, end, each in timed
                if each.has_limit
            ),
            tuple(
                TimedPrice(start, end, each.import_price, each.export_price)
                for start, end, each in timed
                if each.has_price
            ),
        )

    def prune(self, runtime: Runtime) -> bool:
        """Drop what has ended, or has lost its device. Says whether anything changed."""
        site, time, policies = runtime.site, runtime.snapshot.time, runtime.controller.director.policies
        before = (self.policies, self.backup_soc, self.charging, self.met, self.events)
        self.policies = {
            n: each for n, each in self.policies.items() if n in site.safe_kw and each in policies
        }
        self.backup_soc = {name: soc for name, soc in self.backup_soc.items() if name in site.batteries}
        self.events = [each for each in self.events if time < each.ends_at + KEPT_AFTER_END_S]
        charging, met = {}, set()
        for name in self.charging.keys() & site.chargers.keys():
            each, has_car = self.charging[name], name in runtime.controller.flexibility.cars.at
            reading = runtime.snapshot.readings.get(name)
            has_left = name in self.met and reading is not None and reading.plugged is False
            if has_left or (each.departure and time > each.departure.timestamp() + OVERSTAY_S * has_car):
                each = Charging(mode=each.mode)
            elif has_car or name in self.met:
                met.add(name)
            charging[name] = each
        self.charging, self.met = charging, met
        return before != (self.policies, self.backup_soc, self.charging, self.met, self.events)
