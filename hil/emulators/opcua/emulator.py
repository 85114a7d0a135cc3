"""One small asyncua server for each device, so that each can fail alone."""

import asyncio
from collections.abc import Mapping, Sequence
from typing import Any, cast

from asyncua import ua
from asyncua.crypto.permission_rules import SimpleRoleRuleset
from asyncua.crypto.security_policies import SecurityPolicyFactory, SecurityPolicyNone
from asyncua.server.address_space import AttributeService
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from edge.devices.links import OpcUaLink
from hil.emulators.base import Emulator, WireFault
from hil.emulators.commands import identity_of
from hil.emulators.opcua.address_space import NAMESPACE, AddressSpace
from hil.emulators.opcua.faces import OURS, ByConvention, ByProfile, Face
from hil.emulators.ports import Port
from hil.emulators.profiled import ProfiledDevice
from hil.emulators.wire import Wire
from hil.plant import PlantDevice

_FRAME_HEADER = 8


def _status(name: str) -> ua.StatusCode:
    return ua.StatusCode(getattr(StatusCodes, name))


class _Attributes(AttributeService):
    """Reads and writes as asyncua does them, but for the device's faults and its Command."""

    def __init__(self, server: "_DeviceServer") -> None:
        super().__init__(server.internals.aspace)
        self._server = server

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        values = super().read(params)
        if self._server.wire.suffers("exception"):
            failure = ua.DataValue(StatusCode=_status("BadDeviceFailure"))
            ours = (item.NodeId.NamespaceIndex == OURS for item in params.NodesToRead)
            return [failure if is_ours else value for is_ours, value in zip(ours, values, strict=True)]
        return values

    async def write(self, params: ua.WriteParameters, user: Any = None) -> list[ua.StatusCode]:
        statuses = [_status(self._server.write(item)) for item in params.NodesToWrite]
        if isinstance(self._server.face, ByProfile):  # whose nodes can be read back
            await self._server.publish()
        return statuses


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
    def __init__(self, device: PlantDevice, face: Face, host: str, number: int) -> None:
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
        self.face = face
        face.add_nodes(AddressSpace(self.internals))

    @property
    def url(self) -> str:
        host = self.port.host
        return f"opc.tcp://{f'[{host}]' if ':' in host else host}:{self.port.number}"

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
        for node, value in self.face.values():
            data = ua.DataValue(StatusCode=_status("BadNoData")) if value is None else ua.DataValue(value)
            await self.internals.aspace.write_attribute_value(node, AttributeIds.Value, data)

    def write(self, item: ua.WriteValue) -> str:
        """The name of the status that answers a write."""
        if self.wire.suffers("exception"):
            return "BadDeviceFailure"
        if item.AttributeId != AttributeIds.Value:
            return "BadNotWritable"
        return self.face.write(item.NodeId, item.Value.Value or ua.Variant())


class OpcUaEmulator(Emulator):
    """Each device has a port of its own, counted up from `port` if that is given. There is no login."""

    def __init__(
        self,
        devices: Sequence[PlantDevice],
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        profiles: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(devices, host)
        self._servers: dict[str, _DeviceServer] = {}
        self._settings: dict[str, dict[str, object]] = {}
        for index, device in enumerate(devices):
            face: Face = ByConvention(device)
            if profiles and device.name in profiles:
                profiled = ProfiledDevice(device, profiles[device.name], "opcua")
                face, self._settings[device.name] = ByProfile(profiled), profiled.link_settings()
            self._servers[device.name] = _DeviceServer(device, face, host, port and port + index)

    async def start(self) -> None:
        for server in self._servers.values():
            await server.start()

    async def stop(self) -> None:
        for server in self._servers.values():
            await server.stop()

    def link(self, name: str) -> OpcUaLink:
        address = {"protocol": "opcua", "url": self._servers[name].url, "node": f"nsu={NAMESPACE};s={name}"}
        return OpcUaLink.model_validate(self._settings.get(name, {}) | address)

    async def publish(self) -> None:
        for server in self._servers.values():
            await server.publish()

    async def set_fault(self, name: str, fault: WireFault | None) -> None:
        server = self._servers[name]
        server.wire.set_fault(fault)
        await (server.port.suspend() if server.wire.suffers("offline") else server.port.open())
