"""Devices as they really behave: they ramp, round, lag, time out and protect themselves."""

import math
import random
from collections import deque
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from edge.devices import Battery, Device, Meter, Pv, Reading
from edge.fields import Duration, Kw, Spec


class Traits(Spec):
    """How a device departs from the ideal one, which is the default."""

    ramp_kw_per_s: Annotated[Kw, Field(gt=0)] | None = None
    delay: Duration = 0.0  # of its measurements
    noise_kw: Kw = 0.0  # the standard deviation of its measured power
    resolution_kw: Kw = 0.0  # of its setpoint
    has_timer: bool = True
    sleeps_at_night: bool = False  # PV
    reports_available: bool = False  # PV, or a curtailable load


class PlantDevice:
    """An emulator calls `command` and reads `report`. The plant does the rest."""

    def __init__(self, name: str, spec: Device, traits: Traits, seed: int) -> None:
        self.name = name
        self.spec = spec
        self.traits = traits
        self.kw = 0.0  # the truth
        self.report = Reading()  # what its own sensors say
        self.order_kw: float | None = None  # None is its own mode: an idle battery, uncapped PV
        self.order_phases: int | None = None
        self.order_kvar: float | None = None
        self.expires_at = math.inf
        self.orders_taken = 0
        self.orders_changed = 0  # a renewal is no change
        self.real = False  # its power comes from `mirror`, not from physics
        self.frozen = False  # fault: its report stops changing
        self.deaf = False  # fault: it accepts orders and ignores them
        self.scale_error = 1.0  # fault: its measured power is off by this factor
        self.time = 0.0
        self._revert_kw: float | None = None
        self._reports: deque[tuple[float, Reading]] = deque()
        self._random = random.Random(f"{seed} {name}")

    def command(
        self,
        kw: float | None,
        lease_s: float | None = None,
        revert_kw: float | None = None,
        *,
        phases: int | None = None,
        kvar: float | None = None,
    ) -> None:
        """Take an order. With a lease, it gives way to `revert_kw` unless it is renewed in time."""
        self.orders_taken += 1
        if kw is not None and self.traits.resolution_kw:
            kw = math.trunc(kw / self.traits.resolution_kw * (1 + 1e-9)) * self.traits.resolution_kw
        self.orders_changed += kw != self.order_kw
        if not self.deaf:
            self.order_kw, self.order_phases, self.order_kvar = kw, phases, kvar
        self._revert_kw = revert_kw
        self.expires_at = self.time + lease_s if lease_s and self.traits.has_timer else math.inf

    def mirror(self, reading: Reading) -> None:
        self.kw = reading.kw or 0.0

    def power_cycle(self) -> None:
        """It forgets its order, and comes up in the state that it was last told to revert to."""
        self.order_kw, self.expires_at = self._revert_kw, math.inf
        self.order_phases = self.order_kvar = None

    def run_timer(self, time: float) -> None:
        self.time = time
        if time >= self.expires_at:
            self.power_cycle()

    def sense(self) -> None:
        reading = self._true_reading()
        if getattr(self.spec, "max_kva", None):
            reading = replace(reading, kvar=self.kvar)
        if reading.kw is not None and (self.traits.noise_kw or self.scale_error != 1):
            measured_kw = reading.kw * self.scale_error + self._random.gauss(0, self.traits.noise_kw)
            reading = replace(reading, kw=measured_kw)
        self._reports.append((self.time, reading))
        while len(self._reports) > 1 and self._reports[1][0] <= self.time - self.traits.delay + 1e-6:
            self._reports.popleft()
        if not self.frozen:
            self.report = self._reports[0][1]

    @property
    def kvar(self) -> float:
        """Real power comes first."""
        most_kvar = math.sqrt(max((getattr(self.spec, "max_kva", None) or 0.0) ** 2 - self.kw**2, 0.0))
        return min(max(self.order_kvar or 0.0, -most_kvar), most_kvar)

    def respond(self, seconds: float) -> None:
        """Settle on the power for that long."""

    def store(self, seconds: float) -> None:
        """Let that power act."""

    def amps_per_kw(self, voltage_v: float) -> dict[str, float]:
        phases = getattr(self.spec, "phases", ())
        return {phase: 1000 / voltage_v / len(phases) for phase in phases}

    def _true_reading(self) -> Reading:
        return Reading(self.kw)

    def _ramped(self, present: float, target: float, seconds: float) -> float:
        if self.traits.ramp_kw_per_s is None:
            return target
        reach = self.traits.ramp_kw_per_s * seconds
        return min(max(target, present - reach), present + reach)


