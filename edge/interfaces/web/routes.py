"""The API's routes. A released one is kept."""

from collections.abc import Callable, Iterator
from typing import Any

from pydantic import BaseModel

from edge.interfaces.commands import Commands
from edge.interfaces.documents import (
    Alarm,
    AuditEntry,
    DeviceState,
    Event,
    Forecast,
    History,
    Measurement,
    PlanDocument,
    State,
)
from edge.interfaces.errors import NotFoundError
from edge.interfaces.requests import (
    Assignment,
    Charging,
    DemandResponse,
    DeviceKeys,
    Manual,
    Reserve,
    SafeState,
)
from edge.interfaces.rights import Caller
from edge.interfaces.standing import DemandEvent
from edge.interfaces.web.export import export_history
from edge.interfaces.web.metrics import metrics_text
from edge.interfaces.web.route import PREFIX, Call, Route
from edge.interfaces.web.shapes import Export, Identity, Latest, LatestUntil, Period, Policies
from edge.site.web import Right

DEVICE = "/devices/{name}"


def _state(call: Call) -> State:
    return call.centre.state(call.caller)


def _identity(call: Call) -> Identity:
    caller = call.caller
    return Identity(
        name=caller.name, right=caller.right, devices=sorted(caller.devices) if caller.devices else None
    )


def _device(call: Call) -> DeviceState:
    return call.centre.device(call.caller, call.name)


def _measurement(call: Call) -> Measurement:
    if (measurement := _device(call).measurement) is None:
        raise NotFoundError(f"{call.name!r} has not answered yet. Check its link.")
    return measurement


def _plan(call: Call) -> PlanDocument:
    if (plan := call.centre.plan(call.caller)) is None:
        raise NotFoundError("No plan covers the present. The state's mode and cause say why.")
    return plan


def _policies(call: Call) -> Policies:
    state = _state(call)
    owners = {each.name: each.control.policy for each in state.devices if each.control}
    return Policies(available=state.policies, devices=owners)


async def _history(call: Call) -> History:
    start, end = call.query.bounds(call.centre.runtime.clock.utc())
    device = call.request.match_info.get("name")
    return await call.centre.records.history(call.caller, start, end, call.query.step_s, device)


async def _events(call: Call) -> list[Event]:
    return await call.centre.records.events(call.caller, call.query.last)


async def _audit(call: Call) -> list[AuditEntry]:
    end = call.query.end.timestamp() if call.query.end else float("inf")
    return await call.centre.records.audit(call.caller, call.query.last, end)


def _set_event(call: Call) -> None:
    path = call.request.match_info
    call.centre.commands.set_event(call.caller, path["source"], path["id"], call.body)


def _set_safe_state(call: Call) -> None:
    call.centre.commands.set_safe_state(call.caller, call.body)


def _on_device(command: Callable[[Commands, Caller, str, Any], Any]) -> Callable[[Call], Any]:
    return lambda call: command(call.centre.commands, call.caller, call.name, call.body)


def _read(
    path: str, name: str, summary: str, handle: Callable[[Call], Any], answer: Any, **more: Any
) -> Route:
    return Route("GET", PREFIX + path, f"get_{name}", summary, handle, answer, **more)


def _writes(
    path: str,
    action: str,
    summaries: tuple[str, ...],
    handle: Callable[[Call], Any],
    body: type[BaseModel],
    right: Right = "write",
    whole_site: bool = False,
) -> Iterator[Route]:
    """PUT sets it. With a second summary, DELETE clears it."""
    for (method, verb, model), summary in zip(
        (("PUT", "set", body), ("DELETE", "clear", None)), summaries, strict=False
    ):
        yield Route(
            method,
            PREFIX + path,
            f"{verb}_{action}",
            summary,
            handle,
            None,
            right,
            whole_site,
            None,
            model,
            action,
        )


ROUTES = [
    _read("/state", "state", "Everything about the present", _state, State),
    _read("/caller", "caller", "The caller's own name and right", _identity, Identity),
    _read("/devices", "devices", "Every device", lambda call: _state(call).devices, list[DeviceState]),
    _read(DEVICE, "device", "A device's health, measurement and control", _device, DeviceState),
    _read(f"{DEVICE}/measurement", "measurement", "Its last reading", _measurement, Measurement),
    _read(f"{DEVICE}/history", "device_history", "Its history", _history, History, query=Period),
    _read("/plan", "plan", "The plan, with its prices and forecasts", _plan, PlanDocument),
    _read("/forecast", "forecast", "The prices and forecasts alone", _plan, Forecast),
    _read("/policies", "policies", "Which policy has which device", _policies, Policies),
    _read("/history", "history", "The history of every device", _history, History, query=Period),
    _read("/history.csv", "history_csv", "The same as CSV", export_history, "text/csv", query=Export),
    _read("/alarms", "alarms", "The active alarms", lambda call: _state(call).alarms, list[Alarm]),
    _read("/events", "events", "The log, latest first", _events, list[Event], query=Latest, whole_site=True),
    _read(
        "/demand-response",
        "demand_response",
        "The demand-response events that have not ended",
        lambda call: _state(call).demand_response,
        list[DemandEvent],
        whole_site=True,
    ),
    _read(
        "/safe-state",
        "safe_state",
        "Whether the safe state is held",
        lambda call: SafeState(held=_state(call).held_safe),
        SafeState,
    ),
    _read(
        "/audit",
        "audit",
        "The audit trail, latest first",
        _audit,
        list[AuditEntry],
        query=LatestUntil,
        right="admin",
        whole_site=True,
    ),
    Route(
        "GET",
        "/metrics",
        "get_metrics",
        "Metrics for Prometheus",
        lambda call: metrics_text(call.centre.runtime, _state(call)),
        "text/plain",
        whole_site=True,
    ),
    *_writes(
        f"{DEVICE}/manual",
        "manual",
        ("Hold a power for a while", "End the manual setpoint"),
        _on_device(Commands.set_manual),
        Manual,
    ),
    *_writes(
        f"{DEVICE}/charging",
        "charging",
        ("Set a car's target, departure and mode", "Return to the car's word and the site file"),
        _on_device(Commands.set_charging),
        Charging,
    ),
    *_writes(
        f"{DEVICE}/reserve",
        "reserve",
        ("Set a battery's backup reserve", "Return to the site file's reserve"),
        _on_device(Commands.set_reserve),
        Reserve,
    ),
    *_writes(
        f"{DEVICE}/policy",
        "policy",
        ("Give a device to a policy", "Return to the site file's policy"),
        _on_device(Commands.set_policy),
        Assignment,
    ),
    *_writes(
        "/demand-response/{source}/{id}",
        "demand_response",
        ("Add or change a demand-response event", "Cancel a demand-response event"),
        _set_event,
        DemandResponse,
        whole_site=True,
    ),
    *_writes(
        "/safe-state",
        "safe_state",
        ("Hold every device in its safe state, or resume control",),
        _set_safe_state,
        SafeState,
        whole_site=True,
    ),
    *_writes(
        DEVICE,
        "device",
        ("Add or replace a device in the site file", "Remove a device from the site file"),
        _on_device(Commands.set_device),
        DeviceKeys,
        "admin",
        whole_site=True,
    ),
]
