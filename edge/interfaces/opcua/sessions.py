"""Who may log in, and what each session sees and writes. asyncua knows no rights on single nodes."""

import hashlib
import json
import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any
from weakref import WeakSet

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.subscription_service import SubscriptionService
from asyncua.server.user_managers import UserManager
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from edge.interfaces.opcua.points import Path, is_visible
from edge.interfaces.opcua.space import COMMAND, REFUSAL, command_of, node_id, status

MAX_CONNECTIONS = 20
MAX_SUBSCRIPTIONS = 20  # of each session
MAX_ITEMS = 50_000  # monitored by each session
MAX_WRITES = 100  # in one request
LONGEST_TEXT = 64 * 1024 + 1  # one more than the runtime takes, so that it refuses a longer one
SHORTEST_INTERVAL_MS = 100.0

Tokens = dict[str, list[str] | None]  # by hash, the devices that each may see
Ask = Callable[[dict[str, Any]], Awaitable[dict[str, str]]]

_NOWHERE = node_id(("",))


@dataclass
class Login(User):
    token: str | None = None
    devices: list[str] | None = None


class Gate(InternalServer, UserManager):
    def __init__(self, ask: Ask, *, is_open: bool, encrypts: bool) -> None:
        super().__init__(self)
        self.ask = ask
        self.paths: dict[ua.NodeId, Path] = {}
        self.max_connections, self.max_subscriptions = MAX_CONNECTIONS, MAX_SUBSCRIPTIONS
        self.max_monitored_item_queue_size = self.max_unacked_messages_per_subscription = 100
        logins: Any = (ua.UserNameIdentityToken, *[ua.AnonymousIdentityToken] * is_open)
        self.supported_tokens = logins
        self._encrypts = encrypts
        self._tokens: Tokens = {}
        self._sessions: WeakSet[Session] = WeakSet()

    async def admit(self, tokens: Tokens) -> None:
        """A session ends when its token is revoked, or is given other devices."""
        self._tokens = tokens
        for session in list(self._sessions):
            login = session.login
            if login.token and (login.token not in tokens or tokens[login.token] != login.devices):
                await session.close_session()

    def get_user(
        self,
        iserver: InternalServer,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        if self._encrypts and not certificate:  # asyncua opens a plain channel even where none is offered
            return None
        if username is None and password is None:
            return Login(UserRole.User) if ua.AnonymousIdentityToken in self.supported_tokens else None
        token = f"sha256:{hashlib.sha256((password or '').encode()).hexdigest()}"
        return Login(UserRole.User, None, token, self._tokens[token]) if token in self._tokens else None

    def create_session(self, name: Any, user: Any = None, external: bool = False) -> InternalSession:
        # With subscriptions of its own, no session can reach another's by their numbers.
        session = Session(self, self.aspace, SubscriptionService(self.aspace, self), name, Login(), external)
        self._sessions.add(session)
        return session

    def register_external_session(self, session: InternalSession) -> None:
        """A session ends with its connection. asyncua would hand it to whoever names its serial number."""

    def register_server(self, server: Any, conf: Any = None) -> None:
        raise ServiceError(StatusCodes.BadServiceUnsupported)


class Session(InternalSession):
    iserver: Gate
    _refusal = ""

    @property
    def login(self) -> Login:
        assert isinstance(self.user, Login)
        return self.user

    def activate_session(self, params: Any, peer_certificate: bytes | None) -> ua.ActivateSessionResult:
        earlier, was_active = self.login, self.is_activated()
        result = super().activate_session(params, peer_certificate)
        if was_active and self.login != earlier:  # its subscriptions were granted to the first
            self.user = earlier
            raise ServiceError(StatusCodes.BadIdentityChangeNotSupported)
        return result

    async def close_session(self, delete_subs: bool = True) -> None:
        await super().close_session(True)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        for item in params.NodesToRead:
            item.NodeId = self._seen(item.NodeId)
        refusal = (node_id(REFUSAL), AttributeIds.Value)
        return [
            ua.DataValue(ua.Variant(self._refusal)) if (item.NodeId, item.AttributeId) == refusal else value
            for item, value in zip(params.NodesToRead, await super().read(params), strict=True)
        ]

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        for item in params.NodesToBrowse:
            item.NodeId = self._seen(item.NodeId)
        results = await super().browse(params)
        for result in results:
            result.References = [each for each in result.References if self._sees(each.NodeId)]
        return results

    async def translate_browsepaths_to_nodeids(self, params: list[ua.BrowsePath]) -> list[Any]:
        for item in params:
            item.StartingNode = self._seen(item.StartingNode)
        return [
            result
            if all(self._sees(target.TargetId) for target in result.Targets)
            else ua.BrowsePathResult(status("BadNoMatch"))
            for result in await super().translate_browsepaths_to_nodeids(params)
        ]

    async def history_read(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        raise ServiceError(StatusCodes.BadServiceUnsupported)

    async def history_update(self, params: Any) -> list[ua.HistoryUpdateResult]:
        raise ServiceError(StatusCodes.BadServiceUnsupported)

    async def create_subscription(self, params: Any, callback: Any, request_callback: Any = None) -> Any:
        params.RequestedPublishingInterval = max(SHORTEST_INTERVAL_MS, params.RequestedPublishingInterval)
        return await super().create_subscription(params, callback, request_callback)

    async def create_monitored_items(self, params: ua.CreateMonitoredItemsParameters) -> list[Any]:
        subscriptions = self.subscription_service.subscriptions.values()
        monitored = sum(len(each.monitored_item_srv._monitored_items) for each in subscriptions)
        if monitored + len(params.ItemsToCreate) > MAX_ITEMS:
            raise ServiceError(StatusCodes.BadTooManyMonitoredItems)
        for item in params.ItemsToCreate:
            item.ItemToMonitor.NodeId = self._seen(item.ItemToMonitor.NodeId)
        return await super().create_monitored_items(params)

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        """A value is never stored here. It comes back with the next state, if the runtime took it."""
        if len(params.NodesToWrite) > MAX_WRITES:
            raise ServiceError(StatusCodes.BadTooManyOperations)
        return [await self._write(item) for item in params.NodesToWrite]

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        if len(params) > MAX_WRITES:
            raise ServiceError(StatusCodes.BadTooManyOperations)
        return [ua.CallMethodResult(await self._call(each)) for each in params]

    async def _write(self, item: ua.WriteValue) -> ua.StatusCode:
        if self._seen(item.NodeId) not in self.aspace:
            return status("BadNodeIdUnknown")
        command = command_of(self.iserver.paths.get(item.NodeId, ()))
        if command is None or item.AttributeId != AttributeIds.Value or item.IndexRange:
            return status("BadNotWritable")
        action, target, key = command
        value = item.Value.Value.Value if item.Value.Value else None
        if not isinstance(value, str | float | int):
            return status("BadTypeMismatch")
        clears = value == "" or (isinstance(value, float) and math.isnan(value))
        return await self._order(action, target, json.dumps(None if clears else {key: value}))

    async def _call(self, request: ua.CallMethodRequest) -> ua.StatusCode:
        if request.MethodId != node_id(COMMAND):
            return status("BadMethodInvalid")
        arguments = request.InputArguments or []
        texts = ["" if each.Value is None else each.Value for each in arguments]
        if len(texts) != 3 or not all(isinstance(each, str) for each in texts):
            return status("BadInvalidArgument")
        return await self._order(*texts)

    async def _order(self, action: str, target: str, request: str) -> ua.StatusCode:
        order = {"action": action[:300], "target": target[:300], "request": request[:LONGEST_TEXT]}
        answer = await self.iserver.ask(order | {"token": self.login.token, "address": self.name[0]})
        self._refusal = answer["refusal"]
        return status(answer["status"])

    def _sees(self, node: ua.NodeId) -> bool:
        plain = ua.NodeId(node.Identifier, node.NamespaceIndex)
        return is_visible(self.iserver.paths.get(plain, ()), self.login.devices)

    def _seen(self, node: ua.NodeId) -> ua.NodeId:
        """A hidden node is answered like one that does not exist."""
        return node if self._sees(node) else _NOWHERE
