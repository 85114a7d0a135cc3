"""What a SunSpec device does: it shows the plant's report in registers, and turns writes into orders."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from edge.adapters.signals import role_of
from edge.devices import Meter, Pv
from edge.errors import InputError
from hil.emulators.modbus.requests import ILLEGAL_ADDRESS, ILLEGAL_VALUE
from hil.emulators.sunspec.reactive import Reactive
from hil.emulators.sunspec.registers import Registers
from hil.plant import PlantDevice

Family = Literal["700", "100", "float"]

MODELS: Mapping[Family, Mapping[str, tuple[int, ...]]] = {
    "700": {"battery": (701, 713, 702, 704), "pv": (701, 122, 702, 704), "meter": (203,)},
    "100": {"battery": (103, 124, 802), "pv": (103, 122, 121, 123), "meter": (203,)},
    "float": {"battery": (113, 124, 802), "pv": (113, 122, 121, 123), "meter": (213,)},
}
_GENERATOR_MODELS = (701, 702, 704)  # the older families have no setpoint

_BANK_VOLTS, _PHASE_VOLTS = 500, 230


class _Function(NamedTuple):
    model: int
    enable: str
    timer: str
    values: tuple[str, ...]
    reverts: Mapping[str, str]  # where each point's value after the timer comes from


_SETPOINT = _Function(
    704,
    "WSetEna",
    "WSetRvrtTms",
    ("WSet", "WSetPct", "WSetMod"),
    {"WSetEna": "WSetEnaRvrt", "WSet": "WSetRvrt", "WSetPct": "WSetPctRvrt"},
)
_LIMIT = _Function(
    704,
    "WMaxLimPctEna",
    "WMaxLimPctRvrtTms",
    ("WMaxLimPct",),
    {"WMaxLimPctEna": "WMaxLimPctEnaRvrt", "WMaxLimPct": "WMaxLimPctRvrt"},
)
_OLD_LIMIT = _Function(123, "WMaxLim_Ena", "WMaxLimPct_RvrtTms", ("WMaxLimPct",), {})
_RATES = _Function(124, "StorCtl_Mod", "InOutWRte_RvrtTms", ("OutWRte", "InWRte", "ChaGriSet"), {})


class SunSpecDevice:
    def __init__(self, device: PlantDevice, family: Family) -> None:
        self._device = device
        spec = device.spec
        models = _GENERATOR_MODELS if spec.kind == "generator" else MODELS[family].get(role_of(spec.kind))
        if models is None:
            raise InputError(f"{device.name}: SunSpec has no model for a {spec.kind}. Use modbus.")
        has_reactive = bool(getattr(spec, "max_kva", None))
        if has_reactive and 124 in models:
            models = (*models, 123)
        self.registers = Registers((1, *models))
        self._reactive: Reactive | None = None
        self.registers.set(1, Mn="edgewatt", Md=f"emulated {spec.kind}", SN=device.name)
        self._function: _Function | None = None
        if not isinstance(spec, Meter):
            functions = (_LIMIT, _OLD_LIMIT) if isinstance(spec, Pv) else (_SETPOINT, _RATES)
            self._function = next(each for each in functions if each.model in self.registers)
            self._set_up(self._function, spec.rated_kw)
            if has_reactive:
                self._reactive = Reactive(self.registers, self._full_w)
        self._last_order: tuple[object, ...] = ()
        self._left_as = (device.order_kw, device.expires_at)
        self.publish()

    def _set_up(self, function: _Function, rated_kw: float) -> None:
        """SunSpec states a step only as a power of ten, of watts or of the maximum.

        For any other resolution, the maximum is raised until a percentage of it makes that step.
        """
        registers, traits = self.registers, self._device.traits
        step_w = traits.resolution_kw * 1000
        full_w, exponent = max(rated_kw * 1000, 1), -2
        if step_w >= full_w / 10_000:
            exponent = min(math.floor(math.log10(100 * step_w / full_w) + 1e-9), 2)
            full_w = step_w * 100 / 10.0**exponent
        self._full_w = full_w
        raws: dict[str, float | None] = {function.enable: 0}
        whole = 100 / 10.0**exponent
        if function is _RATES:
            raws |= {"OutWRte": whole, "InWRte": whole, "ChaGriSet": 0, "InOutWRte_SF": exponent}
        elif function is _SETPOINT:
            raws |= {"WSetMod": 0, "WSetPct": 0, "WSetPct_SF": exponent}
            digits = math.log10(step_w or 1)
            if math.isclose(digits, round(digits), abs_tol=1e-9):
                raws |= {"WSet": 0, "WSet_SF": round(digits)}
        else:
            raws |= {"WMaxLimPct": whole, "WMaxLimPct_SF": exponent}
        if traits.has_timer:
            raws |= {revert: raws.get(name) for name, revert in function.reverts.items()} | {
                function.timer: 0
            }
        registers.set(function.model, **raws)
        registers.measure(121, WMax=full_w)
        registers.measure(124, WChaMax=full_w)

    def publish(self) -> None:
        registers, report = self.registers, self._device.report
        self._last_order = ()
        watts, var = _scaled(report.kw, 1000), _scaled(report.kvar, 1000)
        if self._function is None:
            self._publish_meter(watts, var)
            return
        registers.measure(701, Var=_scaled(var, -1))
        for model in (103, 113):
            registers.measure(model, VAr=_scaled(var, -1))
        feed_w = _scaled(watts, -1)
        for model in (701, 103, 113):
            registers.measure(model, W=feed_w)
        registers.set(701, ACType=2, St=1, ConnSt=1, InvSt=1 if report.asleep else 3)
        for model in (103, 113):
            registers.set(model, St=2 if report.asleep else 4)
        registers.measure(122, WAval=_scaled(report.available_kw, 1000))
        charge_w, discharge_w = _scaled(report.max_charge_kw, 1000), _scaled(report.max_discharge_kw, 1000)
        full_w = self._full_w
        registers.measure(702, WMaxRtg=full_w, WMax=full_w, WChaRteMax=charge_w, WDisChaRteMax=discharge_w)
        percent = _scaled(report.soc, 100)
        registers.measure(713, SoC=percent)
        registers.measure(124, ChaState=percent)
        if 802 in registers:
            registers.measure(802, SoC=percent)
            registers.measure(802, W=feed_w)
            registers.measure(802, V=_BANK_VOLTS)
            amperes = [_scaled(limit, 1 / _BANK_VOLTS) for limit in (charge_w, discharge_w)]
            registers.measure(802, AChaMax=amperes[0], ADisChaMax=amperes[1])

    def _publish_meter(self, watts: float | None, var: float | None) -> None:
        """Currents have no sign, as in most meters: the powers of the phases give their direction."""
        phases = dict(zip("ABC", self._device.report.currents_a or (None,) * 3, strict=True))
        powers = {f"Wph{name}": _scaled(amperes, _PHASE_VOLTS) for name, amperes in phases.items()}
        sizes = {f"Aph{name}": amperes and abs(amperes) for name, amperes in phases.items()}
        for model in (203, 213):
            for values in ({"W": watts} | powers, {"VAR": var}, sizes):
                self.registers.measure(model, **values)

    def read(self, table: str, address: int, count: int) -> Sequence[int] | None:
        self._follow_reversion()
        return self.registers.read(address, count) if table == "holding" else None

    def write(self, table: str, address: int, words: Sequence[int]) -> int | None:
        """Returns the Modbus exception, if any. Writing a value or the enable point restarts the timer."""
        self._follow_reversion()
        function, raws = self._function, self.registers.parse_write(address, words)
        if function is None or raws is None or table != "holding":
            return ILLEGAL_ADDRESS
        if self._reactive and self._reactive.write(raws):
            if not self._device.deaf:
                self._device.order_kvar = self._reactive.kvar
            return None
        names = {name for _, name in raws}
        controls = {function.enable, function.timer, *function.values, *function.reverts.values()}
        if not names <= controls:
            return ILLEGAL_ADDRESS
        if not all(raw is not None and self._allows(function, name, raw) for (_, name), raw in raws.items()):
            return ILLEGAL_VALUE
        self.registers.set(function.model, **{name: raw for (_, name), raw in raws.items()})
        enabled = self.registers.raw(function.model, function.enable)
        if function.enable in names or (enabled and not names.isdisjoint(function.values)):
            self._command(function)
        return None

    def _allows(self, function: _Function, name: str, raw: float) -> bool:
        if "Ena" in name or name in ("WSetMod", "ChaGriSet", "StorCtl_Mod"):
            return raw <= (3 if name == "StorCtl_Mod" else 1)
        if name == function.timer or name in ("WSet", "WSetRvrt"):
            return True
        return abs(raw) * self.registers.step(function.model, name) <= 100 + 1e-9

    def _command(self, function: _Function) -> None:
        registers, device = self.registers, self._device
        kw = self._order_kw(function, {})
        lease_s = registers.value(function.model, function.timer) if kw is not None else 0
        has_revert = function.reverts and device.traits.has_timer
        order = (kw, lease_s or None, self._order_kw(function, function.reverts) if has_revert else None)
        # A value and then its enable point are one order, not two.
        if (*order, device.time) != self._last_order:
            self._last_order = (*order, device.time)
            device.command(*order, kvar=self._reactive.kvar if self._reactive else None)
        self._left_as = (device.order_kw, device.expires_at)

    def _order_kw(self, function: _Function, instead: Mapping[str, str]) -> float | None:
        def value(name: str) -> float:
            return self.registers.value(function.model, instead.get(name, name))

        mode, percent_kw = int(value(function.enable)), self._full_w / 100_000
        if not mode:
            return None
        if function is _RATES:
            # The rates bound what the battery would do by itself, which is nothing.
            highest = value("InWRte") if mode & 1 else 100
            lowest = -value("OutWRte") if mode & 2 else -100
            return min(max(0.0, lowest), highest, 100 if value("ChaGriSet") else 0) * percent_kw
        if function is _SETPOINT:
            return 0.0 - (value("WSet") / 1000 if value("WSetMod") else value("WSetPct") * percent_kw)
        return 0.0 - value("WMaxLimPct") * percent_kw

    def _follow_reversion(self) -> None:
        """Where the plant has left our last order, its timer ran out or it lost power."""
        function, device = self._function, self._device
        if function and (device.order_kw, device.expires_at) != self._left_as:
            self._left_as, self._last_order = (device.order_kw, device.expires_at), ()
            raws = {name: self.registers.raw(function.model, each) for name, each in function.reverts.items()}
            implemented = {name: raw for name, raw in raws.items() if raw is not None}
            self.registers.set(function.model, **({function.enable: 0} | implemented))
            if self._reactive:
                self._reactive.disable()


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None or not math.isfinite(value) else value * factor
