"""Units of power, energy and price, as headers and flags spell them."""

import re
from dataclasses import dataclass
from typing import Literal

from edge.series.vocabulary import fold, is_price

_PREFIX = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_CENTS = r"ct|cts|c|c€|€ ?ct|€ ?cents?|cents?|eurocents?|¢|p|pence|ore|rp|rappen|gr|snt"
_MONEY = (
    r"[€$£¥₹₩円元]|euros?|dollars?|pounds?|eur|usd|gbp|chf|aud|nzd|cad|sek|nok|dkk|kr|pln|zl|czk|kc|huf|ft|ron|lei|bgn|jpy|yen|"
    r"cny|krw|inr|rs|brl|mxn|zar|sgd|try|tl|uah|rub"
)
_PRICE = re.compile(
    rf"(?:(?<![a-z])({_CENTS})|(?<![a-z])({_MONEY})|([€$£¥円元]))\.? ?(?:/|per|pro|par)? ?([km])wh"
)
_PRICE_FLAG = re.compile(r"([^/\d]{0,12}?) ?/ ?([km])wh")
_AMOUNT = re.compile(r"(?<![a-z])(?:([kmg]?)wh(?![a-z])( ?/ ?h(?![a-z]))?|([kmg]?)w(?![a-z]))")
_SPELT = re.compile(
    r"(?<![a-z])(?:(k)(?:ilo)? ?|(m)ega ?)?watts?(?:[- ]?(h)(?:ours?|eures?)|(stunden?|uur))?(?![a-z])"
)
_GLUED = re.compile(
    r"(?<=[a-z])(?<![kmg])(?=(?:[kK][Ww]h?|KWH|MWh?|Wh)(?![a-z])|Per[A-Z]|Kilo|Mega|Watt|Dollar|Euro)"
)
_WATT_HOURS = re.compile(r"(?<![a-z])([km]?)[- ]?w[- ·⋅*.]?h(?:rs?|s)?(?![a-z])")
_CYRILLIC = re.compile(r"\b([км]?)вт(?:[- ·⋅*.]?(ч|год))?\b")
_LATIN = str.maketrans("км", "km")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_OTHER = re.compile(
    rf"(?<![a-z])[km]?va(?:rh?|h)?(?![a-z])|/ ?(?:kwp|m2)|%|°|"
    rf"(?:^|[(\[]| (?=v$|hz$))(?:v|a|hz|ohm|m3|kg|g|s|{_MONEY}|{_CENTS})(?:$|[)\]])"
)


@dataclass(frozen=True)
class Unit:
    name: str
    kind: Literal["power", "energy", "price", "other"]
    factor: float = 1.0  # to kW, kWh, or a price per kWh


KW = Unit("kW", "power")
PER_KWH = Unit("per kWh", "price")
OTHER = Unit("another unit", "other")


def unit_in(label: str) -> Unit | None:
    """The unit that a header or a cell mentions. What stands in brackets comes first."""
    text = fold(_GLUED.sub(" ", label[:300]))
    text = _CYRILLIC.sub(lambda m: f"{m[1].translate(_LATIN)}w{'h' * bool(m[2])}", text)
    text = _SPELT.sub(lambda m: f"{m[1] or m[2] or ''}w{'h' if m[3] or m[4] else ''}", text)
    text = re.sub(r"(?<![a-z])([km])[- .]w(?![a-z])", r"\1w", text)
    text = _WATT_HOURS.sub(r"\1wh", text)
    # People write kW/h for power or energy, and mW for milliwatts or megawatts.
    if re.search(r"(?<![a-z])[km]?w ?/ ?h(?![a-z])", text) or re.search(r"(?<![\w/])mWh?\b", label):
        return None
    if _AMOUNT.search(text):
        text = text.replace("(a)", "")  # a phase, not amperes
    if match := _PRICE.search(text):
        return _price(match[1] or match[2] or match[3], match[4])
    for part in (*reversed(_BRACKETS.findall(text)), text):
        if _OTHER.search(part):
            return OTHER
        # A lone w within a sentence is Polish for "in".
        found = [m for m in _AMOUNT.finditer(part) if m[0] != "w" or " w " not in label]
        if found:
            unit = _amount(found[-1])
            is_per_energy = unit.kind == "energy" and is_price(label) and not re.search(r"\brate\b", text)
            return _price("", found[-1][1]) if is_per_energy else unit
    return None


def is_bare_unit(text: str) -> bool:
    bare = fold(text).strip("[]() ")
    return any(pattern.fullmatch(bare) for pattern in (_AMOUNT, _PRICE, _SPELT, _OTHER))


def parse_unit(text: str) -> Unit:
    folded = fold(text)
    if match := _PRICE_FLAG.fullmatch(folded):
        return _price(match[1], match[2])
    if (match := _AMOUNT.fullmatch(folded)) and not text.startswith("mW"):
        return _amount(match)
    raise ValueError(
        f"{text[:40]!r} is not a unit. Use W, kW, MW, Wh, kWh, MWh, or a price's such as EUR/MWh"
    )


def _amount(match: re.Match[str]) -> Unit:
    prefix = match[3] if match[1] is None else match[1]
    name = f"{prefix if prefix == 'k' else prefix.upper()}W"
    if match[1] is None or match[2]:
        return Unit(name, "power", _PREFIX[prefix])
    return Unit(f"{name}h", "energy", _PREFIX[prefix])


def _price(money: str, prefix: str) -> Unit:
    energy = {"": "Wh", "k": "kWh", "m": "MWh", "g": "GWh"}[prefix]
    in_cents = re.fullmatch(_CENTS, money)
    name = f"{money if in_cents else money.upper()}/{energy}" if money else f"per {energy}"
    return Unit(name, "price", (0.01 if in_cents else 1.0) / _PREFIX[prefix])
