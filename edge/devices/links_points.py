"""Links that name a device's own objects, one for each value: IEC 61850 and BACnet."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from edge.devices.links_base import BaseLink, Host
from edge.fields import FieldError, Port, Spec, shown

UNUSED = "none"  # as a point's `ref`, it turns a default off
BACNET_PORT = 47808
ANY_INSTANCE = 4194303

_METER = ("kw", "kvar", "l1_a", "l2_a", "l3_a", "l1_kw", "l2_kw", "l3_kw", "islanded", "import_limit_kw")
_MEASURED = {"kw": "MMXU1.TotW", "kvar": "MMXU1.TotVAr"}
_POWER_SET = {"setpoint": "DWGC1.WSpt", "enable": "DWGC1.Mod", "timer": "DWGC1.RvrtTms"}
_REACTIVE_SET = {
    "kvar_setpoint": "DVAR1.VArTgtSpt",
    "kvar_enable": "DVAR1.Mod",
    "kvar_timer": "DVAR1.RvrtTms",
}
_STORED = {"soc": "DSTO1.UseSocPct", "max_charge_kw": "DSTO1.AvlChaW", "max_discharge_kw": "DSTO1.AvlDschW"}
_CAPPED = {
    **_MEASURED,
    "available_kw": UNUSED,
    "asleep": UNUSED,
    "setpoint": "DWMX1.WMaxSpt",
    "enable": "DWMX1.Mod",
    "timer": "DWMX1.WMaxFto",
    "fallback": "DWMX1.WMaxSet",
    **_REACTIVE_SET,
}
_CURRENTS = {"l1_a": "MMXU1.A.phsA", "l2_a": "MMXU1.A.phsB", "l3_a": "MMXU1.A.phsC"}
_PHASE_POWERS = {"l1_kw": "MMXU1.W.phsA", "l2_kw": "MMXU1.W.phsB", "l3_kw": "MMXU1.W.phsC"}
_LOAD = dict.fromkeys(("kw", "available_kw", "setpoint"), UNUSED)

_BACNET_TYPES = {
    "ai": "analog-input",
    "ao": "analog-output",
    "av": "analog-value",
    "bi": "binary-input",
    "bo": "binary-output",
    "bv": "binary-value",
    "msi": "multi-state-input",
    "mso": "multi-state-output",
    "msv": "multi-state-value",
}
_NAME = r"[A-Za-z0-9_]{1,64}"


class Point(Spec):
    """With `scale`, our value is the device's times that, plus `offset`, whatever unit the device states."""

    ref: str
    scale: Annotated[float, Field(ge=-1e9, le=1e9, strict=True)] | None = None
    offset: Annotated[float, Field(ge=-1e9, le=1e9, strict=True)] = 0.0

    @model_validator(mode="after")
    def _can_be_undone(self) -> Self:
        if self.scale is not None and abs(self.scale) < 1e-12:
            raise FieldError("is 0. Give what one count is worth in our unit, with our sign", "scale")
        if self.offset and self.scale is None:
            raise FieldError("has no effect alone. Add scale", "offset")
        return self


def _reference_alone(value: Any) -> Any:
    if not isinstance(value, str | dict | Point):
        raise ValueError(f"{shown(value)} is not a point. Write an object, none, or {{ref: NAME, scale: 1}}")
    return {"ref": value} if isinstance(value, str) else value


class PointLink(BaseLink):
    title: ClassVar[str]
    defaults: ClassVar[Mapping[str, Mapping[str, str]]]  # for each kind that it serves, all of its points

    host: Host
    points: dict[str, Annotated[Point, BeforeValidator(_reference_alone)]] = Field(default_factory=dict)

    def __hash__(self) -> int:
        return hash((self.host, *self.points.items()))

    def points_of(self, kind: str) -> dict[str, Point]:
        points = {name: Point(ref=ref) for name, ref in self._defaults_of(kind).items()} | self.points
        return {name: point for name, point in points.items() if point.ref != UNUSED}

    def _defaults_of(self, kind: str) -> Mapping[str, str]:
        return self.defaults[kind]

    def check_kind(self, kind: str) -> None:
        if kind not in self.defaults:
            served = ", ".join(self.defaults)
            raise FieldError(
                f"{self.title} serves no {kind}, only {served}. Use another protocol", "protocol"
            )
        for name in self.points:
            if name not in self.defaults[kind]:
                known = ", ".join(self.defaults[kind])
                raise FieldError(f"is not a point of a {kind}. Use one of {known}", "points", name)
        points = self.points_of(kind)
        if "setpoint" in points and "setpoint_c" in points:
            raise FieldError("setpoint is set too. Keep one of the two", "points", "setpoint_c")
        needed = ["kw"] + ["soc"] * (kind == "battery") + ["temperature_c"] * (kind == "thermostatic_load")
        needed += ["setpoint"] * (kind not in ("meter", "pv", "wind") and "setpoint_c" not in points)
        if missing := [name for name in needed if name not in points]:
            raise FieldError(f"a {kind} needs {' and '.join(missing)}. Name the object for each", "points")


def _matching(pattern: str, problem: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"{shown(text)} is not {problem}")
        return text

    return AfterValidator(check)


_LogicalDevice = Annotated[str, _matching(_NAME, "a logical device. Write its whole name, such as PCS1LD0")]
_Report = Annotated[
    str, _matching(rf"({_NAME}/)?{_NAME}\.{_NAME}", "a report control block. Write one such as LLN0.urcbMeas")
]


