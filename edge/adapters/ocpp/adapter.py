"""One connector of a charger. A lease is a charging profile that expires, above a safe one that does not."""

import asyncio
import time
from contextlib import suppress

from websockets.exceptions import ConnectionClosed

from edge.adapters.base import Adapter, Context, Order, Status
from edge.adapters.convention import max_age_of
from edge.adapters.ocpp import requests
from edge.adapters.ocpp.central import Central
from edge.adapters.ocpp.requests import Limit, Request
from edge.adapters.ocpp.rpc import CallRefusedError, Rpc
from edge.adapters.ocpp.station import Station
from edge.adapters.support import cause_of, check_order, fit_order, printable, read_password
from edge.devices import Charger, Device, Reading
from edge.devices.links import OcppLink
from edge.errors import DeviceError, InputError

_ASK_AFTER_S = 2.0  # for a new sample, while a car charges


class OcppAdapter(Adapter):
    def __init__(self, name: str, device: Device, context: Context) -> None:
        super().__init__(name, device, context)
        assert isinstance(device.link, OcppLink)
        if not isinstance(device, Charger) or device.max_discharge_kw:
            raise InputError(
                f"devices.{name}: OCPP 1.6 and 2.0.1 can only cap a charger, and cannot discharge a car. "
                "Remove max_discharge_kw, or use another protocol."
            )
        self._charger, self._link = device, device.link
        self._place = f"{self._link.station} connector {self._link.connector} at port {self._link.port}"
        self._central: Central | None = None
        self._station: Station | None = None
        self._safe: tuple[int, Limit] | None = None  # what it took, and since which of its starts
        self._takes_triggers = True

    async def connect(self) -> None:
        await self.close()
        link = self._link
        if not read_password(link):
            raise DeviceError(f"{self._place}: its password is empty. Set one of 16 to 40 characters.")
        self._central = await Central.at(link)
        station = self._central.join(self, link, self.context.clock)
        if not await station.until(lambda: station.rpc, link.timeout):
            url = f"{'wss' if link.certificate else 'ws'}://GATEWAY:{link.port}/{link.station}"
            cause = (
                f"it has not called. Point it at {url}, and check that `listen` is an address it can reach"
            )
            raise DeviceError(f"{self._place}: {station.refusal or cause}.")
        self._station = station
        try:
            if await self._trigger("StatusNotification", link.timeout):
                await station.until(
                    lambda: station.connectors[link.connector].plugged is not None, link.timeout
                )
        except BaseException:
            self._station = None
            raise

    async def close(self) -> None:
        self._station = self._safe = None
        self._takes_triggers = True
        if self._central:
            self._central.leave(self)

    def status(self) -> Status:
        if self._station is None or self._station.rpc is None:
            return Status()
        return Status(True, self._station.identity, True, self._charger.kw_at(0.1))

    async def read(self) -> Reading:
        station, rpc = self._connected()
        connector, timeout = station.connectors[self._link.connector], self._link.timeout
        is_old = not connector.is_still and self.context.clock() - connector.sampled_at >= _ASK_AFTER_S
        if is_old and self._takes_triggers:
            before = connector.samples
            self._takes_triggers = await self._trigger("MeterValues", timeout / 2)
            await station.until(lambda: connector.samples > before or not self._takes_triggers, timeout / 4)
        else:
            await self._ping(rpc, 0.75 * timeout)
        kw, age_s = connector.kw, self.context.clock() - connector.sampled_at
        if connector.is_still or age_s > max_age_of(self._link):
            kw, age_s = 0.0 if connector.is_resting else None, 0.0
        elif kw is None and connector.amperes is not None:
            kw = self._charger.kw_at(connector.amperes, 1)
        return Reading(
            kw and (-kw if self._link.invert_power else kw),
            connector.soc,
            age_s=age_s,
            plugged=connector.plugged,
            wanted_kwh=connector.wanted_kwh,
            departure=connector.departure,
        )

    async def control(self, order: Order) -> None:
        check_order(order, self._place)
        order, (station, rpc) = fit_order(order, self._charger), self._connected()
        has_started = self._safe is None or self._safe[0] != station.starts
        await self._set_safe(order.safe_kw)
        limit = self._limit(order.kw, order.phases)
        await self._set(
            requests.set_profile(rpc.version, self._link.connector, limit, time.time(), order.lease_s)
        )
        for request in requests.sampling(rpc.version) if has_started else ():
            with suppress(CallRefusedError):  # it is asked for each sample as well
                await self._call(request, self._link.timeout)

    async def release(self, safe_kw: float | None) -> None:
        await self._set_safe(safe_kw)
        await self._set(requests.clear_lease(self._connected()[1].version, self._link.connector), "Unknown")

    async def _set_safe(self, safe_kw: float | None) -> None:
        """Once for each start of the charger, which keeps it in flash."""
        station, rpc = self._connected()
        safe = station.starts, self._limit(self._charger.rated_kw if safe_kw is None else safe_kw, None)
        if safe != self._safe:
            await self._set(
                requests.set_profile(rpc.version, self._link.connector, safe[1], time.time(), None)
            )
            self._safe = safe

    def _limit(self, kw: float, phases: int | None) -> Limit:
        charger, count = self._charger, phases or len(self._charger.phases)
        current_a = charger.current_at(kw, phases)
        if self._link.rate_unit == "W":
            return Limit(1000 * charger.kw_at(current_a, phases), "W", count)
        return Limit(current_a, "A", count if charger.switches_phases else None)

    async def _set(self, request: Request, *also_fine: str) -> None:
        try:
            status = await self._call(request, self._link.timeout)
        except CallRefusedError as refusal:
            status = str(refusal)
        if status not in ("Accepted", *also_fine):
            raise DeviceError(
                f"{self._place}: it answered {request[0]} with {status}. "
                "Switch on smart charging in it, and check the link's connector and rate_unit."
            )

    async def _trigger(self, message: str, timeout: float) -> bool:
        request = requests.trigger(self._connected()[1].version, self._link.connector, message)
        try:
            return await self._call(request, timeout) == "Accepted"
        except CallRefusedError:
            return False

    async def _call(self, request: Request, timeout: float) -> str:
        try:
            return printable(str((await self._connected()[1].call(*request, timeout)).get("status")))
        except OSError as error:
            raise self._lost(error) from None

    async def _ping(self, rpc: Rpc, timeout: float) -> None:
        """A resting charger says nothing, so only this tells it from a dead one."""
        try:
            async with asyncio.timeout(timeout):
                await (await rpc.socket.ping())
        except (TimeoutError, ConnectionClosed) as error:
            raise self._lost(
                error if isinstance(error, TimeoutError) else ConnectionError("it hung up")
            ) from None

    def _lost(self, error: OSError) -> DeviceError:
        return DeviceError(f"{self._place}: {cause_of(error)}. Check the charger's power and network.")

    def _connected(self) -> tuple[Station, Rpc]:
        if self._station is None or self._station.rpc is None:
            raise DeviceError(f"{self._place}: not connected.")
        return self._station, self._station.rpc
