"""One small asyncua server for each device, so that each can fail alone."""

import asyncio
import math
from collections.abc import Sequence
from typing import Any, cast

from asyncua import ua
from asyncua.crypto.permission_rules import SimpleRoleRuleset
from asyncua.crypto.security_policies import SecurityPolicyFactory, SecurityPolicyNone
from asyncua.server.address_space import AttributeService
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from edge.adapters.convention import VERSION, Command, command_length
from edge.adapters.opcua import SIGNAL_NODES
from edge.adapters.signals import FLAGS, as_number, to_signals
from edge.devices.links import OpcUaLink
from hil.emulators.base import Emulator, WireFault
from hil.emulators.commands import clock_of, identity_of, obey
from hil.emulators.opcua.address_space import NAMESPACE, AddressSpace
from hil.emulators.ports import Port
from hil.emulators.wire import Wire
from hil.plant import PlantDevice

_OURS = 1  # the index of our namespace
_FRAME_HEADER = 8


def _status(name: str) -> ua.StatusCode:
    return ua.StatusCode(getattr(StatusCodes, name))


def _node(name: str) -> ua.NodeId:
    return ua.NodeId(ua.String(name), ua.Int16(_OURS))


class _Attributes(AttributeService):
    """Reads and writes as asyncua does them, but for the device's faults and its Command."""

    def __init__(self, server: "_DeviceServer") -> None:
        super().__init__(server.internals.aspace)
        self._server = server

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        values = super().read(params)
        if self._server.wire.suffers("exception"):
            failure = ua.DataValue(StatusCode=_status("BadDeviceFailure"))
            ours = (item.NodeId.NamespaceIndex == _OURS for item in params.NodesToRead)
            return [failure if is_ours else value for is_ours, value in zip(ours, values, strict=True)]
        return values

    async def write(self, params: ua.WriteParameters, user: Any = None) -> list[ua.StatusCode]:
        return [_status(self._server.write(item)) for item in params.NodesToWrite]


