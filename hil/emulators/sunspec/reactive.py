"""An emulated inverter's reactive setpoint. It lapses with its real power."""

from collections.abc import Mapping

from hil.emulators.sunspec.registers import Registers

_POINTS = {
    704: {"VarSetEna": 0, "VarSet": 0, "VarSetMod": 4, "VarSetRvrtTms": 0, "VarSet_SF": 0},
    123: {"VArPct_Ena": 0, "VArWMaxPct": 0, "VArPct_Mod": 1, "VArPct_RvrtTms": 0, "VArPct_SF": -2},
}


class Reactive:
    def __init__(self, registers: Registers, full_w: float) -> None:
        self._registers = registers
        self._model = 704 if 704 in registers else 123
        self._enable, self._value, *_ = _POINTS[self._model]
        self._kvar_per_unit = 0.001 if self._model == 704 else full_w / 100_000
        registers.set(self._model, **_POINTS[self._model])

    @property
    def kvar(self) -> float | None:
        if not self._registers.raw(self._model, self._enable):
            return None
        return 0.0 - self._registers.value(self._model, self._value) * self._kvar_per_unit

    def write(self, raws: Mapping[tuple[int, str], float | None]) -> bool:
        """Whether these points are its own."""
        if not all(name in _POINTS[self._model] and raw is not None for (_, name), raw in raws.items()):
            return False
        self._registers.set(self._model, **{name: raw for (_, name), raw in raws.items()})
        return True

    def disable(self) -> None:
        self._registers.set(self._model, **{self._enable: 0})
