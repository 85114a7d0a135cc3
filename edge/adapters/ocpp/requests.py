"""The calls that we make, in each version's words."""

import math
from typing import NamedTuple

from edge.adapters.ocpp.rpc import Payload, format_time

Request = tuple[str, Payload]

SAFE_LEVEL, LEASE_LEVEL = 0, 1
_CLOCK_SLACK_S = 600  # a profile starts this early, so that it holds on a charger whose clock is behind
_MEASURANDS = "Energy.Active.Import.Register,Power.Active.Import,Current.Import"
_SAMPLE_INTERVAL_S = "10"


class Limit(NamedTuple):
    amount: float
    unit: str  # A or W
    phases: int | None


def trigger(version: str, connector: int, message: str) -> Request:
    where = {"connectorId": connector} if version == "1.6" else {"evse": {"id": connector, "connectorId": 1}}
    return "TriggerMessage", {"requestedMessage": message, **where}


def sampling(version: str) -> list[Request]:
    """Many chargers send only their energy, and only every few minutes, until they are told otherwise."""
    if version == "1.6":
        settings = {"MeterValuesSampledData": _MEASURANDS, "MeterValueSampleInterval": _SAMPLE_INTERVAL_S}
        return [("ChangeConfiguration", {"key": key, "value": value}) for key, value in settings.items()]
    data = [
        {"component": {"name": "SampledDataCtrlr"}, "variable": {"name": key}, "attributeValue": value}
        for key, value in {
            "TxUpdatedMeasurands": _MEASURANDS,
            "TxUpdatedInterval": _SAMPLE_INTERVAL_S,
        }.items()
    ]
    return [("SetVariables", {"setVariableData": data})]


def set_profile(version: str, connector: int, limit: Limit, now: float, lease_s: float | None) -> Request:
    """With a lease it lies above the safe profile, and expires. With none it is the safe profile."""
    level = SAFE_LEVEL if lease_s is None else LEASE_LEVEL
    period = {"startPeriod": 0, "limit": math.floor(10 * limit.amount + 1e-6) / 10}
    schedule: Payload = {
        "chargingRateUnit": limit.unit,
        "chargingSchedulePeriod": [period | ({"numberPhases": limit.phases} if limit.phases else {})],
    }
    profile: Payload = {"stackLevel": level, "chargingProfilePurpose": "TxDefaultProfile"}
    if lease_s is None:
        profile["chargingProfileKind"] = "Relative"  # to each charge's start, so it needs no clock
    else:
        seconds = max(math.floor(lease_s), 1)
        profile |= {"chargingProfileKind": "Absolute", "validTo": format_time(now + seconds)}
        schedule |= {"startSchedule": format_time(now - _CLOCK_SLACK_S), "duration": _CLOCK_SLACK_S + seconds}
    number = _profile_id(connector, level)
    if version == "1.6":
        profile |= {"chargingProfileId": number, "chargingSchedule": schedule}
        return "SetChargingProfile", {"connectorId": connector, "csChargingProfiles": profile}
    profile |= {"id": number, "chargingSchedule": [schedule | {"id": number}]}
    return "SetChargingProfile", {"evseId": connector, "chargingProfile": profile}


def clear_lease(version: str, connector: int) -> Request:
    key = "id" if version == "1.6" else "chargingProfileId"
    return "ClearChargingProfile", {key: _profile_id(connector, LEASE_LEVEL)}


def _profile_id(connector: int, level: int) -> int:
    return 10 * connector + level