class _FaultyTransport:
    """Stands between asyncua and its socket."""

    def __init__(self, transport: asyncio.Transport, wire: Wire) -> None:
        self._transport = transport
        self._wire = wire

    def write(self, data: bytes) -> None:
        self._wire.answer(self._send, data, intact=_FRAME_HEADER)

    def _send(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class _Connection(OPCUAProtocol):
    def __init__(self, server: "_DeviceServer") -> None:
        super().__init__(server.internals, server.policies, [], [], server.limits)
        self._server = server

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        self._server.port.transports.add(self._socket)
        super().connection_made(cast(asyncio.Transport, _FaultyTransport(self._socket, self._server.wire)))

    def connection_lost(self, ex: BaseException | None) -> None:
        self._server.port.transports.discard(self._socket)
        super().connection_lost(ex)
        for task in self.closing_tasks:
            self._server.closing.add(task)
            task.add_done_callback(self._server.closing.discard)

    def data_received(self, data: bytes) -> None:
        if not self._server.wire.suffers("drop"):
            super().data_received(data)


class _DeviceServer:
    def __init__(self, device: PlantDevice, host: str, number: int) -> None:
        self.wire = Wire()
        self.port = Port(host, number, lambda: _Connection(self))
        self.closing: set[asyncio.Task[Any]] = set()
        self._device = device
        defaults = Server()
        self.internals, self.limits = defaults.iserver, defaults.limits
        self.internals.attribute_service = _Attributes(self)
        self.policies = [
            SecurityPolicyFactory(
                SecurityPolicyNone, ua.MessageSecurityMode.None_, None, None, SimpleRoleRuleset()
            )
        ]
        signals = to_signals(device.report, device.spec.kind)
        self._signals = {name: self._child(SIGNAL_NODES[name]) for name in signals}
        self._command_length = command_length(device.spec)
        self._clock, self._command = self._child("ClockS"), self._child("Command")
        self._add_nodes(AddressSpace(self.internals))

    @property
    def url(self) -> str:
        host = self.port.host
        return f"opc.tcp://{f'[{host}]' if ':' in host else host}:{self.port.number}"

    def _child(self, name: str) -> ua.NodeId:
        return _node(f"{self._device.name}.{name}")

    def _add_nodes(self, space: AddressSpace) -> None:
        device = self._device
        space.add_object(_node(device.name), device.name)
        variables = {
            "Version": ua.Variant(VERSION, ua.VariantType.UInt16),
            "Identity": ua.Variant(identity_of(device)),
            "HasTimer": ua.Variant(device.traits.has_timer),
            "ResolutionKw": ua.Variant(float(device.traits.resolution_kw)),
            "ClockS": ua.Variant(0.0),
        } | {SIGNAL_NODES[name]: ua.Variant(False if name in FLAGS else 0.0) for name in self._signals}
        if device.spec.kind != "meter":
            variables["Command"] = ua.Variant([math.nan] * self._command_length)
        for name, value in variables.items():
            space.add_variable(self._child(name), name, _node(device.name), value, writable=name == "Command")

    async def start(self) -> None:
        await self.publish()
        await self.port.open()
        anonymous = ua.UserTokenPolicy(PolicyId=ua.String("anonymous"), TokenType=ua.UserTokenType.Anonymous)
        endpoint = ua.EndpointDescription(EndpointUrl=ua.String(self.url), UserIdentityTokens=[anonymous])
        endpoint.SecurityMode, endpoint.SecurityPolicyUri = (
            ua.MessageSecurityMode.None_,
            SecurityPolicyNone.URI,
        )
        endpoint.TransportProfileUri = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"
        endpoint.Server.ApplicationUri = NAMESPACE
        endpoint.Server.ApplicationName = ua.LocalizedText(identity_of(self._device))
        self.internals.endpoints[:] = [endpoint]

    async def stop(self) -> None:
        await self.port.close()
        self.wire.set_fault(None)
        await asyncio.gather(*self.closing)

    async def publish(self) -> None:
        report = to_signals(self._device.report, self._device.spec.kind)
        values = [(node, report[name]) for name, node in self._signals.items()]
        for node, value in (*values, (self._clock, clock_of(self._device))):
            if value is None:
                data = ua.DataValue(StatusCode=_status("BadNoData"))
            elif isinstance(value, bool):
                data = ua.DataValue(ua.Variant(value, ua.VariantType.Boolean))
            else:
                data = ua.DataValue(ua.Variant(float(value), ua.VariantType.Double))
            await self.internals.aspace.write_attribute_value(node, AttributeIds.Value, data)

    def write(self, item: ua.WriteValue) -> str:
        """The name of the status that answers a write."""
        if self.wire.suffers("exception"):
            return "BadDeviceFailure"
        if item.NodeId != self._command or item.AttributeId != AttributeIds.Value:
            return "BadNotWritable"
        numbers = item.Value.Value.Value if item.Value.Value else None
        if (
            not isinstance(numbers, list)
            or [type(each) for each in numbers] != [float] * self._command_length
        ):
            return "BadTypeMismatch"
        return "BadInvalidArgument" if obey(self._device, Command(*map(as_number, numbers))) else "Good"


class OpcUaEmulator(Emulator):
    """Each device has a port of its own, counted up from `port` if that is given. There is no login."""

    def __init__(self, devices: Sequence[PlantDevice], host: str = "127.0.0.1", port: int = 0) -> None:
        super().__init__(devices, host)
        self._servers = {
            device.name: _DeviceServer(device, host, port and port + index)
            for index, device in enumerate(devices)
        }

    async def start(self) -> None:
        for server in self._servers.values():
            await server.start()

    async def stop(self) -> None:
        for server in self._servers.values():
            await server.stop()

    def link(self, name: str) -> OpcUaLink:
        return OpcUaLink(protocol="opcua", url=self._servers[name].url, node=f"nsu={NAMESPACE};s={name}")

    async def publish(self) -> None:
        for server in self._servers.values():
            await server.publish()

    async def set_fault(self, name: str, fault: WireFault | None) -> None:
        server = self._servers[name]
        server.wire.set_fault(fault)
        await (server.port.suspend() if server.wire.suffers("offline") else server.port.open())
