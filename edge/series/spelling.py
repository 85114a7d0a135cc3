"""Dates and times of day within one cell, in their usual spellings."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from edge.series.options import DateOrder
from edge.series.vocabulary import month_number

DAY_S = 86400

_NAME = r"[^\W\d_]{3,12}\.?"
_DATES = (
    r"(?<![\d:])(?:\d{1,4}(?P<mark>[-/]|\. ?)\d\d?(?P=mark)(?:\d{4}|\d\d?)(?!\d)\.?"
    r"|\d{4} ?[年년] ?\d\d? ?[月월] ?\d\d? ?[日일]"
    rf"|\d\d?(?:st|nd|rd|th|er|\.)?[- /]?(?:de )?{_NAME}[- /,]{{0,2}}(?:de )?(?:\d{{4}}|\d\d)(?!\d)"
    rf"|{_NAME}[ -]\d\d?(?:st|nd|rd|th)?,?[ -]\d{{4}}(?!\d)"
    rf"|\d{{4}}[- /]{_NAME}[- /]\d\d?(?!\d)"
    r"|(?:19|20)\d\d(?P<gap>[ _])[01]\d(?P=gap)[0-3]\d(?!\d)"
    r"|(?:19|20)\d\d[01]\d[0-3]\d(?=[T :_-]\d))"
)
DATE = re.compile(_DATES)
_UNTIL = r"(?:[-\u2013\u2014~/\uff5e]|to|bis|tot|à|a|till|until)"
_YEAR_LAST = re.compile(rf"({_NAME} +\d\d?) (\d\d:\d\d.*) (\d{{4}})$")  # as C and Java print it
_SECOND_DATE = re.compile(rf"\s*{_UNTIL}\s*{_DATES}[T,]?")
_FILLER = re.compile(r"^[\s,;:_@-]*(?:[^\W\d_]{2,}\.?[\s,]*)*?(?=\d|T\d|$)|\s*(?:uhr|hrs?|uur|h)\.?$", re.I)
_TIME = r"(\d\d?)[AB]?(?:(?:[:.h時]|(?<=\d\d))(\d\d)分?(?:[:.]?(\d\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.? ?m\.?)?"
_ZONE = r"\s*(?:\(?(?:UTC|GMT)?\s?([-+])(\d\d?):?(\d\d)?)?\s*[(\[]?([A-Z][A-Za-z_/]{0,30})?[)\]]?"
_INSTANT = re.compile(rf"T?{_TIME}{_ZONE}", re.I)
_RANGE = re.compile(rf"T?{_TIME}({_ZONE})\s*{_UNTIL}\s*{_TIME}({_ZONE})", re.I)
_DASHED = re.compile(r"\d\d?(?::\d\d)?-\d\d?(?::\d\d)?")
_SIGNED = re.compile(
    r"[^-]*\d(?: ?[ap]m)? ?\(?(?:UTC|GMT)?-\d\d?:?(?:\d\d)?\)?(?: ?[(\[]?[A-Z][\w/]*[)\]]?)?", re.I
)
_DECIMAL = re.compile(r"\d\d?(?:[.,]\d{1,20})?")
_DAY_ZERO = re.compile(r"^(?:(?:1899|1900|1970)-\d\d-\d\d|\d\d?[./]\d\d?[./](?:1899|1900|1970))[ T]")
_HALF_OF_DAY = re.compile(r"(上午|午前|오전|π\.?μ\.?)|下午|午後|오후|μ\.?μ\.?")

# Hours east of Greenwich. CST and IST are left out: each names several zones.
ZONE_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "MEZ": 1,
    "CEST": 2,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "JST": 9,
    "AWST": 8,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}
NAN = float("nan")


class Clock(NamedTuple):
    """NaN stands for what the cell does not say."""

    seconds: float = NAN  # after midnight
    offset_s: float = NAN
    length_s: float = NAN  # of a range


def split_stamp(cell: str) -> tuple[str, str] | None:
    """The date, and all else."""
    if len(cell) >= 100:
        return None
    if match := DATE.search(cell):
        return match[0], cell[: match.start()] + cell[match.end() :]
    match = _YEAR_LAST.search(cell)
    return (f"{match[1]} {match[3]}", match[2]) if match else None


def without_second_date(rest: str) -> str:
    return rest if re.fullmatch(r"(?:-\d\d){3}", rest) else _SECOND_DATE.sub(" ~ ", rest)


def is_stamp(cell: str) -> bool:
    parts = split_stamp(cell)
    if parts is None or all(day_number(parts[0], order) is None for order in ("dmy", "mdy", "ymd")):
        return False
    return parse_clock(without_second_date(parts[1])) is not None


def is_clock(cell: str) -> bool:
    """A time of day or a range of them, that no number looks like."""
    if not re.search(r"\d[AB]?[:h時]\d|\d ?[ap]\.?m|^\d\d?\s?[-\u2013]\s?\d\d?$|^\d\d\.\d\d ?-", cell, re.I):
        return False
    return len(cell) < 60 and not DATE.search(cell) and parse_clock(cell) is not None


def dashes_are_offsets(rests: list[str]) -> bool:
    """`07:00-08:00` may be an hour, or a time in California. Only its neighbours tell."""
    clocks = [parse_clock(rest) for rest in rests if _DASHED.fullmatch(rest.strip())]
    return 2 * sum(bool(clock and clock.length_s > 3600) for clock in clocks) > len(clocks)


def parse_clock(text: str, *, dash_is_offset: bool = False) -> Clock | None:
    if half := _HALF_OF_DAY.search(text):
        text = f"{text.replace(half[0], '')} {'am' if half[1] else 'pm'}"
    text = _FILLER.sub("", " ".join(text.split())).strip(" ,*")  # a star marks a doubled hour
    text = re.sub(r"^(\d\d)(?:[-_](\d\d)[-_]\d\d|_(\d\d))$", r"\1:\2\3", text)
    text = re.sub(r"(?<=[-+]\d{4}) \(\D+\)$", "", text)  # a browser spells out its zone
    if text in ("", "~"):
        return Clock()
    is_range = not dash_is_offset if _DASHED.fullmatch(text) else not _SIGNED.fullmatch(text)
    is_range = is_range or bool(re.fullmatch(r"[\d.]+-\d\d?\.\d\d|[\d:]+ ?[ap]m-.*m", text, re.I))
    try:
        if is_range and (match := _RANGE.fullmatch(text)):
            parts = match.groups()
            start, end = _seconds(*parts[:4]), _seconds(*parts[9:13])
            offset_s = _offset(*parts[5:9]) if parts[4].strip() else _offset(*parts[14:])
            return Clock(start, offset_s, (end - start) % DAY_S or DAY_S)
        if match := _INSTANT.fullmatch(text):
            return Clock(_seconds(*match.groups()[:4]), _offset(*match.groups()[4:]))
    except ValueError:
        pass
    return None


def _seconds(hour: str, minute: str | None, second: str | None, half: str | None) -> float:
    hours, minutes, seconds = int(hour), int(minute or 0), float((second or "0").replace(",", "."))
    if half and hours <= 12:
        hours = hours % 12 + 12 * (half.lower() == "p")
    total = hours * 3600 + minutes * 60 + seconds
    if minutes > 59 or seconds >= 61 or total > DAY_S:
        raise ValueError
    return total


def _offset(sign: str | None, hours: str | None, minutes: str | None, name: str | None) -> float:
    if sign and hours:
        if int(hours) > 14 or int(minutes or 0) > 59:
            raise ValueError
        return (int(hours) * 3600 + int(minutes or 0) * 60) * (-1 if sign == "-" else 1)
    if name and name.upper() not in ZONE_HOURS and not re.fullmatch(r"[A-Z]{1,5}|\w+/[\w/]+", name):
        raise ValueError
    return ZONE_HOURS.get((name or "").upper(), NAN) * 3600


def day_number(text: str, order: DateOrder) -> int | None:
    """Days since 1970. The order counts only where the text leaves it open."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif len(numbers) == 2:
        names = [month_number(name) for name in re.findall(r"[^\W\d_]{3,}", text)]
        month = str(next(filter(None, names), 0))
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    elif len(numbers[0]) == 4 or order == "ymd":
        year, month, day = numbers
    else:
        day, month, year = numbers if order == "dmy" else (numbers[1], numbers[0], numbers[2])
    try:
        full_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 71 else 1900)
        found = date(full_year, int(month), int(day))
    except ValueError:
        return None
    return (found - date(1970, 1, 1)).days if 1970 < full_year < 3000 else None


