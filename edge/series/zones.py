"""Time zones by name, and local stamps as instants, through the doubled and the missing hour."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from edge.arrays import Floats
from edge.series.spelling import DAY_S, ZONE_HOURS

_CHANGING = {
    "CET|CEST|MEZ|MESZ": "Europe/Brussels",
    "EET|EEST": "Europe/Helsinki",
    "WET|WEST": "Europe/Lisbon",
    "BST": "Europe/London",
    "EDT|EPT|Eastern Time": "America/New_York",
    "CDT|CPT|Central Time": "America/Chicago",
    "MDT|MPT|Mountain Time": "America/Denver",
    "PDT|PPT|Pacific Time": "America/Los_Angeles",
    "AEDT": "Australia/Sydney",
    "NZDT": "Pacific/Auckland",
}
_OFFSET = r"([-+])(\d\d?)(?::?([0-5]\d))?"
_AREAS = "Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific"


def parse_zone(name: str) -> tzinfo:
    name = name.strip()
    if (match := re.fullmatch(rf"(?:UTC|GMT)?{_OFFSET}", name, re.I)) and int(match[2]) <= 14:
        return timezone(timedelta(hours=int(match[2]), minutes=int(match[3] or 0)) * int(f"{match[1]}1"))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        if name.upper() in ZONE_HOURS and (zone := zone_in(name.upper())):
            return zone
    raise ValueError(
        f"{name[:40]!r} is not a time zone. Use a name like Europe/Berlin, or an offset like +10:00"
    )


def zone_in(text: str) -> tzinfo | None:
    """The zone that a header or a title mentions."""
    text = re.sub(r"_|(?<=[a-z])(?=UTC|Utc|GMT|CET)", " ", plain := text[:500])
    match = re.search(rf"(?:{_AREAS})/[\w/-]+", plain)
    try:
        if match:
            return parse_zone(match[0])
    except ValueError:
        pass
    for names, zone in _CHANGING.items():
        if re.search(rf"\b(?:{names})\b", text, re.I if "CET" in names else 0):
            return ZoneInfo(zone)
    if (match := re.search(rf"\b(?:UTC|GMT) ?{_OFFSET}", text, re.I)) and int(match[2]) <= 14:
        return parse_zone(match[0].replace(" ", ""))
    if re.search(r"\b(?:UTC|GMT)\b", text, re.I):
        return UTC
    names_found = (word for word in re.findall(r"\b[A-Z]{3,4}\b", text) if word in ZONE_HOURS)
    return next((timezone(timedelta(hours=ZONE_HOURS[word])) for word in names_found), None)


def _instant(wall: float, zone: tzinfo, fold: int) -> float:
    return datetime.fromtimestamp(wall, UTC).replace(tzinfo=zone, fold=fold).timestamp()


def both_instants(wall: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """Equal for most stamps. The first is earlier in a doubled hour, and later in one that is skipped."""
    days, day_of = np.unique(wall // DAY_S * DAY_S, return_inverse=True)
    before, after = (
        np.array([at - _instant(at, zone, 0) for at in (days + shift).tolist()])
        for shift in (-DAY_S, 2 * DAY_S)
    )
    first = wall - before[day_of]
    second = first.copy()
    near = np.flatnonzero((before != after)[day_of])
    stamps, stamp_of = np.unique(wall[near], return_inverse=True)
    for fold, instants in enumerate((first, second)):
        instants[near] = np.array([_instant(at, zone, fold) for at in stamps.tolist()])[stamp_of]
    return first, second


def localise(wall: Floats, zone: tzinfo) -> Floats:
    """NaN in a skipped hour. The two passes of a doubled hour are told apart by the order of the rows."""
    first, second = both_instants(wall, zone)
    instants = np.where(first > second, np.nan, first)
    doubled = np.flatnonzero(first < second)
    if np.count_nonzero(np.diff(wall) < 0) > np.count_nonzero(np.diff(wall) > 0):
        doubled = doubled[::-1]
    nights = (wall[doubled] + DAY_S / 2) // DAY_S
    for night in np.unique(nights):
        rows = doubled[nights == night]
        later = np.ones(len(rows), bool)
        later[np.unique(wall[rows], return_index=True)[1]] = False
        if len(back := np.flatnonzero(np.diff(wall[rows]) < 0)) == 1:
            later = np.arange(len(rows)) > back[0]
        instants[rows[later]] = second[rows[later]]
    return instants
