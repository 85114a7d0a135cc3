"""A point as the device really has it: which attribute holds the value, of what type, and in what unit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from open61850.data import BitStringData, BoolData, FloatData, IECData, IntData, StructureData, UIntData
from open61850.mms.control import CTL_MODEL_STATUS_ONLY, CTL_MODELS
from open61850.mms.pdu import AccessResult, ObjectName
from open61850.mms.types import MmsType, PrimitiveType, StructureType
from open61850.quality import Quality

from edge.adapters.iec61850.controls import Control, operate
from edge.adapters.iec61850.reports import leaves_of, split
from edge.adapters.iec61850.session import Session, below, reference_of
from edge.adapters.iec61850.units import scaling_of
from edge.adapters.scaling import Scaling
from edge.devices import Device
from edge.devices.links_points import Point
from edge.errors import DeviceError

# First choice first. `mag` trails `instMag` by a dead band.
_ANALOGUES = ("instMag", "mag", "instCVal$mag", "cVal$mag", "mxVal", "setMag")
_VALUES = (*(f"{name}${form}" for name in _ANALOGUES for form in "fi"), "stVal", "setVal")


def number_in(value: AccessResult | None) -> float | None:
    if isinstance(value, BoolData | IntData | UIntData | FloatData) and abs(value.value) < 1e300:
        return float(value.value)
    return None


def is_trusted(quality: AccessResult | None) -> bool:
    """The standard counts a substituted, blocked or test value as valid, but it is no measurement."""
    if not isinstance(quality, BitStringData):
        return False
    flags = Quality.from_bitstring(quality)
    is_doubted = (
        flags.substituted or flags.test or flags.operator_blocked or set(flags.details) - {"inaccurate"}
    )
    return flags.validity == "good" and not is_doubted


@dataclass(frozen=True)
class Source:
    """A value that is read."""

    value: ObjectName
    quality: ObjectName | None
    scaling: Scaling

    @property
    def names(self) -> list[ObjectName]:
        return [self.value, self.quality] if self.quality else [self.value]

    def decode(self, values: Mapping[ObjectName, AccessResult]) -> float | None:
        number = number_in(values[self.value])
        if number is None or (self.quality and not is_trusted(values[self.quality])):
            return None
        return self.scaling.ours(number)


@dataclass(frozen=True)
class Target:
    """A value that is written: a control, or a setting."""

    name: ObjectName
    kind: MmsType
    scaling: Scaling
    step: float  # in our unit, or 0
    control: Control | None
    counts: Scaling  # from `i` to `f`, where a command holds both

    async def write(self, session: Session, value: float) -> None:
        data = self._encoded(session, value)
        await (operate(session, self.control, data) if self.control else session.write(self.name, data))

    async def keep_at(self, session: Session, value: float) -> None:
        """A setting is stored in flash, so it is written only where it differs."""
        if not self.control:
            (present,) = await session.read([self.name])
            wanted = self._encoded(session, value)
            pairs = zip(
                split(self.name, self.kind, present), split(self.name, self.kind, wanted), strict=True
            )
            numbers = [(number_in(old), number_in(new)) for (_, old), (_, new) in pairs]
            if all(old is not None and math.isclose(old, new or 0, rel_tol=1e-6) for old, new in numbers):
                return
        await self.write(session, value)

    def _encoded(self, session: Session, value: float) -> IECData:
        with session.doing(f"write {reference_of(self.name)}", "Check the point's scale"):
            number = self.scaling.theirs(value)
            if not isinstance(self.kind, StructureType):
                return _encode(self.kind, number)
            numbers = {"i": self.counts.theirs(number)}
            return StructureData(
                [_encode(kind, numbers.get(part, number)) for part, kind in self.kind.components]
            )


def _encode(kind: MmsType, number: float) -> IECData:
    """A whole number is rounded toward zero."""
    assert isinstance(kind, PrimitiveType)
    if kind.kind == "float":
        return FloatData(number, double=kind.size == 64)
    if kind.kind == "boolean":
        return BoolData(number >= 0.5)
    whole, size = math.trunc(round(number, 6)), 2 ** min(kind.size or 32, 64)
    if not (0 <= whole < size if kind.kind == "unsigned" else -size // 2 <= whole < size // 2):
        raise ValueError(f"{whole} does not fit its type")
    return UIntData(whole) if kind.kind == "unsigned" else IntData(whole)


def _writable(kind: MmsType | None) -> MmsType | None:
    """A number, a Boolean, or an analogue value with one or both of `i` and `f`."""
    parts = [inner for _, inner in kind.components] if isinstance(kind, StructureType) else [kind]
    plain = ("float", "integer", "unsigned", "boolean")
    return (
        kind
        if parts and all(isinstance(each, PrimitiveType) and each.kind in plain for each in parts)
        else None
    )


class Finder:
    """Looks points up on the device. It asks once for each logical node."""

    def __init__(self, session: Session, device: Device, logical_device: str) -> None:
        self._session = session
        self._device = device
        self._logical_device = logical_device
        self._nodes: dict[ObjectName, MmsType | None] = {}
        self._configurations: dict[ObjectName, AccessResult] = {}

    def absolute(self, reference: str) -> str:
        return reference if "/" in reference else f"{self._logical_device}/{reference}"

    async def source(self, role: str, point: Point, reported: set[ObjectName]) -> Source | None:
        """Of an object's values, one that is `reported` is preferred."""
        for constraint in ("MX", "ST", "SP"):
            name, kind = await self._object(point, constraint)
            leaves = set(leaves_of(name, kind))
            if values := [leaf for each in _VALUES if (leaf := below(name, each)) in leaves]:
                value = next((each for each in values if each in reported), values[0])
                scaling, _ = await self._scaling(role, point, is_counted=value.item.endswith("$i"))
                return Source(value, below(name, "q") if below(name, "q") in leaves else None, scaling)
        return None

    async def target(self, role: str, point: Point) -> Target | None:
        """None too for an object that only shows its state."""
        name, kind = await self._object(point, "CO")
        control = None
        if value := _writable(_within(kind, ["Oper", "ctlVal"])):
            model = int((await self._configuration(point)).get("ctlModel", 0))
            if model == CTL_MODEL_STATUS_ONLY or model not in CTL_MODELS:
                return None
            control = Control(name, model, _within(kind, ["Oper", "operTm"]) is not None)
        else:
            name, kind = await self._object(point, "SP")
            part = "setMag" if _within(kind, ["setMag"]) else "setVal"
            if not (value := _writable(_within(kind, [part]))):
                return None
            name = below(name, part)
            if _within(value, ["f"]):  # else its `i` would need another scale
                name, value = below(name, "f"), _within(value, ["f"]) or value
        is_whole = not _within(value, ["f"]) and getattr(value, "kind", None) != "float"
        scaling, step = await self._scaling(role, point, is_whole and isinstance(value, StructureType))
        stated = {} if is_whole else await self._configuration(point)
        counts = Scaling(stated.get("sVC$scaleFactor") or 1.0, stated.get("sVC$offset", 0.0))
        return Target(name, value, scaling, abs(scaling.gain) * max(step, is_whole), control, counts)

    async def texts(self, reference: str, parts: Sequence[str]) -> list[str]:
        name, _ = self._name(reference, "DC")
        values = await self._session.read([below(name, part) for part in parts])
        return [text for each in values if isinstance(text := getattr(each, "value", None), str) and text]

    async def _scaling(self, role: str, point: Point, is_counted: bool) -> tuple[Scaling, float]:
        """With the step that the device states, in its own counts."""
        stated = await self._configuration(point)
        step = abs(stated.get("stepSize$i" if is_counted else "stepSize$f", 0.0))
        if scaling := Scaling.stated_in(point):
            return scaling, step
        unit, multiplier = (int(stated.get(f"units${part}", 0)) for part in ("SIUnit", "multiplier"))
        try:
            scaling = scaling_of(role, point.ref, self._device, unit, multiplier)
        except ValueError as error:
            raise DeviceError(
                f"{self._session.place}: {self.absolute(point.ref)} {error}. "
                f"Name another object as points.{role}, or give it a scale."
            ) from None
        if is_counted and (factor := stated.get("sVC$scaleFactor")):
            giving_gain = scaling.giving_gain and scaling.giving_gain * factor
            scaling = Scaling(scaling.gain * factor, scaling.gain * stated.get("sVC$offset", 0), giving_gain)
        return scaling, step

    async def _configuration(self, point: Point) -> dict[str, float]:
        name, kind = await self._object(point, "CF")
        if kind is None:
            return {}
        if name not in self._configurations:
            (self._configurations[name],) = await self._session.read([name])
        if not isinstance(value := self._configurations[name], StructureData):  # a unit must not be guessed
            raise DeviceError(
                f"{self._session.place}: cannot read the units of {reference_of(name)}. Check the device."
            )
        numbers = {
            leaf.item[len(name.item) + 1 :]: number_in(each) for leaf, each in split(name, kind, value)
        }
        return {key: number for key, number in numbers.items() if number is not None}

    async def _object(self, point: Point, constraint: str) -> tuple[ObjectName, MmsType | None]:
        name, node = self._name(point.ref, constraint)
        if node not in self._nodes:
            self._nodes[node] = await self._session.type_of(node)
        return name, _within(self._nodes[node], name.item.split("$")[1:])

    def _name(self, reference: str, constraint: str) -> tuple[ObjectName, ObjectName]:
        """Of the object, and of its logical node."""
        domain, _, rest = self.absolute(reference).partition("/")
        node, *path = rest.split(".")
        return ObjectName("$".join([node, constraint, *path]), domain), ObjectName(node, domain)


def _within(kind: MmsType | None, path: Sequence[str]) -> MmsType | None:
    for part in path:
        kind = kind.component(part) if isinstance(kind, StructureType) else None
    return kind
