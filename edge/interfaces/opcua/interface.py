"""Runs the server's process, feeds it the site's state, and carries out its clients' commands.

The server takes seconds to start and some 100 MB, and a client can keep it busy: none of that may
touch the cycle. The two exchange lines of JSON.
"""

import asyncio
import contextlib
import json
import socket
import sys
from typing import Any

from edge.adapters.support import cause_of
from edge.errors import EdgewattError, InputError
from edge.interfaces.centre import ControlCentre
from edge.interfaces.documents import PlanDocument, State
from edge.interfaces.errors import ConflictError, ForbiddenError, NotFoundError
from edge.interfaces.orders import MAX_BYTES, Orders, TooFastError
from edge.interfaces.retrying import Works, keep_trying
from edge.interfaces.rights import Caller, caller_with_hash
from edge.site.integrations import OpcUaServer
from edge.site.web import is_loopback

SILENCE_S = 120.0  # it may take this long to start, or to take one state

_STATUSES = {
    ForbiddenError: "BadUserAccessDenied",
    NotFoundError: "BadNotFound",
    ConflictError: "BadInvalidState",
    TooFastError: "BadTooManyOperations",
}
_READER = Caller("opcua", "opcua", "read")


async def serve(centre: ControlCentre, settings: OpcUaServer) -> None:
    orders = Orders(centre, "opcua")

    async def attempt(works: Works) -> None:
        with await asyncio.to_thread(_bound, settings) as listener:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "edge.interfaces.opcua.child", str(listener.fileno())),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                pass_fds=[listener.fileno()],
                limit=16 * MAX_BYTES,
                start_new_session=True,  # Ctrl-C is for the runtime
            )
        try:
            await _Child(centre, orders, process).run(settings, works)
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()

    await keep_trying(centre.runtime.journal, "the OPC UA server", attempt)


def _bound(settings: OpcUaServer) -> socket.socket:
    """Here, so that a port in use costs no process."""
    listener = socket.socket(
        socket.AF_INET6 if ":" in settings.listen else socket.AF_INET, proto=socket.IPPROTO_TCP
    )
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((settings.listen, settings.port))
    except OSError as error:
        listener.close()
        raise EdgewattError(
            f"cannot listen on {settings.listen}:{settings.port}: {cause_of(error)}. "
            "Set opcua.listen to an address of this machine, and opcua.port to a free port."
        ) from None
    return listener


class _Child:
    def __init__(self, centre: ControlCentre, orders: Orders, process: asyncio.subprocess.Process) -> None:
        assert process.stdin and process.stdout
        self._centre = centre
        self._orders = orders
        self._input, self._output = process.stdin, process.stdout
        self._ready = False
        self._plan: object = None

    async def run(self, settings: OpcUaServer, works: Works) -> None:
        runtime = self._centre.runtime
        schemas = await asyncio.to_thread(
            lambda: [each.model_json_schema() for each in (State, PlanDocument)]
        )
        is_open = settings.open_on_loopback and is_loopback(settings.listen)
        self._send(json.dumps(settings.model_dump() | {"open": is_open, "schemas": schemas}))
        self._show()
        runtime.after_cycle["the OPC UA interface"] = self._after_cycle
        try:
            while True:
                message = await self._receive()
                if "failure" in message:
                    raise EdgewattError(message["failure"])
                if "ready" in message:
                    self._ready = True
                    works()
                else:
                    self._send(json.dumps({"answer": message["call"], **await self._obey(message)}))
        finally:
            del runtime.after_cycle["the OPC UA interface"]

    async def _receive(self) -> Any:
        try:
            async with asyncio.timeout(SILENCE_S):
                return json.loads(await self._output.readline())
        except TimeoutError:
            raise EdgewattError("its process hangs, and is started again. Look for a busy client.") from None
        except ValueError:
            raise EdgewattError("its process died, and is started again. Check the free memory.") from None

    def _after_cycle(self) -> None:
        if self._ready:  # a slow server skips states, and none piles up
            self._ready = False
            asyncio.get_running_loop().call_soon(self._show)

    def _show(self) -> None:
        centre, runtime = self._centre, self._centre.runtime
        state = centre.state(_READER)
        tokens = {token.hash: token.devices for token in runtime.site.tokens.values()}
        parts = [f'"state":{state.model_dump_json()}', f'"tokens":{json.dumps(tokens)}']
        if (version := centre.plan_version) != self._plan:
            self._plan, document = version, centre.plan(_READER)
            parts.append(f'"plan":{document.model_dump_json() if document else "null"}')
        self._send(f"{{{','.join(parts)}}}")

    async def _obey(self, message: dict[str, Any]) -> dict[str, str]:
        """The rights are those of the running site, whatever the server believes."""
        via = f"opcua {message['address']}"
        known = caller_with_hash(self._centre.runtime.site, message["token"] or "", via)
        caller = known or Caller("anonymous", via, "read")
        try:
            self._orders.carry_out(
                caller, message["action"], message["target"], message["request"].encode(errors="replace")
            )
        except InputError as error:
            return {"status": _STATUSES.get(type(error), "BadOutOfRange"), "refusal": str(error)}
        await self._centre.commands.saved()
        return {"status": "Good", "refusal": ""}

    def _send(self, line: str) -> None:
        if not self._input.is_closing():
            self._input.write(f"{line}\n".encode())
