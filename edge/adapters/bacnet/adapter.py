# mypy: disable-error-code="import-untyped"
"""A load or a meter that is some objects of a BACnet device. Nothing in BACnet ends a command by itself."""

from collections.abc import Mapping
from typing import Any

from bacpypes3.basetypes import EngineeringUnits
from bacpypes3.primitivedata import Enumerated, Null, Real, Unsigned

from edge.adapters.bacnet.session import ObjectId, Property, Session, name_of
from edge.adapters.bacnet.units import scaling_of
from edge.adapters.base import Adapter, Context, Order, Status
from edge.adapters.scaling import Scaling
from edge.adapters.signals import POINTS, as_number, from_points
from edge.adapters.support import check_order, fit_order, printable
from edge.devices import CurtailableLoad, Device, Load, Reading, ThermostaticLoad
from edge.devices.links_points import ANY_INSTANCE, BacnetLink, parse_object
from edge.errors import DeviceError

_FLAGS = (None, "at fault", "overridden", "out of service")  # a value in alarm is still true
_MINIMUM_TIMES = 6  # the priority at which a device keeps its own minimum on and off times

Values = Mapping[Property, list[Any]]


class BacnetAdapter(Adapter):
    def __init__(self, name: str, device: Device, context: Context) -> None:
        super().__init__(name, device, context)
        assert isinstance(device.link, BacnetLink)
        self._link = device.link
        self._session = Session(self._link, context)
        self._place = self._session.place
        self._points = self._link.points_of(device.kind)
        self._objects = {role: parse_object(point.ref) for role, point in self._points.items()}
        self._commanded = next((role for role in self._points if role not in POINTS), None)
        self._scalings: dict[str, Scaling] = {}
        self._is_commandable = False
        self._about = Status()

    async def connect(self) -> None:
        await self.close()
        await self._session.open()
        identity = await self._identify()
        for role, target in self._objects.items():
            names = ["present-value"] + ["units"] * target[0].startswith("analog")
            names += ["relinquish-default"] * (role == self._commanded)
            values = await self._session.read([(target, name) for name in names])
            self._scalings[role] = self._scaling(role, values)
            if role == self._commanded:
                self._is_commandable = (target, "relinquish-default") in values
        self._about = Status(connected=True, identity=identity)

    async def close(self) -> None:
        self._about = Status()
        self._session.close()

    def status(self) -> Status:
        return self._about

    async def read(self) -> Reading:
        self._check_connected()
        measured = {role: target for role, target in self._objects.items() if role in POINTS}
        values = await self._session.read(
            [(target, name) for target in measured.values() for name in ("present-value", "status-flags")]
        )
        numbers: dict[str, float | None] = {}
        for role, target in measured.items():
            number = None if _troubles(values, target) else as_number(_first(values, target, "present-value"))
            numbers[role] = None if number is None else self._scalings[role].ours(number)
        return from_points(numbers, self._link.invert_power)

    async def control(self, order: Order) -> None:
        check_order(order, self._place)
        role, load = self._commandable(), self.device
        assert isinstance(load, Load)
        kw = fit_order(order, load).kw
        if isinstance(load, CurtailableLoad) and kw >= load.rated_kw * (1 - 1e-9):
            return await self.release(None)  # it is no cap, and as a command it would force the load on
        if isinstance(load, ThermostaticLoad) and role == "setpoint_c":
            value = load.max_c if (kw > 0) == (load.c_per_kwh > 0) else load.min_c
        else:
            value = kw
        await self._session.command(self._objects[role], self._encoded(role, value))
        return await self.check_takes_orders()  # afterwards, so that the order waits for an override to end

    async def release(self, safe_kw: float | None) -> None:
        await self._session.command(self._objects[self._commandable()], Null(()))

    async def check_takes_orders(self) -> None:
        """`probe` asks this too, of every device."""
        if self._commanded is None:
            return
        target = self._objects[self._commandable()]
        values = await self._session.read([(target, "status-flags"), (target, "priority-array")])
        troubles = _troubles(values, target)
        for priority, slot in enumerate(values.get((target, "priority-array"), []), 1):
            if priority < self._link.priority and priority != _MINIMUM_TIMES and not isinstance(slot, Null):
                troubles.append(f"held at priority {priority}")
        if troubles:
            raise DeviceError(
                f"{self._place}: {name_of(target)} is {' and '.join(troubles)}, so it ignores orders. "
                "Clear that in the building's system."
            )

    def _check_connected(self) -> None:
        if not self._about.connected:
            raise DeviceError(f"{self._place}: not connected.")

    def _commandable(self) -> str:
        self._check_connected()
        if self._commanded is None:
            raise DeviceError(f"{self._place}: a meter takes no orders.")
        if not self._is_commandable:
            raise DeviceError(
                f"{self._place}: {name_of(self._objects[self._commanded])} has no priorities, so a command "
                f"could not be taken back. Name a commandable object as points.{self._commanded}."
            )
        return self._commanded

    async def _identify(self) -> str:
        instance = self._link.device
        target = ("device", ANY_INSTANCE if instance is None else instance)
        values = await self._session.read([(target, "vendor-name"), (target, "model-name")])
        if instance is not None and not values:
            raise DeviceError(f"{self._place}: it is not device {instance}. Check its address, and `device`.")
        return printable(
            " ".join(each for value in values.values() for each in value if isinstance(each, str))
        )

    def _scaling(self, role: str, values: Values) -> Scaling:
        target = self._objects[role]
        if (target, "present-value") not in values:
            raise DeviceError(f"{self._place}: it has no {name_of(target)}. Check points.{role}.")
        unit = unit if isinstance(unit := _first(values, target, "units"), int) else None
        try:
            return Scaling.stated_in(self._points[role]) or scaling_of(role, target[0], self.device, unit)
        except ValueError as error:
            stated = "" if unit is None else f": it states {EngineeringUnits(int(unit))}"
            raise DeviceError(
                f"{self._place}: {name_of(target)} {error}{stated}. "
                f"Name another object as points.{role}, or give it a scale."
            ) from None

    def _encoded(self, role: str, value: float) -> Any:
        target, number = self._objects[role], self._scalings[role].theirs(value)
        if target[0].startswith("analog"):
            return Real(number)
        is_binary, state = target[0].startswith("binary"), round(number)
        if abs(number - state) > 0.01 or not (state in (0, 1) if is_binary else state >= 1):
            raise DeviceError(
                f"{self._place}: {name_of(target)} has no state {number:g}. Check the scale of points.{role}."
            )
        return Enumerated(state) if is_binary else Unsigned(state)


def _first(values: Values, target: ObjectId, name: str) -> Any:
    return next(iter(values.get((target, name), ())), None)


def _troubles(values: Values, target: ObjectId) -> list[str]:
    flags = _first(values, target, "status-flags")
    return [
        text
        for text, is_set in zip(_FLAGS, flags if isinstance(flags, list) else (), strict=False)
        if text and is_set
    ]
