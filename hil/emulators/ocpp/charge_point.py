"""What an emulated charger says, and how it obeys charging profiles."""

import math
import time
from dataclasses import dataclass

from edge.adapters.ocpp.requests import Request
from edge.adapters.ocpp.rpc import Payload, format_time, parse_time, section, sections
from edge.adapters.signals import as_number
from hil.plant import PlantCharger


@dataclass(frozen=True)
class _Profile:
    number: object
    kw: float
    phases: int | None
    ends_at: float  # on the plant's clock


class ChargePoint:
    """It has one connector and two stack levels, and obeys the first period of a schedule."""

    def __init__(self, charger: PlantCharger, version: str) -> None:
        self._charger = charger
        self._is_old = version == "1.6"
        self._profiles: dict[int, _Profile] = {}
        self._told: object = None
        self._events = 0

    def boot(self) -> Request:
        self._told = None
        if self._is_old:
            return "BootNotification", {
                "chargePointVendor": "edgewatt",
                "chargePointModel": "emulated charger",
            }
        station = {"vendorName": "edgewatt", "model": "emulated charger"}
        return "BootNotification", {"reason": "PowerUp", "chargingStation": station}

    def reports(self, *, everything: bool = False) -> list[Request]:
        """Its state where that has changed, and its power while it has a car."""
        report, now = self._charger.report, format_time(time.time())
        state = (report.plugged, bool(report.kw), report.wanted_kwh, report.departure)
        requests = self._state(now) if everything or state != self._told else []
        self._told = state
        if report.plugged and report.kw is not None:
            watts = round(1000 * report.kw, 3)
            sample = {"measurand": "Power.Active.Import", "value": str(watts) if self._is_old else watts}
            values = [{"timestamp": now, "sampledValue": [sample]}]
            requests.append(
                ("MeterValues", {"connectorId" if self._is_old else "evseId": 1, "meterValue": values})
            )
        return requests

    def handle(self, action: str, payload: Payload) -> Payload | None:
        if action == "SetChargingProfile":
            profile = section(payload.get("csChargingProfiles") or payload.get("chargingProfile"))
            return {"status": "Accepted" if self._install(profile) else "Rejected"}
        if action == "ClearChargingProfile":
            number = payload.get("id", payload.get("chargingProfileId"))
            levels = [level for level, each in self._profiles.items() if number in (None, each.number)]
            for level in levels:
                del self._profiles[level]
            self._obey()
            return {"status": "Accepted" if levels else "Unknown"}
        return {"status": "Accepted"} if action in ("TriggerMessage", "ChangeConfiguration") else None

    def _state(self, now: str) -> list[Request]:
        report = self._charger.report
        charging = "Charging" if report.kw else "SuspendedEVSE"
        status: Payload = {"connectorId": 1, "timestamp": now}
        if self._is_old:
            status |= {"errorCode": "NoError", "status": charging if report.plugged else "Available"}
            return [("StatusNotification", status)]
        status |= {"evseId": 1, "connectorStatus": "Occupied" if report.plugged else "Available"}
        requests: list[Request] = [("StatusNotification", status)]
        if report.plugged:
            self._events += 1
            event = {"eventType": "Updated", "triggerReason": "ChargingStateChanged", "seqNo": self._events}
            transaction = {"transactionInfo": {"transactionId": "1", "chargingState": charging}}
            requests.append(
                ("TransactionEvent", {**event, **transaction, "timestamp": now, "evse": {"id": 1}})
            )
        if report.wanted_kwh is not None:
            spec = self._charger.spec
            limits = {"evMinCurrent": spec.min_current_a, "evMaxCurrent": spec.max_current_a}
            limits |= {"evMaxVoltage": spec.voltage_v, "energyAmount": 1000 * report.wanted_kwh}
            needs: Payload = {"requestedEnergyTransfer": "AC_three_phase"}
            needs["acChargingParameters"] = {key: round(value) for key, value in limits.items()}
            if report.departure is not None:
                needs["departureTime"] = format_time(report.departure)
            requests.append(("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": needs}))
        return requests

    def _install(self, profile: Payload) -> bool:
        schedule = (sections(given := profile.get("chargingSchedule")) or [section(given)])[0]
        period = (sections(schedule.get("chargingSchedulePeriod")) or [{}])[0]
        limit, level = as_number(period.get("limit")), profile.get("stackLevel")
        if limit is None or level not in (0, 1):
            return False
        phases = 1 if period.get("numberPhases") == 1 else None
        kw = (
            limit / 1000
            if schedule.get("chargingRateUnit") == "W"
            else self._charger.spec.kw_at(limit, phases)
        )
        valid_to = parse_time(profile.get("validTo"))
        left_s = math.inf if valid_to is None else math.ceil(valid_to - time.time())
        number = profile.get("chargingProfileId", profile.get("id"))
        self._profiles[level] = _Profile(number, kw, phases, self._charger.time + left_s)
        self._obey()
        return True

    def _obey(self) -> None:
        charger = self._charger
        valid = [each for _, each in sorted(self._profiles.items()) if each.ends_at > charger.time]
        if not valid:
            charger.command(None)
            return
        lease_s = valid[-1].ends_at - charger.time
        revert_kw = valid[0].kw if math.isinf(valid[0].ends_at) else None
        charger.command(
            valid[-1].kw, lease_s if lease_s < math.inf else None, revert_kw, phases=valid[-1].phases
        )
