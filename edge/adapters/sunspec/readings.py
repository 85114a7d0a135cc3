"""Which SunSpec points make a `Reading`. Where several models give a value, the first that has it wins."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from edge.adapters.modbus import MAX_READ
from edge.adapters.sunspec.chain import Chain, Span
from edge.adapters.sunspec.points import Block, Blocks
from edge.devices import Battery, Device, Generator, Meter, Reading
from edge.errors import DeviceError

INVERTERS = (701, 103, 102, 101, 113, 112, 111)
METERS = (203, 204, 202, 201, 213, 214, 212, 211)
_BANK = 802
_DC_INPUTS = 160
_SOC = ((713, "SoC"), (802, "SoC"), (124, "ChaState"))

_INVERTER_POINTS = ("W", "St", "InvSt", "Var", "VAr")
_METER_POINTS = ("W", "VAR", "AphC")
_BATTERY_POINTS = {
    713: ("SoC",),
    802: ("SoC", "W", "V", "AChaMax", "ADisChaMax", "WChaRteMax", "WDisChaRteMax"),
    124: ("ChaState", "WChaMax"),
    702: ("WChaRteMaxRtg", "WDisChaRteMaxRtg", "WChaRteMax", "WDisChaRteMax"),
}

# Operating states as models 101 to 113 number them. Model 701 counts from 0.
_SLEEPING = 2
_RESTING = (1, 3, 6, 8)  # off, starting, shutting down, standby

# Model 160's repeating group.
_FIRST_MODULE, _MODULE_SIZE, _MODULE_NAME, _MODULE_W = 10, 20, slice(1, 9), 11


@dataclass(frozen=True)
class Reader:
    """`hybrid`: a battery and PV share this inverter, so its W is their sum."""

    device: Device
    hybrid: bool
    sign: int
    power_models: tuple[int, ...]
    spans: list[Span]

    @classmethod
    def for_device(cls, device: Device, chain: Chain, hybrid: bool, sign: int) -> "Reader":
        is_battery = isinstance(device, Battery)
        candidates = METERS if isinstance(device, Meter) else INVERTERS
        models = tuple(model for model in candidates if model in chain)
        names = _METER_POINTS if isinstance(device, Meter) else _INVERTER_POINTS
        points: dict[int, Iterable[str]] = dict.fromkeys(models, names)
        if is_battery:
            points |= _BATTERY_POINTS
            models += (_BANK,) * (_BANK in chain)
        elif not isinstance(device, Meter):
            points |= {_BANK: ("W",)} if hybrid else {122: ("WAval",)}
        if not models:
            raise DeviceError(
                f"{chain.unit.place}: none of its models ({chain.listing()}) gives a {device.kind}'s power. "
                "Check the link's unit and the device's kind."
            )
        spans = chain.select(points)
        if hybrid and _DC_INPUTS in chain:
            whole_modules = MAX_READ - (MAX_READ - _FIRST_MODULE) % _MODULE_SIZE
            spans = sorted([*spans, chain.start_of(_DC_INPUTS, whole_modules)])
        return cls(device, hybrid, sign, models, spans)

    def can_split_hybrid(self, blocks: Blocks) -> bool:
        return _BANK in blocks or len(storage_modules(blocks[_DC_INPUTS])) == 2

    def reading(self, blocks: Blocks) -> Reading:
        kw = _kw(self._first_value(blocks, "W"), self.sign)
        if isinstance(self.device, Meter):
            each_currents = (_currents_a(blocks[model], self.sign) for model in self.power_models)
            kvar = _kw(self._first_value(blocks, "VAR"), self.sign)
            return Reading(kw, kvar=kvar, currents_a=next(filter(None, each_currents), None))
        reading = self._inverter_reading(blocks, kw)
        if not getattr(self.device, "max_kva", None):
            return reading
        return replace(reading, kvar=_kw(self._first_value(blocks, "Var", "VAr"), -self.sign))

    def _first_value(self, blocks: Blocks, *names: str) -> float | None:
        return first(blocks[model].value(name) for model in self.power_models for name in names)

    def _inverter_reading(self, blocks: Blocks, kw: float | None) -> Reading:
        states = (_state(blocks[model]) for model in self.power_models if model != _BANK)
        state = first(states)
        if isinstance(self.device, Battery):
            if self.hybrid:
                kw = _battery_feed_kw(blocks)
            elif kw is None and (state == _SLEEPING or state in _RESTING):
                kw = 0.0
            return Reading(_kw(kw, -1, 1), state_of_charge(blocks), *limits_kw(blocks))
        if isinstance(self.device, Generator):
            return Reading(0.0 if kw is None and state in (_SLEEPING, *_RESTING) else _kw(kw, -1, 1))
        # At night some inverters implement neither their power nor their state.
        if state == _SLEEPING or (state in _RESTING and (kw or 0) <= 0) or (state is None and kw is None):
            return Reading(0.0, asleep=True)
        if self.hybrid and kw is not None:
            battery_kw = _battery_feed_kw(blocks)
            kw = None if battery_kw is None else kw - battery_kw
        available_kw = _kw(blocks[122].value("WAval"))
        if available_kw is not None and available_kw < (kw or 0) / 2:
            available_kw = None  # a placeholder or a headroom, not what the sun offers
        return Reading(_kw(kw, -1, 1), available_kw=available_kw)


def first(values: Iterable[float | None]) -> float | None:
    return next((value for value in values if value is not None), None)


def state_of_charge(blocks: Blocks) -> float | None:
    percent = first(blocks[model].value(name) for model, name in _SOC)
    return None if percent is None else percent / 100


def _kw(power: float | None, sign: int = 1, per_kw: int = 1000) -> float | None:
    return None if power is None else sign * power / per_kw + 0.0  # never -0.0


def _currents_a(meter: Block, sign: int) -> tuple[float, float, float] | None:
    """Most meters give a current's size alone, so it takes its direction from its phase's power."""
    currents = []
    for phase in "ABC":
        amperes, watts = meter.value(f"Aph{phase}"), meter.value(f"Wph{phase}")
        if amperes is None and phase in {1: "BC", 2: "C"}.get(meter.model % 10, ""):
            amperes = 0.0  # a meter of one or two phases
        if amperes is None:
            return None
        currents.append(math.copysign(amperes, sign * watts) + 0.0 if watts else abs(amperes))
    return currents[0], currents[1], currents[2]


def _state(inverter: Block) -> float | None:
    if inverter.model != 701:
        return inverter.raw("St")
    state = inverter.raw("InvSt")
    return None if state is None else state + 1


def limits_kw(blocks: Blocks) -> tuple[float | None, float | None]:
    bank, capacity = blocks[_BANK], blocks[702]
    limits = []
    for way in ("Cha", "DisCha"):
        # A rating of zero is a register that nobody filled in, and then so is the setting beside it.
        rating = capacity.value(f"W{way}RteMaxRtg")
        watts = [rating, capacity.value(f"W{way}RteMax")] if rating != 0 else []
        watts.append(bank.value(f"W{way}RteMax") or None)
        volts, amperes = bank.value("V"), bank.value(f"A{way}Max")
        if volts and amperes is not None:
            watts.append(volts * amperes)
        if way == "Cha":
            watts.append(blocks[124].value("WChaMax"))
        limits.append(_kw(min((each for each in watts if each is not None), default=None)))
    return limits[0], limits[1]


def _battery_feed_kw(blocks: Blocks) -> float | None:
    """On the DC side of a hybrid inverter, positive when discharging."""
    if (watts := blocks[_BANK].value("W")) is not None:
        return _kw(watts)
    modules = storage_modules(blocks[_DC_INPUTS])
    exponent = blocks[_DC_INPUTS].raw("DCW_SF")
    if len(modules) < 2 or exponent is None or 0xFFFF in modules.values():
        return None
    return _kw((modules["stdischa"] - modules["stcha"]) * 10.0**exponent)


def storage_modules(inputs: Block) -> dict[str, int]:
    """The raw power of the inputs named StCha and StDisCha, which stand for a battery's two directions."""
    found = {}
    for start in range(_FIRST_MODULE, len(inputs.registers) - _MODULE_W, _MODULE_SIZE):
        module = inputs.registers[start : start + _MODULE_SIZE]
        name = b"".join(register.to_bytes(2) for register in module[_MODULE_NAME]).lower()
        for wanted in ("stcha", "stdischa"):
            if name.startswith(wanted.encode()):
                found[wanted] = module[_MODULE_W]
    return found
