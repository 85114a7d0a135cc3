"""Current limits: each phase of the connection, and of each panel."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

from edge.devices import Charger
from edge.devices.base import PHASES, Phase
from edge.site.schema import Site


@dataclass(frozen=True, slots=True)
class Circuit:
    panel: str | None  # None is the connection
    phase: Phase
    limit_a: float
    other_a: float  # what no trusted device accounts for

    @property
    def label(self) -> str:
        return f"current limit of {self.phase}" + (f" in {self.panel}" if self.panel else "")

    def amps_per_kw(self, site: Site, name: str, phases: int | None = None) -> float:
        device = site.powered[name]
        used = device.phases[:phases]
        if self.phase not in used or self.panel not in (None, device.panel):
            return 0.0
        return 1000 / len(used) / (device.voltage_v if isinstance(device, Charger) else site.grid.voltage_v)


class CircuitWatch:
    """The load is taken to be even over the phases, but for the imbalance that the meter's currents show."""

    def __init__(self, site: Site, lag_cycles: int, kept: float) -> None:
        self._site = site
        self._kept = kept
        self._imbalance_a = [0.0, 0.0, 0.0]
        self._devices_a: deque[list[float]] = deque(maxlen=2 * lag_cycles + 1)
        self._mains = [Circuit(None, phase, 0.0, 0.0) for phase in PHASES]

    def circuits(
        self,
        load_kw: float,
        meter_a: tuple[float, float, float] | None,
        powers: Mapping[str, tuple[float, int | None]],
        unseen_kw: Mapping[str, float],
    ) -> list[Circuit]:
        """`powers` has each trusted device's power and phases; `unseen_kw`, the most that others take."""
        site, found = self._site, []
        if site.grid.max_current_a:
            if meter_a:
                self._follow_imbalance(meter_a, powers)
            even_a = 1000 * load_kw / 3 / site.grid.voltage_v
            for phase, extra_a in zip(PHASES, self._imbalance_a, strict=True):
                found.append(Circuit(None, phase, self._kept * site.grid.max_current_a, even_a + extra_a))
        for name, panel in site.panels.items():
            for phase in PHASES:
                bare = Circuit(name, phase, 0.0, 0.0)
                unseen_a = sum(kw * bare.amps_per_kw(site, device) for device, kw in unseen_kw.items())
                found.append(Circuit(name, phase, panel.max_current_a, panel.other_current_a + unseen_a))
        return found

    def _follow_imbalance(
        self, meter_a: tuple[float, ...], powers: Mapping[str, tuple[float, int | None]]
    ) -> None:
        """As with the load, it moves only as far as every possible lag of the meter agrees."""
        self._devices_a.append(
            [
                sum(kw * main.amps_per_kw(self._site, name, phases) for name, (kw, phases) in powers.items())
                for main in self._mains
            ]
        )
        rests = [[meter - own for meter, own in zip(meter_a, each, strict=True)] for each in self._devices_a]
        for index, known_a in enumerate(self._imbalance_a):
            possible_a = [rest[index] - sum(rest) / 3 for rest in rests]
            self._imbalance_a[index] = min(max(known_a, min(possible_a)), max(possible_a))
