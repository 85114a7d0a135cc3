"""Takes each request through the gate, checks its rights and values, and words every refusal."""

import asyncio
import inspect
import json
import re
from functools import partial
from http import HTTPStatus
from importlib.resources import files
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import TypeAdapter

from edge.errors import EdgewattError, InputError, describe
from edge.fields import shown
from edge.interfaces.centre import ControlCentre
from edge.interfaces.errors import ConflictError, ForbiddenError, NotFoundError
from edge.interfaces.requests import parse
from edge.interfaces.rights import Caller
from edge.interfaces.web.access import Gate, RefusalError, unauthorized
from edge.interfaces.web.openapi import openapi_document
from edge.interfaces.web.route import Call, Route
from edge.interfaces.web.routes import ROUTES
from edge.runtime.journal import log
from edge.site.web import Web

MAX_BODY_BYTES = 64 * 1024
BODY_WAIT_S = 10.0
STALLED_CYCLES = 5

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Server": "edgewatt",
}
_MEDIA = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_STATUSES = {ForbiddenError: 403, NotFoundError: 404, ConflictError: 409, InputError: 400}
_CALLER = web.RequestKey("caller", Caller)


class Application:
    """Making one reads files and builds schemas, so do it on another thread than the cycle's."""

    def __init__(self, centre: ControlCentre, settings: Web) -> None:
        self._centre = centre
        self._gate = Gate(settings)
        self._writers = {
            route.id: TypeAdapter(route.answer)
            for route in ROUTES
            if route.answer and not isinstance(route.answer, str)
        }
        self._files = {"/openapi.json": (json.dumps(openapi_document(ROUTES)).encode(), "application/json")}
        for file in (files(__package__) / "page").iterdir():
            if media := _MEDIA.get(file.name.rpartition(".")[2]):
                self._files["/" if file.name == "index.html" else f"/page/{file.name}"] = (
                    file.read_bytes(),
                    media,
                )

    def build(self) -> web.Application:
        application = web.Application(middlewares=[self._guarded], client_max_size=MAX_BODY_BYTES)
        application.on_response_prepare.append(_add_headers)
        for path, (body, media) in self._files.items():
            application.router.add_get(path, partial(_file, body, media))
        application.router.add_get("/healthz", self._health)
        for route in ROUTES:
            path = re.sub(r"{(\w+)}", r"{\1:[^/]+}", route.path)  # a name may hold braces
            application.router.add_route(route.method, path, partial(self._answer, route))
        return application

    @web.middleware
    async def _guarded(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if caller := self._gate.admit(request, self._centre.runtime.site):
                request[_CALLER] = caller
            return await handler(request)
        except Exception as error:
            if request.writer.output_size:  # the client must see that the answer broke off
                raise
            return _refusal(request, error)

    async def _health(self, _: web.Request) -> web.Response:
        runtime = self._centre.runtime
        idle_s = (
            runtime.clock.steady() - runtime.snapshot.steady_time if runtime.snapshot.steady_time else 0.0
        )
        if idle_s > STALLED_CYCLES * max(runtime.controller.pace.cycle_s, 1.0):
            return web.json_response({"status": "stalled"}, status=HTTPStatus.SERVICE_UNAVAILABLE)
        return web.json_response({"status": "degraded" if self._centre.alarms.active else "ok"})

    async def _answer(self, route: Route, request: web.Request) -> web.StreamResponse:
        if (caller := request.get(_CALLER)) is None:
            raise unauthorized("Reading from here needs a token. Make one with `edgewatt token`.")
        result = route.handle(await self._checked(route, request, caller))
        if inspect.isawaitable(result):
            result = await result
        if isinstance(result, web.StreamResponse):
            return result
        if route.answer is None:
            await self._centre.commands.saved()
            return web.Response(status=HTTPStatus.NO_CONTENT)
        if isinstance(result, bytes):
            return web.Response(body=result, content_type=route.answer, charset="utf-8")
        return web.Response(body=self._writers[route.id].dump_json(result), content_type="application/json")

    async def _checked(self, route: Route, request: web.Request, caller: Caller) -> Call:
        try:
            (caller.require_site if route.whole_site else caller.require)(route.right)
            query = parse(route.query, dict(request.query), "the query") if route.query else None
            body = parse(route.body, await _json(request), "the body") if route.body else None
        except (InputError, RefusalError) as error:
            if route.action:
                target = "/".join(request.match_info.values()) or None
                self._centre.commands.audit(caller, route.action, target, None, str(error))
            raise
        return Call(self._centre, caller, request, query, body)


async def _json(request: web.Request) -> Any:
    if request.content_type != "application/json":
        text = "The body is not declared as JSON. Send `Content-Type: application/json`."
        raise RefusalError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, text)
    try:
        return json.loads(await asyncio.wait_for(request.read(), BODY_WAIT_S))
    except web.HTTPRequestEntityTooLarge:
        text = f"The body is over {MAX_BODY_BYTES // 1024} kB. Send less at once."
        raise RefusalError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, text) from None
    except (TimeoutError, ConnectionError, web.RequestPayloadError):
        text = f"The body did not arrive whole within {BODY_WAIT_S:g} s. Send it again."
        raise RefusalError(HTTPStatus.REQUEST_TIMEOUT, text) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"the body: is not JSON: {str(error)[:100]}. Mend it.") from None


def _refusal(request: web.Request, error: Exception) -> web.Response:
    text, headers = str(error), {}
    if isinstance(error, RefusalError):
        status, headers = int(error.status), error.headers
    elif isinstance(error, EdgewattError):
        status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 409)
    elif isinstance(error, web.HTTPException):
        status, text = (
            error.status,
            f"There is no route {request.method} {shown(request.path)}. See /openapi.json.",
        )
        headers = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else {}
    else:
        log.error("%s %s failed: %s", request.method, shown(request.path), describe(error))
        log.debug("its traceback", exc_info=error)
        status, text = 500, "The request failed, and control goes on. Report this as a bug, with the log."
    return web.json_response({"error": text}, status=status, headers=headers)


async def _file(body: bytes, media: str, _: web.Request) -> web.Response:
    return web.Response(body=body, content_type=media, charset="utf-8")


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
