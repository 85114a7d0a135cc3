"""Every write: checked against the caller's rights, handed to the controller, stored and audited.

A command takes effect in the next cycle. A refusal is an `InputError` that names its cause and remedy.
"""

import asyncio
import json
import logging
import re
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from pydantic import BaseModel

from edge.control.director import Director
from edge.control.flexible.cars import LONGEST_STAY_S
from edge.devices import Battery, Charger, Load, PoweredDevice
from edge.errors import EdgewattError, InputError
from edge.fields import shown
from edge.interfaces.errors import ConflictError, NotFoundError
from edge.interfaces.memory import recall, remember
from edge.interfaces.requests import (
    MAX_INTERVALS,
    Assignment,
    Charging,
    DemandResponse,
    DeviceKeys,
    Manual,
    Reserve,
    SafeState,
    parse,
)
from edge.interfaces.rights import Caller
from edge.interfaces.standing import DemandEvent, Standing
from edge.policies.directed import MANUAL
from edge.runtime.runtime import Runtime
from edge.store.reader import AuditRecord

KEY = "commands"
SAVE_WAIT_S = 2.0
MAX_EVENTS = 200

# Sets or, given None, removes a device in the site file, and runs the new site.
DeviceEditor = Callable[[str, dict[str, Any] | None], Awaitable[None]]


