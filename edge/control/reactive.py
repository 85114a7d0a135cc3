"""Cancels the load's reactive power, with what the inverters' ratings leave beside their real power."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from edge.control.pace import Pace
from edge.devices import Reading, Setpoint
from edge.devices.base import Inverting
from edge.site.schema import Site


class Reactive:
    def __init__(self, site: Site, pace: Pace) -> None:
        self.load_kvar: float | None = None
        self._site = site
        self._pace = pace
        inverting = {
            n: each for n, each in site.powered.items() if isinstance(each, Inverting) and each.max_kva
        }
        self._inverting = inverting if site.grid.reactive_price_per_kvarh else {}
        self._last_kvar: dict[str, float] = {}

    def observe(self, readings: Mapping[str, Reading]) -> None:
        if not self._inverting or (meter_kvar := readings[self._site.meter[0]].kvar) is None:
            self.load_kvar = None
            return
        given = (readings[name].kvar if name in readings else 0.0 for name in self._inverting)
        ordered = (self._last_kvar.get(name, 0.0) for name in self._inverting)
        kvar = meter_kvar - sum(
            order if own is None else own for own, order in zip(given, ordered, strict=True)
        )
        # Slow enough that a late meter cannot make it swing.
        weight = -math.expm1(-self._pace.cycle_s / (3 * self._pace.lag_s)) if self._pace.lag_s else 1.0
        self.load_kvar = kvar if self.load_kvar is None else self.load_kvar + (kvar - self.load_kvar) * weight

    def add_to(
        self,
        setpoints: dict[str, Setpoint],
        available_kw: Mapping[str, float],
        leased_kva: Mapping[str, complex],
        may_write: Callable[[str], bool],
    ) -> None:
        """`available_kw` is what each PV inverter can give: its cap may lie above that."""
        leased = {name: self._site.powered[name] for name in leased_kva}
        spare_kvar = {
            name: device.spare_kvar(min(abs(setpoints[name].kw or 0.0), available_kw.get(name, math.inf)))
            for name, device in (self._inverting | leased).items()
            if isinstance(device, Inverting)
            and device.max_kva
            and name in setpoints
            and setpoints[name].kw is not None
        }
        ordered_kvar = {
            name: min(max(leased_kva[name].imag, -spare_kvar[name]), spare_kvar[name])
            for name in leased.keys() & spare_kvar.keys()
        }
        total_kvar = sum(kvar for name, kvar in spare_kvar.items() if name not in ordered_kvar)
        share = min(max(-(self.load_kvar or 0.0) / total_kvar, -1.0), 1.0) if total_kvar else 0.0
        last, self._last_kvar = self._last_kvar, {}
        for name, most_kvar in spare_kvar.items():
            if name in ordered_kvar:
                kvar, band = ordered_kvar[name], 0.0
            else:
                kvar = share * most_kvar
                band = self._site.control.dead_band * (self._inverting[name].max_kva or 0.0)
            still_fits = name in last and abs(last[name]) <= most_kvar
            if still_fits and (abs(kvar - last[name]) < band or not may_write(name)):
                kvar = last[name]
            self._last_kvar[name] = kvar
            setpoints[name] = replace(setpoints[name], kvar=kvar)
