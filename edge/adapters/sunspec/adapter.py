"""A battery, PV inverter, turbine, generator or meter that speaks SunSpec."""

from collections.abc import Iterable
from dataclasses import replace
from weakref import WeakValueDictionary

from edge.adapters.base import Adapter, Context, Order, Status
from edge.adapters.modbus import ModbusUnit
from edge.adapters.sunspec import controls
from edge.adapters.sunspec.chain import Chain
from edge.adapters.sunspec.controls import CONTROL_POINTS, RATING_POINTS, Control, Function, Write
from edge.adapters.sunspec.points import Block
from edge.adapters.sunspec.reactive import VALUE_POINTS, reactive_writes, takes_reactive
from edge.adapters.sunspec.readings import Reader, state_of_charge
from edge.adapters.support import check_order, fit_order
from edge.devices import Battery, Charger, Device, Generator, Load, Meter, Pv, Reading
from edge.devices.links import SunSpecLink
from edge.errors import DeviceError, InputError


class SunSpecAdapter(Adapter):
    def __init__(self, name: str, device: Device, context: Context) -> None:
        super().__init__(name, device, context)
        assert isinstance(device.link, SunSpecLink)
        if isinstance(device, Charger | Load):
            raise InputError(
                f"devices.{name}.link: SunSpec has no model for a {device.kind}. "
                "Use the protocol modbus with a profile, or mqtt, opcua or ocpp."
            )
        self._link = link = device.link
        self._unit = ModbusUnit(context.connections, link)
        self._address = (self._unit.place.lower(), link.part or 1)
        self._peers: WeakValueDictionary[str, SunSpecAdapter] = context.connections.setdefault(
            "sunspec adapters", WeakValueDictionary()
        )
        self._peers[name] = self
        self._session: tuple[Chain, Reader] | None = None
        self._identity = ""
        self._control: Control | None = None
        self._written: dict[str, int] = {}
        self._own_grid_charging: int | None = None
        self._sets_reactive = False
        # Until told, assume the safe state that asks most of a timer.
        self._safe_kw = context.safe_kw.get(name, 0.0)

    async def connect(self) -> None:
        await self.close()
        await self._unit.open()
        chain = await Chain.discover(self._unit, self._link.base)
        if self._link.part:
            chain = chain.part(self._link.part)
        hybrid = self._is_hybrid()
        reader = Reader.for_device(self.device, chain, hybrid, -1 if self._link.invert_power else 1)
        self._identity = await chain.identity(reader.power_models[0])
        blocks = await chain.read(reader.spans)
        if hybrid and not reader.can_split_hybrid(blocks):
            raise DeviceError(
                f"{self._unit.place}: a battery and PV share this unit, but its models ({chain.listing()}) "
                "give only their summed power. Give each its own unit, or switch on model 802 or 160."
            )
        self._control = await self._find_control(chain, hybrid)
        if isinstance(self.device, Battery) and not self._control and state_of_charge(blocks) is None:
            raise DeviceError(
                f"{self._unit.place}: it has neither a state of charge nor a storage control. "
                "Check the link's unit and the device's kind."
            )
        self._session = chain, reader

    async def close(self) -> None:
        self._session = self._control = None
        self._written.clear()
        self._unit.close()

    def status(self) -> Status:
        if self._session is None or not self._unit.is_open:
            return Status()
        if self._control is None:
            return Status(True, self._identity)
        has_timer = self._control.reverts_to(self._cap_kw(self._control))
        return Status(True, self._identity, has_timer, self._control.resolution_kw)

    async def read(self) -> Reading:
        chain, reader = self._connected()
        if reader.hybrid != self._is_hybrid():
            raise DeviceError(f"{self._unit.place}: the devices at this unit have changed. It is read anew.")
        blocks = await chain.read(reader.spans)
        reading = reader.reading(blocks)
        full_w = blocks[124].value("WChaMax")
        if full_w is None or not self._control or self._control.function is not controls.RATES:
            return reading
        # Both rates are percentages of WChaMax, so it bounds discharging too.
        limits_kw = (reading.max_discharge_kw, full_w / 1000)
        return replace(reading, max_discharge_kw=min(kw for kw in limits_kw if kw is not None))

    async def control(self, order: Order) -> None:
        check_order(order, self._unit.place)
        self._safe_kw = order.safe_kw
        control = await self._fresh_control()
        if control is None:
            raise self._uncontrollable()
        order = fit_order(order, self.device)
        await self._write(control.block, control.hold(order, self._cap_kw(control)))
        await self._set_reactive(order.kvar, order.lease_s, control.full_kw)

    async def release(self, safe_kw: float | None) -> None:
        self._safe_kw = safe_kw
        control = await self._fresh_control()
        if control:
            await self._write(control.block, control.release(self._cap_kw(control)))
            await self._set_reactive(None, 0.0, control.full_kw)
        elif isinstance(self.device, Pv) and safe_kw is not None and abs(safe_kw) < self.device.rated_kw:
            raise self._uncontrollable()

    async def _set_reactive(self, kvar: float | None, lease_s: float, full_kw: float) -> None:
        """It follows the real power, which a refusal here must not hold up."""
        link, (chain, reader) = self._link, self._connected()
        if not getattr(self.device, "max_kva", None):
            return
        if reader.hybrid and kvar is None and not self._sets_reactive:
            return  # the other half of the inverter may be setting it
        points = {model: (name,) for model, name in VALUE_POINTS.items()}
        blocks = await chain.read(chain.select(points | RATING_POINTS))
        if block := next((blocks[model] for model in VALUE_POINTS if takes_reactive(blocks[model])), None):
            feed_kvar = None if kvar is None else kvar if link.invert_setpoint else -kvar
            self._sets_reactive = kvar is not None
            full_kw = controls.maximum_kw(blocks) or full_kw
            await self._write(block, reactive_writes(block, feed_kvar, lease_s * link.use_timer, full_kw))
        elif kvar:
            raise DeviceError(
                f"{self._unit.place}: it takes no reactive setpoint by model 704 or 123. Remove its max_kva."
            )

    def _is_hybrid(self) -> bool:
        """A battery and PV at the same unit are one inverter."""
        kinds = {peer.device.kind for peer in self._peers.values() if peer._address == self._address}
        return {"battery", "pv"} <= kinds and not isinstance(self.device, Meter)

    def _connected(self) -> tuple[Chain, Reader]:
        if self._session is None:
            raise DeviceError(f"{self._unit.place}: not connected.")
        return self._session

    def _cap_kw(self, control: Control) -> float | None:
        """The cap that the safe state needs. One at or above the rating needs nothing."""
        if not isinstance(self.device, Pv) or self._safe_kw is None:
            return None
        cap_kw = abs(self._safe_kw)
        return cap_kw if cap_kw < min(self.device.rated_kw, control.full_kw) * (1 - 1e-9) else None

    def _functions(self, hybrid: bool) -> tuple[Function, ...]:
        """Best first. On a hybrid inverter WSet is the sum of battery and PV, so it serves neither."""
        setpoints = () if hybrid else (controls.WATTS, controls.PERCENT)
        if isinstance(self.device, Battery):
            return (*setpoints, controls.RATES)
        if isinstance(self.device, Generator):
            return setpoints
        return (controls.LIMIT, controls.OLD_LIMIT, *setpoints) if isinstance(self.device, Pv) else ()

    async def _find_control(self, chain: Chain, hybrid: bool) -> Control | None:
        link = self._link
        functions = [
            function
            for function in self._functions(hybrid)
            if function.model in chain and link.control_model in (None, function.model)
        ]
        if not functions or isinstance(self.device, Meter):
            return None
        points = {function.model: CONTROL_POINTS[function.model] for function in functions}
        blocks = await chain.read(chain.select(points | RATING_POINTS))
        if self._own_grid_charging is None and (found := blocks[124].raw("ChaGriSet")) is not None:
            self._own_grid_charging = int(found)
        settings = (self.device.rated_kw, -1 if link.invert_setpoint else 1, link.use_timer)
        candidates = [Control(function, blocks, *settings, self._own_grid_charging) for function in functions]
        # max() keeps the first of equals.
        return max(
            (control for control in candidates if control.is_writable),
            key=lambda control: (control.is_implemented, control.reverts_to(self._cap_kw(control))),
            default=None,
        )

    async def _fresh_control(self) -> Control | None:
        chain, reader = self._connected()
        if self._control is None:  # a device that slept at connection may show its controls now
            self._control = await self._find_control(chain, reader.hybrid)
            return self._control
        function = self._control.function
        points = {function.model: CONTROL_POINTS[function.model]}
        if function not in (controls.WATTS, controls.RATES):
            points |= RATING_POINTS
        control = replace(self._control, blocks=await chain.read(chain.select(points)))
        if not control.is_writable:
            raise DeviceError(
                f"{self._unit.place}: {function.value} of model {function.model} or its scale factor "
                "is not implemented now, so nothing was written. Check that the device is running."
            )
        self._control = control
        return control

    async def _write(self, block: Block, writes: Iterable[Write]) -> None:
        chain, _ = self._connected()
        for raws, is_setting in writes:
            # Read-back alone proves nothing on some devices, and our memory alone misses a restart.
            held = all(self._written.get(name) == raw == block.raw(name) for name, raw in raws.items())
            if not (is_setting and held):
                await chain.write(block.model, raws)
                self._written |= raws

    def _uncontrollable(self) -> DeviceError:
        chain, _ = self._connected()
        remedy = "Allow control over Modbus in its settings"
        if isinstance(self.device, Pv):
            remedy += ", or set `curtailable: false`"
        return DeviceError(
            f"{self._unit.place}: none of its models ({chain.listing()}) takes a {self.device.kind}'s "
            f"setpoint. {remedy}."
        )
