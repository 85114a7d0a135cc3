"""What driving a device by its profile means, on any protocol."""

import math
from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from edge.adapters.base import Adapter, Context, Order, Status
from edge.adapters.profiles.decoding import Value
from edge.adapters.profiles.library import load_profile
from edge.adapters.profiles.orders import Orders, Write
from edge.adapters.profiles.places import Place, Raw, Step, spelling
from edge.adapters.signals import CURRENTS, FLAGS, PHASE_POWERS, role_of, to_reading
from edge.adapters.support import check_order, fit_order
from edge.devices import Charger, Device, Load, Meter, Pv, Reading
from edge.devices.links import BaseLink
from edge.errors import DeviceError, InputError

_RANGES = {"soc": (-0.05, 1.1), "temperature_c": (-100.0, 1000.0), "departure": (0.0, 1e11)}
_RANGES |= dict.fromkeys(CURRENTS, (-1e5, 1e5))
_ANY_RANGE = (-1e6, 1e6)
_MOST_RATINGS = 20  # a site file may rate a device well below its plate
_SMALLEST = 1e-20  # a float with its words swapped is often far smaller than a device's rounding errors


class ProfileAdapter(Adapter):
    place: str

    def __init__(self, name: str, device: Device, context: Context) -> None:
        super().__init__(name, device, context)
        self._settings = device.link or BaseLink()
        self._profile_name: str = getattr(device.link, "profile", "")
        self.profile = load_profile(self._profile_name)
        if (role := self.profile.roles.get(role_of(device.kind))) is None:
            raise InputError(
                f"devices.{name}.link.profile: {self._profile_name} describes no {device.kind}. Use another."
            )
        self.role = role
        self._orders = None if isinstance(device, Meter) else Orders(role, device)
        self._safe_kw = context.safe_kw.get(name)
        self._signals: Mapping[str, Value] | None = None  # the last, while it is connected
        self._written: dict[Hashable, Raw] = {}
        self._meets_requirements = False

    @abstractmethod
    async def _open(self) -> None: ...

    @abstractmethod
    def _is_open(self) -> bool: ...

    @abstractmethod
    async def _fetch(self) -> tuple[Mapping[str, Value], float]:
        """The role's signals, and the age of its power."""

    @abstractmethod
    async def _read_back(self, place: Place) -> object:
        """The raw value that a place holds, or None where that cannot be learnt."""

    @abstractmethod
    async def _send(self, writes: Sequence[Write]) -> None: ...

    def _advice(self, signal: str) -> str:
        return f"Check its place and scale in the profile {self._profile_name}"

    async def connect(self) -> None:
        await self.close()
        await self._open()
        self._signals, _ = await self._fetch()

    async def close(self) -> None:
        self._signals, self._meets_requirements = None, False

    def status(self) -> Status:
        if self._signals is None or not self._is_open():
            return Status()
        identity = f"{self.profile.manufacturer} {self.profile.model}"
        if self._orders is None:
            return Status(True, identity)
        has_timer = self._orders.reverts_to(self._safe_kw)
        if isinstance(self.device, Charger) and (fallback_a := self._signals.get("fallback_a")) is not None:
            has_timer = self.device.kw_at(fallback_a) <= self._orders.safe_level_kw(self._safe_kw) + 1e-6
        has_timer = has_timer and bool(self._signals.get("has_timer", True))
        resolution_kw = self._signals.get("resolution_kw") or self._orders.resolution_kw()
        return Status(True, identity, has_timer, float(f"{resolution_kw:.6g}"))

    async def read(self) -> Reading:
        self._check_connected()
        self._signals, age_s = await self._fetch()
        signals = dict(self._signals)
        for name in self.role.read:
            if (value := signals[name]) is not None and not self.is_plausible(name, value):
                raise DeviceError(
                    f"{self.place}: {name} reads {value:.6g} at {self.role.read[name][0].label}, "
                    f"which cannot be right. {self._advice(name)}."
                )
        signals |= {name: bool(signals[name]) for name in FLAGS if signals.get(name) is not None}
        for current, power in zip(CURRENTS, PHASE_POWERS, strict=True):
            if (amperes := signals.get(current)) and (kw := signals.get(power)):
                signals[current] = math.copysign(amperes, kw)
        if isinstance(self.device, Load) and signals.get("kw") is None and signals.get("on") is not None:
            percent = 100.0 if (level := signals.get("percent")) is None else level
            signals["kw"] = self.device.rated_kw * percent / 100 if signals["on"] else 0.0
        reading = to_reading(signals, self._settings.invert_power, age_s)
        if isinstance(self.device, Pv) and reading.kw is None and "asleep" not in signals:
            return replace(reading, kw=0.0, asleep=True)  # inverters mark their power as absent at night
        return reading

    def is_plausible(self, signal: str, value: float) -> bool:
        points = self.role.read[signal]
        lowest, highest = _RANGES.get(signal, _ANY_RANGE)
        if signal == "kw" and not isinstance(self.device, Meter):
            highest = _MOST_RATINGS * max(self.device.rated_kw, 1.0)
            lowest = -highest
        lowest, highest = points[0].range if len(points) == 1 and points[0].range else (lowest, highest)
        return lowest <= value <= highest and not 0 < abs(value) < _SMALLEST

    async def control(self, order: Order) -> None:
        check_order(order, self.place)
        self._check_connected()
        self._safe_kw = order.safe_kw
        if self._orders is None:
            raise DeviceError(f"{self.place}: a meter takes no order.")
        await self.check_takes_orders()
        if not self.role.hold:
            raise DeviceError(
                f"{self.place}: the profile {self._profile_name} only reads it. Send it no order."
            )
        if (watchdog := self.role.watchdog) and watchdog.after and order.lease_s > 2 * watchdog.after:
            raise DeviceError(
                f"{self.place}: its watchdog of {watchdog.after:g} s would run out between renewals. "
                f"Set control.lease to {watchdog.after:g}s."
            )
        await self._write(self._orders.hold(fit_order(order, self.device)))

    async def release(self, safe_kw: float | None) -> None:
        self._check_connected()
        self._safe_kw = safe_kw
        if self._orders and self.role.release:
            await self._write(self._orders.release(safe_kw))
        elif self._orders and safe_kw is not None and abs(safe_kw) < self._orders.device.rated_kw:
            raise DeviceError(f"{self.place}: the profile {self._profile_name} {self._orders.misfit()}.")

    def _check_connected(self) -> None:
        if self._signals is None:
            raise DeviceError(f"{self.place}: not connected.")

    async def check_takes_orders(self) -> None:
        """The profile must fit the site file, and the device's settings the profile. This only reads."""
        if self._orders and (misfit := self._orders.misfit()):
            raise DeviceError(f"{self.place}: the profile {self._profile_name} {misfit}.")
        for each in () if self._meets_requirements else self.role.requires:
            if (found := spelling(await self._read_back(each))) != spelling(each.value):
                raise DeviceError(
                    f"{self.place}: {each.label} is {found[:40]}, not {each.value}, so it would ignore "
                    f"orders. {each.remedy.rstrip('.')}."
                )
        self._meets_requirements = True

    async def _write(self, writes: Sequence[Write]) -> None:
        due = []
        for step, raw in writes:
            if not (step.stored and await self._holds(step, raw)):
                due.append((step, raw))
                self._written.pop(step.key, None)
        await self._send(due)
        self._written |= {step.key: raw for step, raw in due}

    async def _holds(self, step: Step, raw: Raw) -> bool:
        """Read-back alone proves nothing on some devices, and our memory alone misses a restart."""
        if self._written.get(step.key) != raw:
            return False
        held = await self._read_back(step)
        if isinstance(held, float) and not isinstance(raw, str):
            return math.isclose(held, raw, rel_tol=1e-6)  # it has only the digits of its register
        return held in (None, raw)
