"""Who may come in: the Host header, the origin, the token and the rate. No body is read before these."""

import ipaddress
import math
import re
import time
from collections.abc import Callable
from http import HTTPStatus

from aiohttp import web

from edge.fields import shown
from edge.interfaces.rights import Caller, authenticate
from edge.site.schema import Site
from edge.site.web import Web, is_loopback

READING = ("GET", "HEAD")
BURST_S = 10.0
WRITE_COST = 10  # in reads: a write syncs the disk and calls for a new plan
MOST_CLIENTS = 1000

_FORWARDED = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP", "Via")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:\[\]]+))(?::\d{1,5})?")


class RefusalError(Exception):
    """An answer that only HTTP knows."""

    def __init__(self, status: HTTPStatus, text: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(text)
        self.status = status
        self.headers = headers or {}


def unauthorized(text: str) -> RefusalError:
    return RefusalError(HTTPStatus.UNAUTHORIZED, text, {"WWW-Authenticate": 'Bearer realm="edgewatt"'})


class Gate:
    def __init__(self, settings: Web, clock: Callable[[], float] = time.monotonic) -> None:
        self._settings = settings
        self._clock = clock
        self._names = {name.lower().rstrip(".") for name in ("localhost", settings.listen, *settings.hosts)}
        self._paid_until: dict[tuple[str | None, str | None, bool], float] = {}

    def admit(self, request: web.Request, site: Site) -> Caller | None:
        """None for a stranger, who gets only what is open to all."""
        host = self._host(request)
        self._check_origin(request)
        via, header = f"web {request.remote}", request.headers.get("Authorization")
        scheme, _, secret = (header or "").partition(" ")
        caller = authenticate(site, secret.strip(), via) if scheme.lower() == "bearer" else None
        writes = request.method not in READING
        self.charge(request.remote, caller.name if caller else None, writes and caller is not None)
        if caller:
            return caller
        if writes and not header:
            raise unauthorized("Every write needs a token. Make one with `edgewatt token`.")
        if writes or scheme.lower() == "bearer":
            raise unauthorized(
                "This token is not known. Send `Authorization: Bearer TOKEN` with one that is."
            )
        is_local = is_loopback(request.remote or "") and is_loopback(host)
        if is_local and self._settings.open_on_loopback and not any(map(request.headers.get, _FORWARDED)):
            return Caller("anonymous", via, "read")
        return None

    def charge(self, address: str | None, token: str | None, writes: bool) -> None:
        """Each token's reads and writes count apart, so that no flood locks the operator out."""
        now, key = self._clock(), (address, token, writes)
        cost_s = (WRITE_COST if writes else 1) / self._settings.requests_per_s
        paid_until = max(self._paid_until.get(key, now), now) + cost_s
        if (wait_s := paid_until - now - BURST_S) > 1e-9:
            text = "Too many requests. Wait a moment, or raise web.requests_per_s."
            raise RefusalError(HTTPStatus.TOO_MANY_REQUESTS, text, {"Retry-After": str(math.ceil(wait_s))})
        self._paid_until.pop(key, None)
        self._paid_until[key] = paid_until
        if len(self._paid_until) > MOST_CLIENTS:
            del self._paid_until[next(iter(self._paid_until))]

    def _host(self, request: web.Request) -> str:
        """A foreign name that was pointed at this address would let its site read the answers."""
        given = request.headers.get("Host", "")
        match = _HOST.fullmatch(given.lower())
        host = (match[1] or match[2]).rstrip(".") if match else ""
        if host not in self._names:
            try:
                ipaddress.ip_address(host)
            except ValueError:
                text = f"{shown(given)} is not a name of this site. Use its address, or add it to web.hosts."
                raise RefusalError(HTTPStatus.FORBIDDEN, text) from None
        return host

    def _check_origin(self, request: web.Request) -> None:
        headers = request.headers
        origin = headers.get("Origin")
        is_foreign = origin is not None and origin.partition("://")[2].lower() != headers["Host"].lower()
        follows_link = request.method == "GET" and request.path == "/"
        if is_foreign or (headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not follows_link):
            raise RefusalError(
                HTTPStatus.FORBIDDEN, "Another site's page may not call this. Use this site's own."
            )
