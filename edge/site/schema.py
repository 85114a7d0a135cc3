"""The schema of the site file."""

import math
from functools import cached_property
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from edge.devices import Battery, Charger, Device, FlexibleLoad, Generator, Load, Meter, PoweredDevice, Pv
from edge.devices.fleet import SharedLimit
from edge.fields import Duration, FieldError, Fraction, Name, Rating, Spec, format_duration, shown
from edge.site.admm import AdmmSettings, check_exchange, with_agent_defaults
from edge.site.connection import Grid, Panel
from edge.site.coordination import Coordination
from edge.site.forecasting import Forecasting
from edge.site.formats import Versioned, ZoneName
from edge.site.integrations import Mqtt, OpcUaServer, OpenAdr, Webhook
from edge.site.safe_state import safe_charger_kw
from edge.site.tariff import Tariff
from edge.site.tiers import PriceTier
from edge.site.web import Token, Web, is_loopback

MAX_STEPS = 2016
MAX_DEVICES = 500
DAY_S = 86400

POLICIES = ("mpc", "self_consumption", "price_tiers", "admm")
POLICY_PLUGINS = "edgewatt.policies"


class Horizon(Spec):
    step: Duration = 900.0
    length: Duration = float(DAY_S)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        step = format_duration(self.step)
        if self.step < 60 or self.step % 60 or DAY_S % self.step:
            raise FieldError(f"{step} is not whole minutes that divide a day. Use 5min, 15min or 1h", "step")
        if self.length % self.step:
            raise FieldError(f"is not a whole number of steps. Use a multiple of {step}", "length")
        if not 2 <= self.steps <= MAX_STEPS:
            raise FieldError(
                f"makes {self.steps} steps of {step}; 2 to {MAX_STEPS} are allowed. Change length or step",
                "length",
            )
        return self

    @property
    def steps(self) -> int:
        return round(self.length / self.step)


class Rules(Spec):
    charge_from_grid: bool = True
    export_from_battery: bool = True
    battery_to_car: bool = True


class Inverter(Spec):
    """A hybrid inverter: batteries and PV behind one AC limit."""

    devices: Annotated[tuple[Name, ...], Field(min_length=1)]
    max_kw: Rating


class Control(Spec):
    cycle: Annotated[Duration, Field(ge=0.05, le=60)] = 1.0
    lease: Annotated[Duration, Field(ge=2, le=3600)] = 60.0
    max_age: Annotated[Duration, Field(gt=0, le=3600)] = 5.0
    dead_band: Annotated[Fraction, Field(le=0.2)] = 0.005
    dwell: Annotated[Duration, Field(le=600)] = 10.0
    solve_deadline: Annotated[Duration, Field(gt=0, le=600)] = 20.0

    @model_validator(mode="after")
    def _lease_outlasts_cycles(self) -> Self:
        if self.lease < 3 * self.cycle:
            raise FieldError(
                f"a lease of {format_duration(self.lease)} could run out between cycles. "
                f"Set lease to at least {format_duration(3 * self.cycle)}, or shorten the cycle",
                "lease" if "lease" in self.model_fields_set else "cycle",
            )
        return self


