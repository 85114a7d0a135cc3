"""Numbers with either decimal mark, thousands separators, and a unit or currency beside them."""

import re
from collections.abc import Iterable

from edge.series.options import DecimalMark

_MISSING = re.compile(
    r"[-\u2013\u2014?*./x]*|#?n[/.]?[aevd]\.?|nan|null|none|nil|unavailable|unknown|missing|no data|k\.a\.|"
    r"#(?:value|div/0|ref|num|wert)!",
    re.I,
)
_NUMBER = re.compile(
    r"([-+]?)[$€£¥]? ?([-+]?)((?:\d{1,3}(?:[ '\u2019]\d{3})+|\d+)[\d.,]*|[.,]\d+)(e[-+]?\d{1,3})?"
    r" ?((?:[kmg]?wh?|[$€£¥%¢]|°c|[a-z€$£¢öø]{1,4} ?/ ?[km]wh|eur|usd|kr|ct)?)",
    re.I,
)
_SPACES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\u2013": "-"})
_SPACES |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF0B, 0xFF1A)}  # full-width signs and digits
_READS_AS = {
    "point": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d\d)*(?:,\d{3})+)(?:\.\d*)?"),
    "comma": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?"),
}
_PLAIN = {"point": re.compile(r"-?\d+(?:\.\d+)?"), "comma": re.compile(r"-?\d+(?:,\d+)?")}


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text))


def _match(text: str) -> re.Match[str] | None:
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = f"-{text[1:-1]}"
    return _NUMBER.fullmatch(text.translate(_SPACES)) if len(text) < 80 else None


def is_number(text: str) -> bool:
    return any(parse_number(text, mark) is not None for mark in ("point", "comma"))


def suffix_of(text: str) -> str:
    """The unit or currency written beside a number."""
    match = _match(text)
    return (match[5] or "".join(re.findall("[$€£¥]", text))) if match else ""


def parse_number(text: str, mark: DecimalMark) -> float | None:
    if _PLAIN[mark].fullmatch(text):
        return float(text.replace(",", "."))
    if not (match := _match(text)) or (match[1] and match[2]):
        return None
    digits = re.sub("[ '\u2019]", "", match[3])
    if not _READS_AS[mark].fullmatch(digits):
        return None
    digits = digits.replace(",", "") if mark == "point" else digits.replace(".", "").replace(",", ".")
    return float(f"{match[1] or match[2]}{digits}{match[4] or ''}")


def plain_numbers(texts: list[str], mark: DecimalMark) -> list[float] | None:
    """All at once, if each is a bare number or empty."""
    joined = "\0".join(texts)
    if not re.fullmatch(rf"[-0-9e\0{'.' if mark == 'point' else ','}]*", joined):
        return None
    try:
        return [float(text or "nan") for text in joined.replace(",", ".").split("\0")]
    except ValueError:
        return None


def proven_mark(texts: Iterable[str]) -> DecimalMark | None:
    """The decimal mark of the first number that can be read in one way only."""
    for text in texts:
        if "." in text or "," in text:
            as_point, as_comma = parse_number(text, "point"), parse_number(text, "comma")
            if (as_point is None) != (as_comma is None):
                return "comma" if as_point is None else "point"
    return None
