"""One plant device as the data objects that its link names."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime

from open61850.data import IECData, StructureData
from open61850.mms.pdu import ObjectName
from open61850.server.control import ADD_CAUSE_INCONSISTENT_PARAMETERS, Command
from open61850.server.model import ACCESS_OBJECT_ACCESS_DENIED, ACCESS_OBJECT_VALUE_INVALID

from edge.adapters.iec61850 import scl
from edge.adapters.iec61850.objects import number_in
from edge.adapters.iec61850.session import reference_of
from edge.adapters.iec61850.units import MOD_ON, is_switch, scaling_of, usual_unit
from edge.adapters.scaling import Scaling
from edge.adapters.signals import FLAGS, POINTS
from edge.devices.links_points import Point
from hil.emulators.commands import point_values
from hil.plant import PlantDevice

GOOD, INVALID = 0, 1 << 11  # of a quality's 13 bits
_LARGEST = 3e38  # of a float
_VALUES = {
    "MV": "mag.f[MX]",
    "CMV": "cVal.mag.f[MX]",
    "SPS": "stVal[ST]",
    "ENC": "stVal[ST]",
    "APC": "mxVal.f[MX]",
    "ASG": "setMag.f[SP]",
    "ING": "setVal[SP]",
}


def _class_of(role: str, reference: str) -> scl.DataClass:
    if role in POINTS:
        return scl.SPS if role in FLAGS else scl.CMV if reference.count(".") > 1 else scl.MV
    return {"setpoint": scl.APC, "enable": scl.ENC, "timer": scl.ING, "fallback": scl.ASG}[
        role.removeprefix("kvar_")
    ]


class LogicalDevice:
    """A setpoint acts while its mode is on. A timer ends in the fallback, or else turns the mode off."""

    def __init__(
        self, device: PlantDevice, points: Mapping[str, Point], name: str, report: str, control_model: int
    ) -> None:
        def absolute(reference: str) -> str:
            return reference if "/" in reference else f"{name}/{reference}"

        self._device = device
        self._references = {role: absolute(point.ref) for role, point in points.items()}
        self._roles = {reference: role for role, reference in self._references.items()}
        self._classes = {role: _class_of(role, point.ref) for role, point in points.items()}
        self._scalings = {
            role: Scaling.stated_in(point) or scaling_of(role, point.ref, device.spec)
            for role, point in points.items()
        }
        objects = {f"{name}/LLN0.Beh": scl.ENS, f"{name}/LPHD1.PhyNam": scl.DPL}
        objects |= {reference: self._classes[role] for reference, role in self._roles.items()}
        measured = [
            (self._references[role], "ST" if role in FLAGS else "MX") for role in points if role in POINTS
        ]
        self.model = scl.build_model(objects, {absolute(report): measured})
        self.model.set(f"{name}/LLN0.Beh.stVal[ST]", MOD_ON)
        self.model.set(f"{name}/LPHD1.PhyNam.vendor[DC]", "edgewatt")
        self.model.set(f"{name}/LPHD1.PhyNam.model[DC]", f"emulated {device.spec.kind}")
        self._held = {role: 0.0 for role in points if role not in POINTS}  # in our units
        if "fallback" in points:
            self._held["fallback"] = -getattr(device.spec, "rated_kw", 0.0)
        for role, point in points.items():
            self._configure(role, point, control_model)
        self.publish()

    def publish(self) -> None:
        if self._device.order_kw is None and not self._device.deaf and "enable" in self._held:
            self._held["enable"] = 0.0
        with self.model.batch():
            for role, value in (point_values(self._device) | self._held).items():
                if role in self._references:
                    self._show(role, value)

    def operate(self, command: Command) -> int | None:
        role = self._roles[reference_of(ObjectName(command.object_item, command.domain))]
        return None if self._take(role, command.ctl_val) else ADD_CAUSE_INCONSISTENT_PARAMETERS

    def write(self, name: ObjectName, value: IECData) -> int | None:
        role = self._roles.get(reference_of(name).partition(".set")[0])
        if role is None or "$SP$" not in name.item:
            return ACCESS_OBJECT_ACCESS_DENIED
        return None if self._take(role, value) else ACCESS_OBJECT_VALUE_INVALID

    def _configure(self, role: str, point: Point, control_model: int) -> None:
        reference = self._references[role]
        if self._classes[role] in (scl.APC, scl.ENC):
            self.model.set(f"{reference}.ctlModel[CF]", control_model)
        if not is_switch(role) and point.scale is None and not reference.endswith("Pct"):
            self.model.set(f"{reference}.units.SIUnit[CF]", usual_unit(role))
        if role == "setpoint":
            step = self._device.traits.resolution_kw / abs(self._scalings[role].gain)
            self.model.set(f"{reference}.stepSize.f[CF]", step)

    def _show(self, role: str, value: float | None) -> None:
        reference, leaf = self._references[role], _VALUES[self._classes[role].name]
        number = math.nan if value is None else self._scalings[role].theirs(value)
        is_good, constraint = abs(number) < _LARGEST, leaf[-4:]
        shown: dict[str, object] = {leaf: number if ".f[" in leaf else round(number)} if is_good else {}
        if constraint != "[SP]":
            shown[f"q{constraint}"] = GOOD if is_good else INVALID
            shown[f"t{constraint}"] = datetime.fromtimestamp(self._device.time % 2**32, UTC)
        for part, each in shown.items():
            self.model.set(f"{reference}.{part}", each)

    def _take(self, role: str, data: IECData) -> bool:
        while isinstance(data, StructureData):
            data = data.members[0]
        if (number := number_in(data)) is None:
            return False
        value, before = self._scalings[role].ours(number), self._held[role]
        if (role.endswith("enable") and value not in (0, 1)) or (role.endswith("timer") and value < 0):
            return False
        self._held[role] = value
        self._show(role, value)
        is_on = self._held.get("enable", 1.0) == 1
        if role == "enable" and not is_on:
            self._device.command(None)
        elif is_on and (role == "setpoint" or (role == "enable" and value != before)):
            self._command(self._held.get("timer"))
        elif is_on and (role == "kvar_setpoint" or (role == "kvar_enable" and value != before)):
            left_s = self._device.expires_at - self._device.time
            self._command(left_s if math.isfinite(left_s) else None)
        return True

    def _command(self, lease_s: float | None) -> None:
        held = self._held
        kvar = held.get("kvar_setpoint") if held.get("kvar_enable", 1.0) else None
        self._device.command(held["setpoint"], lease_s, held.get("fallback"), kvar=kvar)