class Commands:
    def __init__(self, runtime: Runtime, edit_device: DeviceEditor | None) -> None:
        self.standing = recall(runtime.journal, KEY, Standing)
        self.revision = 0  # grows with each change
        self._runtime = runtime
        self._edit_device = edit_device
        self._director.direct(self.standing.directions())

    def set_manual(self, caller: Caller, device: str, manual: Manual | None) -> None:
        """None ends it. It outlives a reload, but no restart."""
        with self._audited(caller, "manual", device, manual):
            spec = self._ordered(caller, device)
            if manual is None:
                self._director.release(device)
                return
            if self.standing.safe:
                raise ConflictError("The site is held in its safe state. Resume control first.")
            lowest_kw, highest_kw = manual_range_kw(spec)
            if not lowest_kw - 1e-6 <= manual.kw <= highest_kw + 1e-6:
                raise InputError(
                    f"kw: {manual.kw:g} is beyond the rating of {device!r}. "
                    f"Give {lowest_kw:zg} to {highest_kw:zg}; positive takes from the site."
                )
            self._director.assign(device, MANUAL, manual.kw, self._runtime.clock.steady() + manual.duration_s)

    def set_charging(self, caller: Caller, device: str, charging: Charging | None) -> None:
        """Energy and departure are for the present car, or else the next. The mode stays."""
        with self._audited(caller, "charging", device, charging):
            if not isinstance(self._ordered(caller, device), Charger):
                raise ConflictError(f"{device!r} is not a charger. Name one that is.")
            earlier = self.standing.charging.get(device, Charging())
            if charging and charging.departure and charging.departure != earlier.departure:
                ahead_s = charging.departure.timestamp() - self._runtime.clock.utc()
                if not 0 < ahead_s < LONGEST_STAY_S:
                    raise InputError("departure: is not within the next 14 days. Give a time that is.")
            self.standing.met.discard(device)
            _set(self.standing.charging, device, charging)

    def set_reserve(self, caller: Caller, device: str, reserve: Reserve | None) -> None:
        """None returns to the site file's."""
        with self._audited(caller, "reserve", device, reserve):
            if not isinstance(battery := self._ordered(caller, device), Battery):
                raise ConflictError(f"{device!r} is not a battery. Name one that is.")
            if reserve and reserve.backup_soc > battery.soc_max:
                raise InputError(f"backup_soc: is above soc_max ({battery.soc_max:g}). Lower it.")
            _set(self.standing.backup_soc, device, reserve.backup_soc if reserve else None)

    def set_policy(self, caller: Caller, device: str, assignment: Assignment | None) -> None:
        """None returns to the site file's."""
        with self._audited(caller, "policy", device, assignment):
            self._ordered(caller, device)
            if assignment and assignment.policy not in (known := self._director.policies):
                raise InputError(
                    f"policy: {assignment.policy!r} is not loaded. "
                    f"Use one of {', '.join(known)}, or name it in the site file."
                )
            _set(self.standing.policies, device, assignment.policy if assignment else None)

    def set_safe_state(self, caller: Caller, request: SafeState) -> None:
        """Holding it also ends all manual setpoints, so that none returns with control."""
        with self._audited(caller, "safe_state", None, request):
            caller.require_site("write")
            self.standing.safe = request.held
            for name in self._runtime.site.safe_kw if request.held else ():
                self._director.release(name)

    def set_event(self, caller: Caller, source: str, event_id: str, request: DemandResponse | None) -> None:
        """Add or replace a demand-response event. None cancels it."""
        with self._audited(caller, "demand_response", f"{source}/{event_id}", request):
            caller.require_site("write")
            others = [each for each in self.standing.events if (each.source, each.id) != (source, event_id)]
            if request is None:
                if len(others) == len(self.standing.events):
                    raise NotFoundError(
                        f"{shown(source)} has no event {shown(event_id)}. List the events to see their ids."
                    )
                self.standing.events = others
                return
            event = parse(DemandEvent, {"source": source, "id": event_id, "intervals": request.intervals})
            if event.ends_at <= self._runtime.clock.utc():
                raise InputError("intervals: all have ended. Give a later end, or cancel the event.")
            events = [*others, event]
            if len(events) > MAX_EVENTS or sum(len(each.intervals) for each in events) > MAX_INTERVALS:
                raise ConflictError(
                    f"A site holds {MAX_EVENTS} events with {MAX_INTERVALS} intervals in all. Cancel some."
                )
            self.standing.events = events

    async def set_device(self, caller: Caller, name: str, keys: DeviceKeys | None) -> None:
        """Add or replace a device, with the keys of the site file. None removes it."""
        with self._audited(caller, "device", name, keys):
            caller.require_site("admin")
            if keys is None:
                caller.require_device("admin", self._runtime.site, name)
            if self._edit_device is None:
                raise ConflictError("A bench or a dry run changes no site file. Use `edgewatt run`.")
            await self._edit_device(name, keys.model_dump() if keys else None)

    async def saved(self) -> None:
        """Wait until the commands so far are on the disk, but not for a disk that hangs."""
        if store := self._runtime.journal.store:
            await asyncio.to_thread(store.flush, SAVE_WAIT_S)

    def audit(
        self, caller: Caller, action: str, target: str | None, request: str | None, refusal: str | None
    ) -> None:
        """Commands audit themselves. This is for a write that an interface refused before it became one."""
        journal = self._runtime.journal
        if journal.store:
            time = self._runtime.clock.utc()
            journal.store.add_audit(
                AuditRecord(time, caller.name, caller.via, action, target, request, refusal)
            )
        if refusal is None:
            what = action.replace("_", " ") + (f" ({shown(target)})" if target else "")
            # Any reader sees the log, so addresses and a device's link stay in the audit trail.
            values = (
                "" if action == "device" else re.sub(r'[][{}"]|intervals|:(?= )', "", request or "")[:200]
            )
            done = (
                f"set the {what}: {values.strip()}".removesuffix(": ") if request else f"cleared the {what}"
            )
            journal.tell(logging.INFO, f"{caller.name} {done}")

    def after_cycle(self) -> None:
        if self.standing.prune(self._runtime):
            self._apply()

    @property
    def _director(self) -> Director:
        return self._runtime.controller.director

    def _ordered(self, caller: Caller, name: str) -> PoweredDevice:
        site = self._runtime.site
        caller.require_device("write", site, name)
        if name not in site.safe_kw:
            raise ConflictError(f"{name!r} takes no orders. Name a device that does.")
        return site.powered[name]

    @contextmanager
    def _audited(
        self, caller: Caller, action: str, target: str | None, request: BaseModel | None
    ) -> Iterator[None]:
        keys = request.model_dump(exclude_none=True) if request else None
        text = None if keys is None else json.dumps(keys, default=datetime.isoformat)
        try:
            yield
        except EdgewattError as error:
            self.audit(caller, action, target, text, str(error))
            raise
        self._apply()
        self.audit(caller, action, target, text, None)
        if store := self._runtime.journal.store:
            store.flush(0)

    def _apply(self) -> None:
        self.revision += 1
        self._director.direct(self.standing.directions())
        remember(self._runtime.journal, KEY, self.standing)


def manual_range_kw(device: PoweredDevice) -> tuple[float, float]:
    if isinstance(device, Battery):
        return -device.max_discharge_kw, device.max_charge_kw
    if isinstance(device, Charger):
        return -device.max_discharge_kw, device.rated_kw
    return (0.0, device.rated_kw) if isinstance(device, Load) else (-device.rated_kw, 0.0)


def _set(values: dict[str, Any], key: str, value: object) -> None:
    if value is None:
        values.pop(key, None)
    else:
        values[key] = value