class Iec61850Link(PointLink):
    title: ClassVar[str] = "IEC 61850"
    defaults: ClassVar[Mapping[str, Mapping[str, str]]] = {
        "meter": dict.fromkeys(_METER, UNUSED) | _MEASURED | _CURRENTS | _PHASE_POWERS,
        "battery": _MEASURED | _STORED | _POWER_SET | _REACTIVE_SET,
        "pv": _CAPPED,
        "wind": _CAPPED,
        "generator": _MEASURED | _POWER_SET | _REACTIVE_SET,
    }

    protocol: Literal["iec61850"]
    port: Port = 102
    logical_device: _LogicalDevice | None = None  # None where the server has only one
    report: _Report | None = None

    def _defaults_of(self, kind: str) -> Mapping[str, str]:
        """Defaults follow the main point of their node, and lapse if it moves to another class of node.

        Else a setpoint could be taken to have another function's timer.
        """
        defaults = dict(self.defaults[kind])
        for main in self.points.keys() & defaults.keys() & {"kw", "soc", "setpoint", "kvar_setpoint"}:
            usual, moved = (ref.partition(".")[0] for ref in (defaults[main], self.points[main].ref))
            is_alike = moved.rstrip("0123456789").endswith(usual[:4])
            for name, ref in self.defaults[kind].items():
                if ref.startswith(f"{usual}."):
                    defaults[name] = moved + ref.removeprefix(usual) if is_alike else UNUSED
        return defaults

    @model_validator(mode="after")
    def _names_data_objects(self) -> Self:
        for name, point in self.points.items():
            is_object = re.fullmatch(rf"({_NAME}/)?{_NAME}(\.{_NAME}){{1,3}}", point.ref)
            is_attribute = re.search(r"\.(instMag|mag|cVal|mxVal|stVal|setMag|setVal|Oper)(\.|$)", point.ref)
            if point.ref != UNUSED and (is_attribute or not is_object):
                raise FieldError(
                    f"{shown(point.ref)} is not a data object. Write one such as MMXU1.TotW or "
                    "PCS1LD0/MMXU1.TotW, with no attribute such as mag.f",
                    *("points", name),
                )
        return self


def parse_object(text: str) -> tuple[str, int]:
    """A BACnet object's type and instance. Tools differ in how they spell both."""
    match = re.fullmatch(r"([A-Za-z_ -]{2,30}?)[ :,-]{0,2}([0-9]{1,7})", text)
    letters = re.sub(r"[_ -]", "", match[1].lower()) if match else ""
    kinds = _BACNET_TYPES | {kind.replace("-", ""): kind for kind in _BACNET_TYPES.values()}
    if not match or letters not in kinds or int(match[2]) >= ANY_INSTANCE:
        raise ValueError(
            f"{shown(text)} is not an analog, binary or multi-state object. "
            "Write one such as analog-input:1 or BO:3"
        )
    return kinds[letters], int(match[2])


class BacnetLink(PointLink):
    title: ClassVar[str] = "BACnet"
    defaults: ClassVar[Mapping[str, Mapping[str, str]]] = {
        "meter": dict.fromkeys(_METER, UNUSED),
        "curtailable_load": _LOAD,
        "deferrable_load": _LOAD,
        "thermostatic_load": _LOAD | dict.fromkeys(("temperature_c", "setpoint_c"), UNUSED),
    }

    protocol: Literal["bacnet"]
    port: Port = BACNET_PORT
    local_port: Port | None = None  # ours, for a device that answers only to one port
    device: Annotated[int, Field(ge=0, lt=ANY_INSTANCE, strict=True)] | None = None
    network: Annotated[int, Field(ge=1, le=65534, strict=True)] | None = None  # behind the router at `host`
    station: Annotated[int, Field(ge=0, le=254, strict=True)] | None = None  # its MS/TP address there
    priority: Annotated[int, Field(ge=1, le=16, strict=True)] = 12

    @model_validator(mode="after")
    def _can_work(self) -> Self:
        if ":" in self.host:
            raise FieldError("BACnet/IP runs on IPv4. Write such an address, or a name", "host")
        if self.priority in (1, 2, 6):
            purpose = "minimum on and off times" if self.priority == 6 else "life safety"
            raise FieldError(f"{self.priority} is reserved for {purpose}. Use one from 9 to 16", "priority")
        if (self.network is None) != (self.station is None):
            key = "station" if self.network is None else "network"
            raise FieldError("network and station go together. Give both", key)
        for name, point in self.points.items():
            try:
                kind = point.ref if point.ref == UNUSED else parse_object(point.ref)[0]
            except ValueError as error:
                raise FieldError(str(error), "points", name) from None
            if name.startswith("setpoint") and kind.endswith("input"):
                raise FieldError("an input takes no command. Name an output or a value", "points", name)
        return self

    def check_steps(self, steps: int | None) -> None:
        """A load must not be planned at a power that its command cannot ask for."""
        for name, point in self.points.items():
            if not name.startswith("setpoint") or point.ref == UNUSED:
                continue
            kind = parse_object(point.ref)[0]
            if steps != 1 and (name == "setpoint_c" or kind.startswith("binary")):
                raise FieldError(
                    "can only turn the load on or off. Give it `steps: 1`", "link", "points", name
                )
            if steps is None and kind.startswith("multi"):
                problem = "has states. Give the load `steps`, one for each state but off"
                raise FieldError(problem, "link", "points", name)
