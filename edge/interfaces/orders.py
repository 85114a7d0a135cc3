"""The centre's commands by name, for the protocols that carry them as JSON text."""

import json
import math
import time
from collections.abc import Callable
from typing import Any

from pydantic import BaseModel

from edge.devices.charger import ChargeMode
from edge.errors import InputError
from edge.fields import Spec, shown
from edge.interfaces.centre import ControlCentre
from edge.interfaces.errors import NotFoundError
from edge.interfaces.requests import Assignment, Charging, DemandResponse, Manual, Reserve, SafeState, parse
from edge.interfaces.rights import Caller

MAX_BYTES = 64 * 1024
PER_S, BURST = 5.0, 30


class Mode(Spec):
    """A charger's mode alone. Its car's target stays."""

    mode: ChargeMode


class TooFastError(InputError):
    """It is not audited, or a flood would fill the trail."""


ACTIONS: dict[str, type[BaseModel]] = {
    "manual": Manual,
    "charging": Charging,
    "mode": Mode,
    "reserve": Reserve,
    "policy": Assignment,
    "safe_state": SafeState,
    "demand_response": DemandResponse,
}


class Orders:
    def __init__(self, centre: ControlCentre, source: str) -> None:
        """`source` owns the demand-response events that come this way."""
        self._centre = centre
        self._source = source
        self._credit: dict[str, tuple[float, float]] = {}

    def carry_out(self, caller: Caller, action: str, target: str, text: bytes) -> None:
        """`null` clears or cancels. A refusal is an `InputError`."""
        self._pace(caller)
        commands = self._centre.commands
        try:
            caller.require("write")
            request = _request(action, target, text)
        except InputError as error:
            request_text = text[:2000].decode(errors="replace")
            commands.audit(caller, action[:64], target[:200] or None, request_text, str(error))
            raise
        setters: dict[str, Callable[[Caller, str, Any], None]] = {
            "manual": commands.set_manual,
            "charging": commands.set_charging,
            "mode": self._set_mode,
            "reserve": commands.set_reserve,
            "policy": commands.set_policy,
            "safe_state": lambda who, _, state: commands.set_safe_state(who, state),
            "demand_response": lambda who, name, event: commands.set_event(who, self._source, name, event),
        }
        setters[action](caller, target, request)

    def _set_mode(self, caller: Caller, device: str, request: Mode | None) -> None:
        earlier = self._centre.commands.standing.charging.get(device, Charging())
        charging = earlier.model_copy(update={"mode": request.mode if request else None})
        self._centre.commands.set_charging(caller, device, charging)

    def _pace(self, caller: Caller) -> None:
        now = time.monotonic()
        credit, then = self._credit.get(caller.name, (0.0, -math.inf))
        if (credit := min(credit + (now - then) * PER_S, BURST)) < 1:
            raise TooFastError(f"Commands come too fast. Send at most {PER_S:g} a second.")
        self._credit[caller.name] = (credit - 1, now)


def _request(action: str, target: str, text: bytes) -> BaseModel | None:
    if action not in ACTIONS:
        raise NotFoundError(f"There is no command {shown(action)}. Use one of: {', '.join(ACTIONS)}.")
    if action == "safe_state" and target:
        raise InputError("safe_state: is for the whole site. Name no device.")
    if action != "safe_state" and not target:
        raise InputError(f"{action}: has no target. Name a device, or an event's id.")
    if len(text) > MAX_BYTES:
        raise InputError(f"the request: is over {MAX_BYTES // 1024} kB. Split it.")
    try:
        data = json.loads(text)
        json.dumps(data, ensure_ascii=False).encode()  # half a surrogate pair could not be shown again
    except (ValueError, RecursionError):
        raise InputError("the request: is not JSON. Send an object, or null to clear.") from None
    return None if data is None and action != "safe_state" else parse(ACTIONS[action], data)
