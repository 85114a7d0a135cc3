"""Makes the centre's events follow the server's list, and says how each is answered."""

import asyncio
import hashlib
import logging
from collections.abc import Iterable
from typing import Any, Literal
from xml.etree.ElementTree import Element

from pydantic import BaseModel

from edge.errors import EdgewattError, InputError
from edge.fields import shown
from edge.interfaces.centre import ControlCentre
from edge.interfaces.commands import MAX_EVENTS
from edge.interfaces.memory import recall, remember
from edge.interfaces.openadr.signals import UnsupportedError, intervals_of
from edge.interfaces.openadr.wire import every, text
from edge.interfaces.requests import DemandResponse, parse
from edge.interfaces.rights import Caller
from edge.site.integrations import OpenAdr

KEY = SOURCE = "openadr"
MAX_LISTED = 5 * MAX_EVENTS
OK, OUT_OF_SEQUENCE, NOT_SUPPORTED = 200, 450, 460


class Stored(BaseModel):
    version: Literal[1] = 1
    client: tuple[str, str, str | None] | None = None  # the url, ven_name and ven_id of the site file
    ven_id: str | None = None
    registration_id: str | None = None
    taken: dict[str, tuple[int, str]] = {}  # by id: the modification number, and a digest of what it asked


class Events:
    def __init__(self, centre: ControlCentre, settings: OpenAdr) -> None:
        self._centre = centre
        self._settings = settings
        self._caller = Caller(settings.ven_name, "openadr", "write")
        self._refusals: dict[str, str] = {}
        client = (settings.url, settings.ven_name, settings.ven_id)
        stored = recall(centre.runtime.journal, KEY, Stored)
        self.stored = stored if stored.client == client else Stored(client=client, ven_id=settings.ven_id)

    async def follow(self, listed: list[Element]) -> list[dict[str, Any]]:
        """The list is complete: what it leaves out is cancelled. Returns the answers that it asks for."""
        if len(listed) > MAX_LISTED:
            raise EdgewattError(f"it lists over {MAX_LISTED:,} events. Ask its operator for fewer.")
        by_id = {text(each, "eiEvent/eventDescriptor/eventID"): each for each in listed}
        self.stored.taken = {name: each for name, each in self.stored.taken.items() if name in by_id}
        self._refusals = {name: each for name, each in self._refusals.items() if name in by_id}
        await self._cancel(self._standing().keys() - by_id.keys())
        answers, repriced = [], False
        # Of two prices the one set later holds, so the most important is set last.
        for event_id, entry in sorted(by_id.items(), key=lambda item: _importance(item[1])):
            (event,) = every(entry, "eiEvent")
            number, earlier = int(text(event, "eventDescriptor/modificationNumber")), self._standing()
            again = repriced and _has_price(earlier.get(event_id)) and _importance(entry) > 0
            code, joins = await self._take(event_id, number, event, again)
            if (request := self._standing().get(event_id)) is not earlier.get(event_id):
                repriced |= _has_price(request)
            is_over = text(event, "eventDescriptor/eventStatus") == "completed"
            if text(entry, "oadrResponseRequired") == "always" and not is_over:
                answer = {"event_id": event_id, "modification_number": number, "response_code": code}
                answers.append(answer | {"opt_type": "optIn" if joins else "optOut"})
            await asyncio.sleep(0)
        self.save()
        if answers:
            await self._centre.commands.saved()  # a promise must outlive a power cut
        return answers

    def save(self) -> None:
        remember(self._centre.runtime.journal, KEY, self.stored)

    async def _take(self, event_id: str, number: int, event: Element, again: bool) -> tuple[int, bool]:
        runtime, taken = self._centre.runtime, self.stored.taken
        latest, digest = taken.get(event_id, (0, ""))
        if number < latest:
            return OUT_OF_SEQUENCE, event_id in self._standing()
        try:
            request = await asyncio.to_thread(self._request, event)
            if request is None:
                taken[event_id] = (number, "")
                await self._cancel([event_id])
                return OK, True
            asked = hashlib.sha256(request.model_dump_json().encode()).hexdigest()[:16]
            if again or (number, asked) != (latest, digest):
                self._centre.commands.set_event(self._caller, SOURCE, event_id, request)
                taken[event_id] = (number, asked)
        except InputError as error:
            await self._cancel([event_id])
            taken.pop(event_id, None)
            if self._refusals.get(event_id) != str(error):
                self._refusals[event_id] = cause = str(error)
                runtime.journal.tell(
                    logging.WARNING, f"declined the OpenADR event {shown(event_id)}: {cause}"
                )
            return NOT_SUPPORTED if isinstance(error, UnsupportedError) else OK, False
        return OK, event_id in self._standing()  # an operator may have cancelled it

    def _request(self, event: Element) -> DemandResponse | None:
        """None if it asks for nothing any more."""
        runtime = self._centre.runtime
        is_test = text(event, "eventDescriptor/testEvent") not in ("", "false")
        if is_test or text(event, "eventDescriptor/eventStatus") in ("cancelled", "completed"):
            return None
        now = runtime.clock.utc()
        if not (
            intervals := intervals_of(event, runtime.site, self._settings, self.stored.ven_id or "", now)
        ):
            return None
        request = parse(DemandResponse, {"intervals": intervals}, "the event")
        return request if request.ends_at > now else None

    async def _cancel(self, event_ids: Iterable[str]) -> None:
        """One that has ended goes by itself."""
        for event_id in event_ids:
            if (event := self._standing().get(event_id)) and event.ends_at > self._centre.runtime.clock.utc():
                self._centre.commands.set_event(self._caller, SOURCE, event_id, None)
                await asyncio.sleep(0)

    def _standing(self) -> dict[str, DemandResponse]:
        return {each.id: each for each in self._centre.commands.standing.events if each.source == SOURCE}


def _importance(entry: Element) -> float:
    """Priority 1 is the highest, and 0 is none."""
    priority = int(text(entry, "eiEvent/eventDescriptor/priority") or 0)
    return 1 / priority if priority else 0.0


def _has_price(event: DemandResponse | None) -> bool:
    return event is not None and any(each.has_price for each in event.intervals)
