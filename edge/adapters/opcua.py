"""A device that is an OPC UA object with the variables that docs/devices.md lays out."""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import astuple
from datetime import datetime
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from edge.adapters.base import Adapter, Context, Order, Status
from edge.adapters.convention import VERSION, Command, DeviceClock, command_length, fresh_reading
from edge.adapters.signals import SIGNALS, as_number
from edge.adapters.support import cause_of, printable, read_file, read_password, silence
from edge.devices import Device, Reading
from edge.devices.links import OpcUaLink, parse_node_id
from edge.errors import DeviceError

SIGNAL_NODES = {name: name.title().replace("_", "") for name in SIGNALS} | {"kw": "PowerKw"}
_ABOUT_NODES = ("Version", "Identity", "HasTimer", "ResolutionKw")
_SERVER_TIME = ua.NodeId(ua.Int32(ObjectIds.Server_ServerStatus_CurrentTime))

# A PLC has few sessions, so one that we could not close must soon expire. The probe keeps a live one.
_SESSION_TIMEOUT_MS = 30_000
_PROBE_S = 10.0
_GOODBYE_S = 0.25

silence("asyncua")


class OpcUaAdapter(Adapter):
    def __init__(self, name: str, device: Device, context: Context) -> None:
        super().__init__(name, device, context)
        assert isinstance(device.link, OpcUaLink)
        self._link = device.link
        self._place = f"{self._link.node} at {self._link.url}"
        self._client: Client | None = None
        self._goodbye: asyncio.Task[None] | None = None
        self._nodes: dict[str, ua.NodeId] = {}
        self._signals: list[str] = []
        self._poll = ua.ReadParameters()
        self._about = Status()
        self._clock = DeviceClock()

    async def connect(self) -> None:
        await self.close()
        self._client = client = Client(self._link.url, self._link.timeout, watchdog_intervall=_PROBE_S)
        client.name = client.description = "edgewatt"
        client.session_timeout = _SESSION_TIMEOUT_MS
        async with self._talking("connect", "Check the url and the login, and that the server trusts us"):
            await _set_login(client, self._link)
            await client.connect()
        async with self._talking("browse it", "Check the link's node"):
            self._nodes = await self._find_variables(client)
            names = [name for name in _ABOUT_NODES if name in self._nodes]
            values = await client.uaclient.read(_request([self._nodes[name] for name in names]))
            for value in values:
                if value.StatusCode and value.StatusCode.is_bad():
                    value.StatusCode.check()
        about = dict(zip(names, map(_good, values), strict=False))
        if about.get("Version") != VERSION or "PowerKw" not in self._nodes:
            raise DeviceError(
                f"{self._place}: it lacks the variables PowerKw and Version = {VERSION}. "
                "Check the link's node, and give it the variables in docs/devices.md."
            )
        self._signals = [signal for signal, name in SIGNAL_NODES.items() if name in self._nodes]
        nodes = [self._nodes[SIGNAL_NODES[signal]] for signal in self._signals]
        self._poll = _request([*nodes, self._nodes.get("ClockS", _SERVER_TIME)])
        if "ClockS" in self._nodes:
            self._poll.TimestampsToReturn = ua.TimestampsToReturn.Neither
        await self._read_signals()  # a command needs the device's clock
        self._about = Status(
            connected=True,
            identity=printable(str(about.get("Identity") or "")),
            has_timer=about.get("HasTimer") is True,
            resolution_kw=abs(as_number(about.get("ResolutionKw")) or 0.0),
        )

    async def close(self) -> None:
        client, self._client, self._about = self._client, None, Status()
        if client is None:
            return
        # In a task of its own, because it swallows cancellation. Cutting the socket ends it.
        self._goodbye = asyncio.create_task(_disconnect(client))
        try:
            await asyncio.wait([self._goodbye], timeout=min(_GOODBYE_S, self._link.timeout / 2))
        finally:
            if (protocol := client.uaclient.protocol) and protocol.transport:
                protocol.transport.abort()
        await asyncio.wait([self._goodbye])

    def status(self) -> Status:
        protocol = self._client.uaclient.protocol if self._client else None
        return self._about if protocol and not protocol.is_closed else Status()

    async def read(self) -> Reading:
        return fresh_reading(await self._read_signals(), self._link, self._place)

    async def control(self, order: Order) -> None:
        sent_s = self._clock.stamp_at(self.context.clock())
        await self._send(Command.of(order, self.device, sent_s, self._place))

    async def release(self, safe_kw: float | None) -> None:
        await self._send(Command.safe_state(safe_kw))

    async def _read_signals(self) -> dict[str, tuple[object, float]]:
        """Each good value with its age: that of the device's clock, or else of its own time stamp."""
        async with self._talking("read it", "Check the server and the network") as client:
            *values, clock = await client.uaclient.read(self._poll)
            if clock.StatusCode:
                clock.StatusCode.check()
            good = {name: each for name, each in zip(self._signals, values, strict=True) if _is_good(each)}
        time = _good(clock)
        if isinstance(time, datetime):
            return {name: (_good(each), _age(each, time)) for name, each in good.items()}
        self._clock.resynchronise()
        now, stamp = self.context.clock(), as_number(time)
        age = math.inf if stamp is None else now - self._clock.time_of(stamp, now)
        return {name: (_good(each), age) for name, each in good.items()}

    async def _send(self, command: Command) -> None:
        """One array, so that the power never arrives without its lease."""
        async with self._talking("write Command", "Check that this user may write it") as client:
            if "Command" not in self._nodes:
                raise DeviceError(f"{self._place}: it has no Command. Add it, as docs/devices.md describes.")
            fields = astuple(command)[: command_length(self.device)]
            numbers = [math.nan if number is None else float(number) for number in fields]
            value = ua.DataValue(ua.Variant(numbers, ua.VariantType.Double))
            write = ua.WriteValue(self._nodes["Command"], AttributeIds.Value, Value=value)
            (result,) = await client.uaclient.write(ua.WriteParameters([write]))
            result.check()

    async def _find_variables(self, client: Client) -> dict[str, ua.NodeId]:
        namespace, identifier = parse_node_id(self._link.node)
        if isinstance(namespace, str):
            known = await client.get_namespace_array()
            if namespace not in known:
                raise DeviceError(
                    f"{self._place}: the server has no such namespace. "
                    f"Use one of {printable(', '.join(known))}."
                )
            namespace = known.index(namespace)
        node = client.get_node(ua.NodeId(identifier, namespace))  # type: ignore[arg-type]
        await node.read_browse_name()  # browsing an unknown node only finds nothing
        children = await node.get_children_descriptions(nodeclassmask=ua.NodeClass.Variable)
        return {
            child.BrowseName.Name: ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
            for child in children
        }

    @asynccontextmanager
    async def _talking(self, action: str, remedy: str) -> AsyncIterator[Client]:
        if self._client is None:
            raise DeviceError(f"{self._place}: not connected.")
        try:
            yield self._client
        except DeviceError:
            raise
        except Exception as error:  # asyncua raises many kinds on a corrupt answer
            raise DeviceError(f"{self._place}: cannot {action}: {cause_of(error)}. {remedy}.") from None


