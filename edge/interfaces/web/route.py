"""What a route is. One description serves the router, the check of rights and the OpenAPI document."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from aiohttp import web
from pydantic import BaseModel

from edge.interfaces.centre import ControlCentre
from edge.interfaces.rights import Caller
from edge.site.web import Right

PREFIX = "/api/v1"


@dataclass(frozen=True, slots=True)
class Call:
    centre: ControlCentre
    caller: Caller
    request: web.Request
    query: Any  # checked against the route's models, as is the body
    body: Any

    @property
    def name(self) -> str:
        return self.request.match_info["name"]


@dataclass(frozen=True, slots=True)
class Route:
    """`answer` is the type of a JSON answer, the media type of another, or None for a write."""

    method: str
    path: str
    id: str
    summary: str
    handle: Callable[[Call], Awaitable[Any] | Any]
    answer: Any = None
    right: Right = "read"
    whole_site: bool = False
    query: type[BaseModel] | None = None
    body: type[BaseModel] | None = None
    action: str = ""  # of a write, in the audit trail
