"""The `admm` section of the site file."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from edge.devices.links import MqttLink
from edge.fields import Duration, FieldError, Name, Spec, format_duration

if TYPE_CHECKING:
    from edge.site.schema import Site

AGENT_METER = "all_devices"


class BrokerLink(MqttLink):
    protocol: Literal["mqtt"] = "mqtt"


class AdmmSettings(Spec):
    max_rounds: Annotated[int, Field(ge=1, le=1_000_000, strict=True)] = 5000
    broker: BrokerLink | None = None
    agent: Name | None = None
    patience: Annotated[Duration, Field(ge=0.05, le=120)] = 2.0

    @model_validator(mode="after")
    def _agent_has_a_broker(self) -> Self:
        if self.agent and not self.broker:
            raise FieldError("an agent needs a broker. Add `broker: {host: HOST, topic: TOPIC}`", "agent")
        return self


def with_agent_defaults(data: Any) -> Any:
    """An agent's meter is the sum of its devices, and its prices come with each call."""
    section = data.get("admm") if isinstance(data, dict) else None
    if not (isinstance(section, dict) and section.get("agent") and isinstance(data.get("devices"), dict)):
        return data
    if "tariff" in data:
        raise FieldError("an agent takes the collector's prices. Remove this", "tariff")
    for name, device in data["devices"].items():
        if isinstance(device, dict) and device.get("kind") == "meter":
            raise FieldError("an agent has no meter: the collector reads it. Remove this", "devices", name)
        if name == AGENT_METER:
            raise FieldError("names the sum of an agent's devices. Rename the device", "devices", name)
    meter = {"kind": "meter", "max_lag": "0s", "frozen_after": "36500d"}
    tariff = {"import_price": 0, "export_price": 0}
    return {"policy": "admm", "tariff": tariff} | data | {"devices": data["devices"] | {AGENT_METER: meter}}


def check_exchange(site: "Site") -> None:
    if site.admm.broker is None:
        return
    if site.policy != "admm":
        raise FieldError("has no effect under another policy. Add `policy: admm`", "admm", "broker")
    if site.is_agent:
        if not site.powered:
            raise FieldError("the agent has no device. Add one", "devices")
        for name, device in site.powered.items():
            if device.policy not in (None, "admm", "manual"):
                raise FieldError("an agent has only admm and manual. Remove this", "devices", name, "policy")
    elif 4 * site.admm.patience > site.control.solve_deadline:
        raise FieldError(
            "one silent agent would use up the time for a plan. "
            f"Set control.solve_deadline to at least {format_duration(4 * site.admm.patience)}, or wait less",
            *("admm", "patience" if "patience" in site.admm.model_fields_set else "broker"),
        )