class PlantMeter(PlantDevice):
    spec: Meter
    grid_kvar: float | None = None
    currents_a: tuple[float, float, float] | None = None
    islanded = False
    import_limit_kw: float | None = None  # the grid operator's dimming order

    def _true_reading(self) -> Reading:
        return Reading(
            self.kw,
            kvar=self.grid_kvar,
            currents_a=self.currents_a,
            islanded=self.islanded,
            import_limit_kw=self.import_limit_kw,
        )


class PlantBattery(PlantDevice):
    """It protects itself only at empty and full: keeping `soc_min` and `soc_max` is the controller's job."""

    spec: Battery

    def __init__(self, name: str, spec: Battery, traits: Traits, seed: int) -> None:
        super().__init__(name, spec, traits, seed)
        self.stored_kwh = spec.soc_initial * spec.capacity_kwh
        self.max_charge_kw = spec.max_charge_kw  # its live limits
        self.max_discharge_kw = spec.max_discharge_kw
        self._leak_per_s = -math.log1p(-spec.self_discharge_per_day) / 86400

    @property
    def soc(self) -> float:
        return self.stored_kwh / self.spec.capacity_kwh

    def reach_kw(self, seconds: float, soc_min: float = 0.0, soc_max: float = 1.0) -> tuple[float, float]:
        """The lowest and highest power that it can hold that long between two states of charge."""
        kept_kwh = self.stored_kwh * math.exp(-self._leak_per_s * seconds)
        usable_kwh = max(kept_kwh - soc_min * self.spec.capacity_kwh, 0.0) * self.spec.discharge_efficiency
        room_kwh = max(soc_max * self.spec.capacity_kwh - kept_kwh, 0.0) / self.spec.charge_efficiency
        return (
            -min(self.max_discharge_kw, usable_kwh * 3600 / seconds),
            min(self.max_charge_kw, room_kwh * 3600 / seconds),
        )

    def mirror(self, reading: Reading) -> None:
        super().mirror(reading)
        if reading.soc is not None:
            self.stored_kwh = reading.soc * self.spec.capacity_kwh

    def respond(self, seconds: float) -> None:
        lowest, highest = self.reach_kw(seconds)
        self.kw = min(max(self._ramped(self.kw, self.order_kw or 0.0, seconds), lowest), highest)

    def store(self, seconds: float) -> None:
        ac_kwh = self.kw * seconds / 3600
        self.stored_kwh *= math.exp(-self._leak_per_s * seconds)
        self.stored_kwh += max(ac_kwh, 0) * self.spec.charge_efficiency
        self.stored_kwh += min(ac_kwh, 0) / self.spec.discharge_efficiency

    def _true_reading(self) -> Reading:
        return Reading(self.kw, self.soc, self.max_charge_kw, self.max_discharge_kw)


class PlantPv(PlantDevice):
    spec: Pv

    def __init__(self, name: str, spec: Pv, traits: Traits, seed: int) -> None:
        super().__init__(name, spec, traits, seed)
        self.available_kw = 0.0
        self._cap_kw = math.inf

    def mirror(self, reading: Reading) -> None:
        super().mirror(reading)
        self.available_kw = max(-self.kw, reading.available_kw or 0.0)

    def respond(self, seconds: float) -> None:
        """A cap takes time to act. The sun does not wait."""
        if self.order_kw is None or not self.spec.curtailable:
            self._cap_kw = math.inf
        else:
            cap_kw = max(-self.order_kw, 0.0)
            present_kw = min(self._cap_kw, max(self.available_kw, cap_kw))
            self._cap_kw = self._ramped(present_kw, cap_kw, seconds)
        self.shine(self.available_kw)

    def shine(self, available_kw: float) -> None:
        self.available_kw = available_kw
        self.kw = -min(available_kw, self._cap_kw)

    def _true_reading(self) -> Reading:
        if self.traits.sleeps_at_night and not self.available_kw:
            return Reading(0.0, asleep=True)
        return Reading(self.kw, available_kw=self.available_kw if self.traits.reports_available else None)