class Site(Versioned):
    name: Name
    timezone: ZoneName = "UTC"
    currency: Name = "EUR"
    horizon: Horizon = Field(default_factory=Horizon)
    grid: Grid = Field(default_factory=Grid)
    rules: Rules = Field(default_factory=Rules)
    tariff: Tariff | None = None
    policy: Name = "mpc"
    price_tiers: Annotated[tuple[PriceTier, ...], Field(max_length=20)] = ()
    admm: AdmmSettings = Field(default_factory=AdmmSettings)
    forecast: Forecasting = Field(default_factory=Forecasting)
    control: Control = Field(default_factory=Control)
    devices: Annotated[dict[Name, Device], Field(max_length=MAX_DEVICES)]
    inverters: dict[Name, Inverter] = Field(default_factory=dict)
    panels: dict[Name, Panel] = Field(default_factory=dict)
    coordinator: Coordination | None = None
    web: Web | None = None
    tokens: dict[Name, Token] = Field(default_factory=dict)
    mqtt: Mqtt | None = None
    webhook: Webhook | None = None
    opcua: OpcUaServer | None = None
    openadr: OpenAdr | None = None

    @model_validator(mode="before")
    @classmethod
    def _completed(cls, data: Any) -> Any:
        return with_agent_defaults(data)

    @model_validator(mode="after")
    def _devices_fit_together(self) -> Self:
        meters = [name for name, device in self.devices.items() if isinstance(device, Meter)]
        if not meters:
            raise FieldError("the site has no grid meter. Add `main: {kind: meter}`", "devices")
        if len(meters) > 1:
            problem = f"{meters[0]!r} is already the grid meter. Keep only the one at the connection"
            raise FieldError(problem, "devices", meters[1])
        if "grid" in self.devices and meters != ["grid"]:
            raise FieldError("`grid_kw` names the connection's power. Rename the device", "devices", "grid")
        free = {*self.batteries, *self.pvs}
        for name, inverter in self.inverters.items():
            for member in inverter.devices:
                if member not in free:
                    raise FieldError(
                        f"{member!r} is not a battery or PV, or is listed twice. List each such device once",
                        *("inverters", name, "devices"),
                    )
                free.remove(member)
        return self

    @model_validator(mode="after")
    def _names_lead_somewhere(self) -> Self:
        for name, device in self.powered.items():
            if device.panel is not None and device.panel not in self.panels:
                raise FieldError(
                    f"there is no panel {device.panel!r}. Add it under panels", "devices", name, "panel"
                )
            if device.policy not in (None, "manual"):
                _check_policy(device.policy, "devices", name, "policy")
        _check_policy(self.policy, "policy")
        check_exchange(self)
        if "price_tiers" in self.planning_policies and not self.price_tiers:
            raise FieldError(
                "the policy price_tiers has no tiers. Add `price_tiers: [{above: 0.3, share: 0.5}]`",
                "price_tiers",
            )
        curtailable = {name for name, load in self.loads.items() if load.kind == "curtailable_load"}
        for index, tier in enumerate(self.price_tiers):
            if unknown := [name for name in tier.off if name not in curtailable]:
                raise FieldError(
                    f"{unknown[0]!r} is not a curtailable load. Name only those", "price_tiers", index, "off"
                )
        return self

    @model_validator(mode="after")
    def _access_is_guarded(self) -> Self:
        if self.web and not is_loopback(self.web.listen) and not self.tokens:
            problem = "others could reach it, so it needs a token. First make one with `edgewatt token`"
            raise FieldError(problem, "web", "listen")
        for name, token in self.tokens.items():
            if unknown := [each for each in token.devices or () if each not in self.devices]:
                problem = f"there is no device {unknown[0]!r}. Remove it from this list"
                raise FieldError(problem, "tokens", name, "devices")
        return self

    @model_validator(mode="after")
    def _integrations_fit(self) -> Self:
        if self.opcua and not is_loopback(self.opcua.listen) and not self.tokens:
            problem = "others could reach it, so it needs a token. First make one with `edgewatt token`"
            raise FieldError(problem, "opcua", "listen")
        for name in (self.mqtt and self.mqtt.devices) or ():
            if name not in self.devices:
                raise FieldError(f"there is no device {name!r}. Remove it from this list", "mqtt", "devices")
        return self

    @property
    def is_agent(self) -> bool:
        return self.admm.agent is not None

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def batteries(self) -> dict[str, Battery]:
        return {name: device for name, device in self.devices.items() if isinstance(device, Battery)}

    @cached_property
    def pvs(self) -> dict[str, Pv]:
        return {name: device for name, device in self.devices.items() if isinstance(device, Pv)}

    @cached_property
    def chargers(self) -> dict[str, Charger]:
        return {name: device for name, device in self.devices.items() if isinstance(device, Charger)}

    @cached_property
    def loads(self) -> dict[str, FlexibleLoad]:
        return {name: device for name, device in self.devices.items() if isinstance(device, Load)}

    @cached_property
    def generators(self) -> dict[str, Generator]:
        return {name: device for name, device in self.devices.items() if isinstance(device, Generator)}

    @cached_property
    def powered(self) -> dict[str, PoweredDevice]:
        """All but the meter."""
        return {name: device for name, device in self.devices.items() if not isinstance(device, Meter)}

    @cached_property
    def planning_policies(self) -> list[str]:
        """Those in use that make plans."""
        used = {self.policy, *(device.policy or self.policy for device in self.powered.values())}
        return sorted(used - {"self_consumption", "manual"})

    @cached_property
    def meter(self) -> tuple[str, Meter]:
        return next((name, device) for name, device in self.devices.items() if isinstance(device, Meter))

    @cached_property
    def shared_limits(self) -> list[SharedLimit]:
        return [SharedLimit(inverter.devices, inverter.max_kw) for inverter in self.inverters.values()]

    @cached_property
    def pv_shares(self) -> dict[str, float]:
        """Each PV inverter's part of the site's PV rating, and each turbine's of the wind's."""
        totals = {
            kind: sum(pv.rated_kw for pv in self.pvs.values() if pv.kind == kind) for kind in ("pv", "wind")
        }
        return {name: pv.rated_kw / totals[pv.kind] for name, pv in self.pvs.items()}

    @cached_property
    def scale_kw(self) -> float:
        """The size of the site, against which small powers are judged."""
        groups = (self.batteries, self.pvs, self.generators, self.chargers | self.loads)
        sizes = [sum(device.rated_kw for device in group.values()) for group in groups]
        sizes[-1] = min(sizes[-1], self.grid.import_limit_kw or math.inf)  # they cannot all run at once
        return max(sizes) or 1.0

    @cached_property
    def safe_pv_caps_kw(self) -> dict[str, float]:
        """Caps on curtailable PV that keep the export limit with no load and no controller."""
        curtailable = {name: pv.rated_kw for name, pv in self.pvs.items() if pv.curtailable}
        fixed_kw = sum(pv.rated_kw for pv in self.pvs.values() if not pv.curtailable)
        default_kw = self.coordinator.default_export_kw if self.coordinator else math.inf
        room_kw = max(min(-self.grid.range_kw[0], default_kw) - fixed_kw, 0.0)
        return {name: kw * min(room_kw / sum(curtailable.values()), 1.0) for name, kw in curtailable.items()}

    @cached_property
    def safe_kw(self) -> dict[str, float | None]:
        """For each device that takes orders, its cap with no controller; None is its own mode."""
        safe_kw: dict[str, float | None] = dict.fromkeys((*self.batteries, *self.loads, *self.generators))
        safe_kw |= {name: -kw for name, kw in self.safe_pv_caps_kw.items()}
        grid = self.grid
        if self.coordinator:
            grid = grid.replace(import_limit_kw=min(grid.range_kw[1], self.coordinator.default_import_kw))
        return safe_kw | safe_charger_kw(self.chargers, grid, self.panels)

    def replace(self, **changes: object) -> "Site":
        """A copy with some sections changed. `model_copy` would carry the cached properties along."""
        fields = {name: getattr(self, name) for name in Site.model_fields}
        return Site.model_validate(fields | changes)


def _check_policy(name: str | None, *keys: str) -> None:
    if name not in POLICIES:
        from importlib.metadata import entry_points

        if name not in (known := [*POLICIES, *entry_points(group=POLICY_PLUGINS).names]):
            raise FieldError(
                f"{shown(name)} is not known. Use one of {', '.join(known)}, or install its plug-in", *keys
            )
