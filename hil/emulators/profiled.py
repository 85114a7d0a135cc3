"""A plant device that looks, on any protocol, as a profile says it does."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence

from edge.adapters.profiles.library import load_profile
from edge.adapters.profiles.orders import Orders
from edge.adapters.profiles.places import Place, Point, Raw, Step
from edge.adapters.profiles.schema import LEVELS, SEQUENCES
from edge.adapters.signals import CURRENTS, PHASE_POWERS, as_number, role_of, to_signals
from edge.devices import Charger, Load, Meter, Pv
from edge.errors import InputError
from hil.plant import PlantDevice

SCALE_EXPONENT = 1  # in every register that holds a power of ten
_PHASE_KV = 0.23


class ProfiledDevice:
    def __init__(self, device: PlantDevice, profile_name: str, protocol: str) -> None:
        self.device = device
        self.profile_name = profile_name
        self.profile = load_profile(profile_name)
        role = self.profile.roles.get(role_of(device.spec.kind))
        if role is None or self.profile.protocol != protocol:
            raise InputError(
                f"{device.name}: the profile {profile_name} describes no {device.spec.kind} on {protocol}. "
                "Use another."
            )
        self.role = role
        self.steps: list[Step] = [step for name in SEQUENCES for step in getattr(role, name)]
        # A register that has never been written holds 0. A message holds only what it says.
        self._held: dict[Hashable, object] = {step.key: 0 for step in self.steps if protocol != "mqtt"}

    def link_settings(self) -> dict[str, object]:
        return {**self.profile.link, **self.role.link, "profile": self.profile_name}

    def raws(self) -> Iterator[tuple[Place, Raw | None]]:
        """What each place that is read holds now. None has no value."""
        for each in self.role.requires:
            yield each, each.value
        for point in self.role.recognise:
            yield point, _raw_of(point, sum(point.range or ()) / 2)
        signals = self._signals()
        for name, points in self.role.read.items():
            value = signals.get(name)
            if value is None or len(points) == 1:
                yield from ((point, _raw_of(point, value)) for point in points)
                continue
            # An import and an export register each take one sign. Phases share equally.
            able = [point for point in points if value / point.scale >= 0 or (point.type or "")[:1] != "u"]
            yield from (
                (point, _raw_of(point, value / len(able) if point in able else 0)) for point in points
            )

    def take(self, written: Mapping[Hashable, object], *, is_message: bool = False) -> None:
        """Obeys the longest sequence that these writes complete. A message leaves nothing behind."""
        self._held |= written
        sequences = [(name, getattr(self.role, name)) for name in reversed(SEQUENCES)]
        complete = [(name, steps) for name, steps in sequences if self._completes(name, steps, written)]
        if complete:
            self._obey(*max(complete, key=lambda sequence: len(sequence[1])))
        if is_message:
            self._held.clear()

    def _signals(self) -> dict[str, float | bool | None]:
        device, spec = self.device, self.device.spec
        signals = to_signals(device.report, spec.kind)
        signals |= {"online": True, "has_timer": device.traits.has_timer}
        signals["resolution_kw"] = device.traits.resolution_kw
        for current, power in zip(CURRENTS, PHASE_POWERS, strict=True):
            if power in self.role.read and (amperes := signals[current]) is not None:
                signals |= {current: abs(amperes), power: amperes * _PHASE_KV}
        if isinstance(spec, Load):
            kw = device.report.kw or 0.0
            signals |= {"on": kw > 0, "percent": 100 * kw / spec.rated_kw}
        if isinstance(spec, Charger):
            signals["fallback_a"] = spec.safe_current_a or 0.0
        if device.report.asleep and "asleep" not in self.role.read:
            signals["kw"] = None if any(point.no_value for point in self.role.read["kw"]) else 0.0
        return signals

    def _completes(self, name: str, steps: Sequence[Step], written: Mapping[Hashable, object]) -> bool:
        spec = self.device.spec
        if isinstance(spec, Meter) or not steps:
            return False
        if name.startswith("release") and self.role.release_zero and isinstance(spec, Load):
            rests_off = not Orders(self.role, spec).safe_level_kw(None)
            if rests_off != (name == "release_zero"):
                return False
        last = max((index for index, step in enumerate(steps) if not step.stored), default=0)
        return any(step.key in written for step in steps[last:]) and all(map(self._is_done, steps))

    def _is_done(self, step: Step) -> bool:
        if step.source is None:
            return bool(self._held.get(step.key) == step.value)
        if step.source.startswith("max_"):
            return bool(self._held.get(step.key)) or not getattr(self.device.spec, step.source, None)
        return step.key in self._held or step.source not in (*LEVELS, "lease_s")

    def _obey(self, name: str, steps: Sequence[Step]) -> None:
        spec, watchdog = self.device.spec, self.role.watchdog
        assert not isinstance(spec, Meter)
        orders = Orders(self.role, spec)
        given = {
            str(step.source): raw * step.scale
            for step in steps
            if step.source
            and (raw := as_number(self._held.get(step.key))) is not None
            and raw != step.no_value
        }
        is_hold_too = steps == self.role.hold and not self.role.is_relay
        if name.startswith("release") and not isinstance(spec, Pv | Charger) and not is_hold_too:
            self.device.command(None)
            return
        phases = 1 if given.get("phases") == 1 else None
        levels = (given[each] * orders.kw_per_unit(each, phases) for each in LEVELS if each in given)
        kw = next(levels, 0.0 if name.endswith("zero") else spec.rated_kw if name == "hold" else None)
        caps = (
            given[f"safe_{each}"] * orders.kw_per_unit(each) for each in LEVELS if f"safe_{each}" in given
        )
        revert_kw = next(caps, None)
        if isinstance(spec, Charger) and "fallback_a" in self.role.read:
            revert_kw = spec.kw_at(spec.safe_current_a or 0.0)
        if watchdog and watchdog.then == "zero":
            revert_kw = 0.0
        lease_s = (watchdog.after or given.get("lease_s")) if watchdog else None
        self.device.command(kw, lease_s, revert_kw, phases=phases, kvar=given.get("kvar"))


def _raw_of(point: Point, value: float | bool | None) -> Raw | None:
    if value is None or not math.isfinite(value):
        return point.no_value[0] if point.no_value else None
    if point.scale_at is not None:
        value /= 10**SCALE_EXPONENT
    if not point.values:
        return value if isinstance(value, bool) and point.type is None else point.counts(value, nearest=True)
    raw = next((raw for raw, meaning in point.values.items() if meaning == value), None)
    return int(raw) if raw and point.is_whole else raw
