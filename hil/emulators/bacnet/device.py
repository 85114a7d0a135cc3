# mypy: disable-error-code="import-untyped, misc"
"""One plant device as the objects that its link names. bacpypes3 serves them, and keeps the priorities."""

import math
from collections.abc import Mapping
from typing import Any

from bacpypes3.app import Application
from bacpypes3.errors import ExecutionError
from bacpypes3.local import analog, binary, multistate
from bacpypes3.local.cmd import Commandable
from bacpypes3.local.device import DeviceObject
from bacpypes3.primitivedata import Null, ObjectIdentifier

from edge.adapters.bacnet.datagrams import MAX_APDU
from edge.adapters.bacnet.units import scaling_of, usual_unit
from edge.adapters.scaling import Scaling
from edge.adapters.signals import POINTS
from edge.devices import ThermostaticLoad
from edge.devices.links_points import Point, parse_object
from hil.emulators.commands import point_values
from hil.plant import PlantDevice

_NO_UNITS = 95
_LARGEST = 3e38  # of a float
_MOST_STATES = 255


class _AnalogValue(Commandable, analog.AnalogValueObject): ...


class _BinaryValue(Commandable, binary.BinaryValueObject): ...


class _MultiStateValue(Commandable, multistate.MultiStateValueObject): ...


_CLASSES = {
    "analog-input": analog.AnalogInputObject,
    "analog-output": analog.AnalogOutputObject,
    "analog-value": _AnalogValue,
    "binary-input": binary.BinaryInputObject,
    "binary-output": binary.BinaryOutputObject,
    "binary-value": _BinaryValue,
    "multi-state-input": multistate.MultiStateInputObject,
    "multi-state-output": multistate.MultiStateOutputObject,
    "multi-state-value": _MultiStateValue,
}


class Controller(Application):
    """It follows its highest command, and with none its own mode. It needs a running loop."""

    do_SubscribeCOVRequest = do_WritePropertyMultipleRequest = do_ReadRangeRequest = do_WhoHasRequest = None

    def __init__(
        self, device: PlantDevice, points: Mapping[str, Point], instance: int, units: Mapping[str, int]
    ) -> None:
        super().__init__()
        self.answers: list[Any] = []
        self.objects: dict[str, Any] = {}
        self._device = device
        self._scalings: dict[str, Scaling] = {}
        self._commanded = next((role for role in points if role not in POINTS), "")
        self._ordered_kw: float | None = None
        self.add_object(
            DeviceObject(
                objectIdentifier=("device", instance),
                objectName=f"device {instance}",
                vendorName="edgewatt",
                modelName=f"emulated {device.spec.kind}",
                maxApduLengthAccepted=MAX_APDU,
                segmentationSupported="no-segmentation",
            )
        )
        for role, point in points.items():
            self._add(role, point, units.get(role, usual_unit(role) if point.scale is None else _NO_UNITS))

    def publish(self) -> None:
        for role, value in point_values(self._device).items():
            if each := self.objects.get(role):
                number = math.nan if value is None else self._scalings[role].theirs(value)
                each.reliability = "no-fault-detected" if abs(number) < _LARGEST else "unreliable-other"
                if abs(number) < _LARGEST:
                    _show(each, _fitted(str(each.objectIdentifier[0]), number))
        if self._ordered_kw is not None and self._device.order_kw is None and not self._device.deaf:
            self._forget_commands()
        if self._commanded and self._wanted_kw() != self._ordered_kw:
            self._follow()

    def request(self, apdu: Any) -> None:
        """Its answer to Who-Is, which goes to the asker alone."""
        self.answers.append(apdu)

    async def response(self, apdu: Any) -> None:
        self.answers.append(apdu)

    async def do_WritePropertyRequest(self, apdu: Any) -> None:
        each = self.get_object_id(apdu.objectIdentifier)
        if each is not None:
            if (
                each is not self.objects.get(self._commanded)
                or str(apdu.propertyIdentifier) != "present-value"
            ):
                raise ExecutionError("property", "writeAccessDenied")
            apdu.priority = 16 if apdu.priority is None else apdu.priority
            _check_command(each, apdu)
        await super().do_WritePropertyRequest(apdu)
        self._follow()

    def _add(self, role: str, point: Point, unit: int) -> None:
        kind, instance = parse_object(point.ref)
        try:
            scaling = Scaling.stated_in(point) or scaling_of(role, kind, self._device.spec, unit)
        except ValueError:  # the adapter says why
            scaling = Scaling()
        self._scalings[role] = scaling
        if (each := self.get_object_id(ObjectIdentifier((kind, instance)))) is None:
            own = {"units": unit} if kind.startswith("analog") else {}
            if kind.startswith("multi"):
                steps = getattr(self._device.spec, "steps", None)
                own = {"numberOfStates": steps + 1 if steps and point.scale is None else _MOST_STATES}
            each = _CLASSES[kind](
                objectIdentifier=(kind, instance),
                objectName=role,
                presentValue=_fitted(kind, 0.0),
                eventState="normal",
                reliability="no-fault-detected",
                outOfService=False,
                **own,
            )
            self.add_object(each)
        self.objects[role] = each

    def _wanted_kw(self) -> float | None:
        each, spec = self.objects[self._commanded], self._device.spec
        if all(slot.null is not None for slot in each.priorityArray):
            return None
        value = self._scalings[self._commanded].ours(float(each.presentValue))
        if not isinstance(spec, ThermostaticLoad) or self._commanded != "setpoint_c":
            return value
        missing_c = value - (self._device.report.temperature_c or 0.0)
        return spec.rated_kw if missing_c * spec.c_per_kwh > 0 else 0.0

    def _follow(self) -> None:
        self._ordered_kw = self._wanted_kw()
        self._device.command(self._ordered_kw)

    def _forget_commands(self) -> None:
        """The plant's device has restarted."""
        slots, self._ordered_kw = self.objects[self._commanded].priorityArray, None
        for index, slot in enumerate(slots):
            slots[index] = type(slot)(null=())


def _show(each: Any, value: float) -> None:
    """Setting a commandable object's present value would command it."""
    if isinstance(each, Commandable):
        each.relinquishDefault = value
        each.recalculating()
    else:
        each.presentValue = value


def _fitted(kind: str, number: float) -> float:
    if kind.startswith("analog"):
        return number
    return int(number >= 0.5) if kind.startswith("binary") else max(round(number), 1)


def _check_command(each: Any, apdu: Any) -> None:
    try:
        value = apdu.propertyValue.cast_out(each.get_property_type("presentValue"), null=True)
    except Exception:  # bacpypes3 raises many kinds
        raise ExecutionError("property", "invalidDataType") from None
    kind, most = str(each.objectIdentifier[0]), getattr(each, "numberOfStates", None) or _LARGEST
    is_valid = isinstance(value, Null) or (abs(value) <= most and _fitted(kind, value) == value)
    if not is_valid or not 1 <= apdu.priority <= 16:
        raise ExecutionError("property", "valueOutOfRange")