def as_clocks(texts: list[str]) -> list[str]:
    """Times of day as a spreadsheet leaves them: parts of a day, decimal hours, or on its day zero."""
    numbers = [float(text.replace(",", ".")) if _DECIMAL.fullmatch(text) else None for text in texts]
    known = [number for number in numbers if number is not None]
    if len(known) < max(len(texts) - 3, 3):
        return [_DAY_ZERO.sub("", text) for text in texts]
    is_decimal = any(re.search(r"[.,](?:5|[6-9]\d*)$", text) for text in texts)
    if max(known) > 24 or not (max(known) <= 1 or is_decimal):
        return texts
    scale = 1440 if max(known) <= 1 else 60
    return [
        text if number is None else "{}:{:02}".format(*divmod(round(number * scale), 60))
        for text, number in zip(texts, numbers, strict=True)
    ]


def spelt_out(number: str) -> str | None:
    """A stamp written as one number: 202401311545, Unix time in s or ms, or a spreadsheet's day count."""
    if match := re.fullmatch(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(\d\d|\d{4}|\d{6})?", number):
        text = f"{match[1]}-{match[2]}-{match[3]} {match[4] or ''}"
        if len(number) != 10 or number.startswith("20"):  # Unix time does not reach 2000000000 until 2033
            return text
    if match := re.fullmatch(r"(\d{9,10})(\d{3}|\d{6}|\d{9}|\.\d+)?", number):
        return datetime.fromtimestamp(int(match[1]), UTC).isoformat()
    if re.fullmatch(r"[3-6]\d{4}(?:[.,]\d+)?", number):
        seconds = round(float(number.replace(",", ".")) * DAY_S)
        return (datetime(1899, 12, 30, tzinfo=UTC) + timedelta(seconds=seconds)).isoformat()[:19]
    return None
