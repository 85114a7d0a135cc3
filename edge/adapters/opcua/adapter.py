"""A device that is an OPC UA object with the variables that docs/devices.md lays out."""

import math
from dataclasses import astuple
from datetime import datetime

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from edge.adapters.base import Adapter, Context, Order, Status
from edge.adapters.convention import VERSION, Command, DeviceClock, command_length, fresh_reading
from edge.adapters.opcua.session import Session, children_of, good_value, is_good, read_request, write_value
from edge.adapters.signals import SIGNALS, as_number
from edge.adapters.support import printable
from edge.devices import Device, Reading
from edge.devices.links import OpcUaLink
from edge.errors import DeviceError

SIGNAL_NODES = {name: name.title().replace("_", "") for name in SIGNALS} | {"kw": "PowerKw"}
_ABOUT_NODES = ("Version", "Identity", "HasTimer", "ResolutionKw")
_SERVER_TIME = ua.NodeId(ua.Int32(ObjectIds.Server_ServerStatus_CurrentTime))


class OpcUaAdapter(Adapter):
    def __init__(self, name: str, device: Device, context: Context) -> None:
        super().__init__(name, device, context)
        assert isinstance(device.link, OpcUaLink)
        self._link = device.link
        self._session = Session(device.link)
        self._place = self._session.place
        self._nodes: dict[str, ua.NodeId] = {}
        self._signals: list[str] = []
        self._poll = ua.ReadParameters()
        self._about = Status()
        self._clock = DeviceClock()

    async def connect(self) -> None:
        await self.close()
        await self._session.open()
        async with self._session.talking("browse it", "Check the link's node") as client:
            self._nodes = await children_of(client, await self._session.resolve(client, self._link.node))
            names = [name for name in _ABOUT_NODES if name in self._nodes]
            values = await client.uaclient.read(read_request([self._nodes[name] for name in names]))
            for value in values:
                if value.StatusCode and value.StatusCode.is_bad():
                    value.StatusCode.check()
        about = dict(zip(names, map(good_value, values), strict=False))
        if about.get("Version") != VERSION or "PowerKw" not in self._nodes:
            raise DeviceError(
                f"{self._place}: it lacks the variables PowerKw and Version = {VERSION}. "
                "Check the link's node, and give it the variables in docs/devices.md."
            )
        self._signals = [signal for signal, name in SIGNAL_NODES.items() if name in self._nodes]
        nodes = [self._nodes[SIGNAL_NODES[signal]] for signal in self._signals]
        self._poll = read_request([*nodes, self._nodes.get("ClockS", _SERVER_TIME)])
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
        self._about = Status()
        await self._session.close()

    def status(self) -> Status:
        return self._about if self._session.is_open else Status()

    async def read(self) -> Reading:
        return fresh_reading(await self._read_signals(), self._link, self._place)

    async def control(self, order: Order) -> None:
        sent_s = self._clock.stamp_at(self.context.clock())
        await self._send(Command.of(order, self.device, sent_s, self._place))

    async def release(self, safe_kw: float | None) -> None:
        await self._send(Command.safe_state(safe_kw))

    async def _read_signals(self) -> dict[str, tuple[object, float]]:
        """Each good value with its age: that of the device's clock, or else of its own time stamp."""
        async with self._session.talking("read it", "Check the server and the network") as client:
            *values, clock = await client.uaclient.read(self._poll)
            if clock.StatusCode:
                clock.StatusCode.check()
            good = {name: each for name, each in zip(self._signals, values, strict=True) if is_good(each)}
        time = good_value(clock)
        if isinstance(time, datetime):
            return {name: (good_value(each), _age(each, time)) for name, each in good.items()}
        self._clock.resynchronise()
        now, stamp = self.context.clock(), as_number(time)
        age = math.inf if stamp is None else now - self._clock.time_of(stamp, now)
        return {name: (good_value(each), age) for name, each in good.items()}

    async def _send(self, command: Command) -> None:
        """One array, so that the power never arrives without its lease."""
        async with self._session.talking("write Command", "Check that this user may write it") as client:
            if "Command" not in self._nodes:
                raise DeviceError(f"{self._place}: it has no Command. Add it, as docs/devices.md describes.")
            fields = astuple(command)[: command_length(self.device)]
            numbers = [math.nan if number is None else float(number) for number in fields]
            await write_value(client, self._nodes["Command"], ua.Variant(numbers, ua.VariantType.Double))


def _age(value: ua.DataValue, server_time: datetime) -> float:
    return (server_time - value.SourceTimestamp).total_seconds() if value.SourceTimestamp else math.inf
