"""What a charger has said of one of its connectors."""

import math
from dataclasses import dataclass

from edge.adapters.ocpp.rpc import Payload, parse_time, section, sections
from edge.adapters.signals import as_number

_RESTING = ("Preparing", "SuspendedEV", "SuspendedEVSE", "Finishing", "EVConnected", "Idle")
_EMPTY = ("Available", "Reserved")
_OUT_OF_ORDER = ("Unavailable", "Faulted")
_QUEUED_S = 30.0  # a sample this far behind the charger's last stamp was kept while it was offline
_LINES = ("L1", "L2", "L3")


@dataclass
class Connector:
    plugged: bool | None = None
    is_resting: bool = False  # its state says that no power flows, so it sends no samples
    kw: float | None = None
    amperes: float | None = None  # summed over its phases, for a charger that measures no power
    sampled_at: float = -math.inf
    samples: int = 0
    soc: float | None = None
    wanted_kwh: float | None = None
    departure: float | None = None
    _last_stamp: float = -math.inf

    def take_state(self, state: object, stamp: object, now: float) -> None:
        """A connector's status, or a transaction's charging state."""
        self._last_stamp = parse_time(stamp) or self._last_stamp
        if state == "Occupied":
            self.plugged = True
        elif state in (*_EMPTY, *_OUT_OF_ORDER, *_RESTING, "Charging"):
            if state != "Charging" or self.is_resting:
                self.kw, self.amperes, self.sampled_at = 0.0, None, now
            self.is_resting = state != "Charging"
            if state != "Idle":
                self.plugged = None if state in _OUT_OF_ORDER else state not in _EMPTY
        if state in _EMPTY:
            self.soc = self.wanted_kwh = self.departure = None

    @property
    def is_still(self) -> bool:
        """A sample that shows power counts for more than a state that says there is none."""
        return self.is_resting and not self.kw and not self.amperes

    def take_samples(self, meter_values: object, now: float) -> None:
        self.samples += 1
        for meter_value in sections(meter_values):
            stamp = parse_time(meter_value.get("timestamp")) or self._last_stamp
            if stamp < self._last_stamp - _QUEUED_S:
                continue
            self._last_stamp = max(self._last_stamp, stamp)
            samples = sections(meter_value.get("sampledValue"))
            watts, amperes = _total(samples, "Power.Active.Import"), _total(samples, "Current.Import", True)
            if watts is not None or amperes is not None:
                given_w = _total(samples, "Power.Active.Export") or 0.0
                self.kw = None if watts is None else (watts - given_w) / 1000
                self.amperes, self.sampled_at = amperes, now
            if (percent := _total(samples, "SoC")) is not None:
                self.soc = percent / 100

    def take_needs(self, needs: Payload) -> None:
        parameters = section(needs.get("acChargingParameters") or needs.get("dcChargingParameters"))
        energy_wh = as_number(parameters.get("energyAmount"))
        self.wanted_kwh = None if energy_wh is None else energy_wh / 1000
        self.departure = parse_time(needs.get("departureTime"))


def _total(samples: list[Payload], measurand: str, phases_first: bool = False) -> float | None:
    """The value with no phase, or else the sum of the phases."""
    values = {
        str(sample.get("phase") or "").removesuffix("-N"): value
        for sample in samples
        if sample.get("measurand") == measurand and (value := _value(sample)) is not None
    }
    lines = [values[line] for line in _LINES if line in values]
    return sum(lines) if lines and (phases_first or "" not in values) else values.get("")


def _value(sample: Payload) -> float | None:
    measure = section(sample.get("unitOfMeasure"))
    exponent = as_number(measure.get("multiplier")) or 0.0
    exponent += 3 * ((measure.get("unit") or sample.get("unit")) == "kW")
    try:
        return as_number(float(sample.get("value", "")) * 10.0**exponent)
    except (ValueError, TypeError, OverflowError):
        return None
