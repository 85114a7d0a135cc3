"""A scenario with the site and series that it names, checked against each other."""

import itertools
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from edge.devices.links_points import BacnetLink, Iec61850Link
from edge.series.reader import read_series
from edge.series.series import Series, parse_time
from edge.site.loader import load_site
from edge.site.schema import DAY_S, Site
from edge.site.validation import validate
from edge.site.yaml_document import KeyPath, read_yaml
from hil.period import Period
from hil.scenario import BenchDevice, Protocol, Scenario, Soc
from hil.synthetic import synthetic_series, synthetic_visits
from hil.visits import CarVisit, read_visits

MADE_UP_START = "2025-06-18T00:00:00"
MADE_UP_HISTORY_DAYS = 14
WIRE_PROTOCOLS: tuple[Protocol, ...] = ("sunspec", "mqtt", "opcua")


@dataclass(frozen=True)
class Setup:
    scenario: Scenario
    site: Site
    site_path: Path
    series: Series
    start: float
    visits: Sequence[CarVisit] = ()

    @classmethod
    def of(cls, scenario: Scenario, folder: Path = Path()) -> "Setup":
        site_path = folder / scenario.site
        site = load_site(site_path)
        series = read_series(folder / scenario.series, site.zone) if scenario.series else None
        if scenario.start is None and series:
            start = _first_midnight(site, series, scenario.duration)
        else:
            start = parse_time(scenario.start or MADE_UP_START, site.zone)
        if series is None:
            first = start - start % site.horizon.step - MADE_UP_HISTORY_DAYS * DAY_S
            days = MADE_UP_HISTORY_DAYS + math.ceil((scenario.duration + site.horizon.length) / DAY_S) + 1
            series = synthetic_series(site, first, days, scenario.seed)
        visits = read_visits(folder / scenario.visits, site) if scenario.visits else []
        if not (scenario.visits or scenario.series or any(event.car for event in scenario.events)):
            visits = synthetic_visits(site, series, scenario.seed)
        return cls(scenario, site, site_path, series, start, visits)

    @classmethod
    def load(cls, path: Path) -> "Setup":
        document = read_yaml(path)
        scenario = validate(document, Scenario)
        document.refuse(
            ((key,), f"there is no file {str(file)!r}. Give its path from the scenario's folder")
            for key, file in scenario.files(path.parent).items()
            if not os.path.isfile(file)  # noqa: PTH113 (Path.is_file raises where it may not look)
        )
        try:
            setup = cls.of(scenario, path.parent)
        except ValueError as error:
            document.refuse([(("start",), str(error))])
        document.refuse(setup.mismatches())
        return setup

    @property
    def cycle_s(self) -> float:
        return self.scenario.cycle or self.site.control.cycle

    def device(self, name: str) -> BenchDevice:
        return self.scenario.devices.get(name) or BenchDevice()

    def protocols(self) -> dict[str, Protocol]:
        """Devices for which the scenario names none are spread over the three."""
        spread = zip(self.site.devices, itertools.cycle(WIRE_PROTOCOLS))
        return {name: self.device(name).protocol or protocol for name, protocol in spread}

    def period(self) -> Period:
        step_s = min(self.series.step_s, self.site.horizon.step)
        first = self.start - (self.start - self.series.start) % step_s
        rows = math.ceil((self.start + self.scenario.duration - first) / step_s)
        return Period.of(self.site, self.series, first, first + rows * step_s, visits=self.visits)

    def mismatches(self) -> Iterator[tuple[KeyPath, str]]:
        scenario, site, protocols = self.scenario, self.site, self.protocols()
        named: list[tuple[KeyPath, str | None, bool]] = [
            *((("devices", name), name, each.soc is not None) for name, each in scenario.devices.items()),
            *(
                (("events", i, "device"), each.device, each.limits_battery)
                for i, each in enumerate(scenario.events)
            ),
            *(
                (("checks", i, "device"), getattr(each, "device", None), isinstance(each, Soc))
                for i, each in enumerate(scenario.checks)
            ),
        ]
        for keys, name, needs_battery in named:
            choices = site.batteries if needs_battery else site.devices
            if name is not None and name not in choices:
                kind = "battery" if needs_battery else "device"
                yield keys, f"the site has no {kind} {name!r}. Use one of: {', '.join(choices) or 'none'}"
        for name in (
            name for name, protocol in protocols.items() if protocol == "ocpp" and name not in site.chargers
        ):
            yield ("devices", name, "protocol"), "only a charger speaks OCPP. Choose another protocol"
        for name, protocol in protocols.items():
            kinds = {"iec61850": Iec61850Link.defaults, "bacnet": BacnetLink.defaults}.get(protocol)
            if kinds and (kind := site.devices[name].kind) not in kinds:
                yield ("devices", name, "protocol"), f"{protocol} serves no {kind}. Choose another protocol"
        for name in (name for name, protocol in protocols.items() if protocol == "real"):
            if site.devices[name].link is None:
                yield ("devices", name, "protocol"), "a real device needs a link. Add one in the site file"
            if scenario.clock != "real":
                yield ("devices", name, "protocol"), "a real device needs real time. Add `clock: real`"
        for index, event in enumerate(scenario.events):
            if protocols.get(event.device or "") == "real":
                yield ("events", index, "device"), "the bench cannot do that to a real device. Emulate it"
            if event.car and event.device in site.devices.keys() - site.chargers.keys():
                yield ("events", index, "device"), "a car needs a charger. Name one"
            if event.policy not in (None, "manual", "self_consumption", *site.planning_policies):
                yield (
                    ("events", index, "policy"),
                    "the site does not use it. Give it to a device in the site file",
                )
            if (
                event.policy or event.manual_kw is not None
            ) and event.device in site.devices.keys() - site.safe_kw.keys():
                yield ("events", index, "device"), "it takes no orders. Name another"
            if (event.islanded or event.dimmed_kw is not None) and protocols[site.meter[0]] == "sunspec":
                yield ("events", index), "a SunSpec meter has no such signal. Give it `protocol: modbus`"
            if event.fault == "broker_down" and "mqtt" not in protocols.values():
                yield ("events", index, "fault"), "no device is on MQTT. Give one `protocol: mqtt`"
            if event.fault == "no_prices" and site.tariff:
                yield ("events", index, "fault"), "the site's tariff is never missing. Use a site without one"
        for index, check in enumerate(scenario.checks):
            name = getattr(check, "device", None)
            if check.check not in ("safe_state", "writes") or name not in site.devices:
                continue
            if protocols[name] == "real" or name not in site.safe_kw:
                problem = f"the bench sees no orders to {name!r}. Name an emulated device that takes them"
                yield ("checks", index, "device"), problem


def _first_midnight(site: Site, series: Series, duration_s: float) -> float:
    """Two weeks in, so that the controller has history, if the series is that long."""
    spare_s = series.end - series.start - duration_s - site.horizon.length
    wanted = series.start + min(max(spare_s, 0.0), MADE_UP_HISTORY_DAYS * DAY_S)
    midnight = datetime.fromtimestamp(wanted, site.zone).replace(hour=0, minute=0, second=0).timestamp()
    return max(midnight, series.start)
