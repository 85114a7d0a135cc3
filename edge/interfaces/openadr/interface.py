"""Registers with the server and polls it, for ever. Events that were taken hold while it is away."""

import asyncio
import time
import uuid
from typing import Any
from xml.etree.ElementTree import Element

from edge.errors import EdgewattError
from edge.interfaces.centre import ControlCentre
from edge.interfaces.openadr.events import OK, Events
from edge.interfaces.openadr.signals import duration
from edge.interfaces.openadr.wire import Wire, every, name, text
from edge.interfaces.posting import http_client
from edge.interfaces.retrying import Works, keep_trying
from edge.site.integrations import OpenAdr

USUAL_POLL_S, SHORTEST_POLL_S, LONGEST_POLL_S = 10.0, 1.0, 3600.0
RESYNC_S = 600.0  # a server announces a change once, and that answer can be lost
INVALID_ID = 452

_REPORT_ANSWERS = {
    "oadrRegisterReport": ("oadrRegisteredReport", OK),
    "oadrUpdateReport": ("oadrUpdatedReport", OK),
    "oadrCreateReport": ("oadrCreatedReport", INVALID_ID),  # we offered none
    "oadrCancelReport": ("oadrCanceledReport", INVALID_ID),
}


async def serve(centre: ControlCentre, settings: OpenAdr) -> None:
    events = Events(centre, settings)

    async def attempt(works: Works) -> None:
        tls = (settings.ca_file, settings.certificate, settings.private_key)
        async with http_client(settings.timeout, *tls) as client:
            await _Client(Wire(client, settings), settings, events).run(works)

    await keep_trying(centre.runtime.journal, "the OpenADR server", attempt)


class _Client:
    def __init__(self, wire: Wire, settings: OpenAdr, events: Events) -> None:
        self._wire = wire
        self._settings = settings
        self._events = events
        self._stored = events.stored

    async def run(self, works: Works) -> None:
        """It returns when the server wants a new registration."""
        poll_s, synced_at = await self._register(), None
        while True:
            ven_id = self._stored.ven_id
            if synced_at is None or time.monotonic() - synced_at >= RESYNC_S:
                synced_at = time.monotonic()
                message = await self._wire.ask("EiEvent", "oadrRequestEvent", ven_id=ven_id, request_id=_id())
            else:
                message = await self._wire.ask("OadrPoll", "oadrPoll", ven_id=ven_id)
            await self._answer(message)
            works()
            await asyncio.sleep(poll_s)
            if name(message) == "oadrRequestReregistration":
                return

    async def _register(self) -> float:
        """Returns the time between polls."""
        stored = self._stored
        # If the server has forgotten this registration, the next attempt asks for a new one.
        earlier, stored.registration_id = stored.registration_id, None
        answer = await self._wire.ask(
            "EiRegisterParty",
            "oadrCreatePartyRegistration",
            request_id=_id(),
            registration_id=earlier,
            ven_id=stored.ven_id if earlier else self._settings.ven_id,
            ven_name=self._settings.ven_name,
            profile_name="2.0b",
            transport_name="simpleHttp",
            transport_address="",
            report_only=False,
            xml_signature=self._settings.sign,
            http_pull_model=True,
        )
        if not (text(answer, "registrationID") and text(answer, "venID")):
            raise EdgewattError("it refuses the registration. Have its operator enrol this ven_name.")
        stored.registration_id, stored.ven_id = text(answer, "registrationID"), text(answer, "venID")
        self._events.save()
        await self._wire.tell(
            "EiReport", "oadrRegisterReport", request_id=_id(), ven_id=stored.ven_id, reports=[]
        )
        try:
            asked_s = duration(text(answer, "oadrRequestedOadrPollFreq/duration")).total_seconds()
        except (ValueError, OverflowError):
            asked_s = 0.0
        return self._settings.every or min(max(asked_s or USUAL_POLL_S, SHORTEST_POLL_S), LONGEST_POLL_S)

    async def _answer(self, message: Element) -> None:
        kind, request_id = name(message), text(message, "requestID")

        async def reply(service: str, answer: str, code: int = OK, **fields: Any) -> None:
            description = "OK" if code == OK else "Invalid ID"
            response = {"response_code": code, "response_description": description, "request_id": request_id}
            await self._wire.tell(service, answer, ven_id=self._stored.ven_id, response=response, **fields)

        if kind == "oadrDistributeEvent":
            if answers := await self._events.follow(every(message, "oadrEvent")):
                responses = [each | {"request_id": request_id} for each in answers]
                await reply("EiEvent", "oadrCreatedEvent", event_responses=responses)
        elif kind == "oadrRequestReregistration":
            await reply("EiRegisterParty", "oadrResponse")
        elif kind == "oadrCancelPartyRegistration":
            cancelled = text(message, "registrationID")
            if is_ours := cancelled == self._stored.registration_id:
                self._stored.registration_id = None
                await self._events.follow([])
            code = OK if is_ours else INVALID_ID
            await reply("EiRegisterParty", "oadrCanceledPartyRegistration", code, registration_id=cancelled)
            if is_ours:
                raise EdgewattError("it has cancelled the registration, and with it its events. Ask why.")
        elif kind in _REPORT_ANSWERS:
            await reply("EiReport", *_REPORT_ANSWERS[kind])


def _id() -> str:
    return uuid.uuid4().hex
