"""An edgewatt adapter for a battery that speaks lines of text."""

import asyncio

from edge.adapters import (
    Adapter,
    Context,
    Device,
    DeviceError,
    Host,
    Order,
    PluginLink,
    Port,
    Reading,
    Status,
    check_order,
)


class LineBatteryLink(PluginLink):
    """Its own keys in the site file, beside those of every link."""

    host: Host
    port: Port = 7010
    bank: int = 1


class LineBattery(Adapter):
    link_type = LineBatteryLink

    def __init__(self, name: str, device: Device, context: Context) -> None:
        super().__init__(name, device, context)
        assert isinstance(device.link, LineBatteryLink)
        self._link = device.link
        self._place = f"{device.link.host}:{device.link.port}"
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def connect(self) -> None:
        await self.close()
        try:
            self._streams = await asyncio.open_connection(self._link.host, self._link.port, limit=1024)
        except OSError as error:
            raise DeviceError(f"{self._place}: cannot connect: {error}. Check host and port.") from None

    async def close(self) -> None:
        if self._streams:
            self._streams[1].transport.abort()
        self._streams = None

    def status(self) -> Status:
        return Status(self._streams is not None, "line battery", has_timer=True, resolution_kw=0.001)

    async def read(self) -> Reading:
        try:
            feed_w, percent = map(float, await self._ask("READ"))
        except ValueError:
            raise DeviceError(f"{self._place}: its answer is not two numbers. Check the port.") from None
        return Reading(kw=feed_w / (1000 if self._link.invert_power else -1000), soc=percent / 100)

    async def control(self, order: Order) -> None:
        check_order(order, self._place)
        await self._ask("HOLD", int(-1000 * order.kw), order.lease_s)

    async def release(self, safe_kw: float | None) -> None:
        await self._ask("FREE")

    async def _ask(self, verb: str, *numbers: float) -> list[str]:
        """The runtime bounds each call, and reconnects after one that fails. So this never retries."""
        if self._streams is None:
            raise DeviceError(f"{self._place}: not connected.")
        reader, writer = self._streams
        try:
            writer.write(" ".join(map(str, (verb, self._link.bank, *numbers))).encode() + b"\n")
            words = (await reader.readline()).decode().split()
        except (OSError, ValueError) as error:
            raise DeviceError(f"{self._place}: {verb} failed: {error}. Check the cable.") from None
        if words[:1] != ["OK"]:
            raise DeviceError(f"{self._place}: it did not accept {verb}. Check the link's bank.")
        return words[1:]