async def _set_login(client: Client, link: OpcUaLink) -> None:
    if link.username:
        client.set_user(link.username)
        client.set_password(read_password(link) or "")
    if link.certificate and link.private_key and link.server_certificate:
        ours = _certificate("certificate", link.certificate)
        theirs = _certificate("server_certificate", link.server_certificate)
        # A server refuses a client whose URI is not the one in its certificate.
        with suppress(x509.ExtensionNotFound, IndexError):
            names = ours.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        read_file("private_key", link.private_key)
        await client.set_security(
            SecurityPolicyBasic256Sha256,
            ours.public_bytes(Encoding.DER),
            link.private_key,
            server_certificate=theirs.public_bytes(Encoding.DER),
        )


def _certificate(key: str, path: str) -> x509.Certificate:
    data = read_file(key, path)
    load = x509.load_pem_x509_certificate if b"-----BEGIN" in data else x509.load_der_x509_certificate
    try:
        return load(data)
    except ValueError:
        raise DeviceError(f"{key}: {path} is not a certificate. Give one in PEM or DER form.") from None


async def _disconnect(client: Client) -> None:
    with suppress(Exception):
        await client.disconnect()


def _request(nodes: list[ua.NodeId]) -> ua.ReadParameters:
    return ua.ReadParameters(NodesToRead=[ua.ReadValueId(node, AttributeIds.Value) for node in nodes])


def _is_good(value: ua.DataValue) -> bool:
    return value.StatusCode is None or value.StatusCode.is_good()


def _good(value: ua.DataValue) -> Any:
    return value.Value.Value if value.Value and _is_good(value) else None


def _age(value: ua.DataValue, server_time: datetime) -> float:
    return (server_time - value.SourceTimestamp).total_seconds() if value.SourceTimestamp else math.inf
