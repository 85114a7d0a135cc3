"""Writes the text of a site file: the lines of scanned devices, and a commented whole."""

import json
import re
from collections.abc import Sequence

from edge.commissioning.found import Found

_NEEDED = {"pv": ("rated_kw",), "battery": ("capacity_kwh", "max_charge_kw", "max_discharge_kw")}

_HEAD = """\
# An edgewatt site. Power is in kW and energy in kWh. docs/site-file.md lists every key.
#   edgewatt check FILE             finds slips
#   edgewatt probe FILE             reads the devices, and flags a wrong sign
#   edgewatt run FILE --dry-run     plans, and writes to no device
version: 1
name: {name}
timezone: {timezone}  # for the tariff's hours and the site's daily patterns
currency: EUR

# The connection. A limit that is left out does not bind, so enter those of your contract and fuses.
grid: {{}}
# grid: {{import_limit_kw: 17, export_limit_kw: 10, max_current_a: 25}}

# Prices per kWh: these are examples. With no tariff, they come from a series file.
tariff:
  import_price: 0.30
  export_price: 0.08

"""
_EXAMPLES = """\
# These sizes are examples. A device is live once it has a link: `edgewatt scan modbus://HOST` prints the
# lines for a Modbus device, and docs/devices.md describes the other protocols.
devices:
  main:  # the meter at the grid connection: a site has exactly one
    kind: meter
    # link: {protocol: modbus, profile: eastron_sdm630, serial: /dev/ttyUSB0, unit: 1}
  roof:
    kind: pv
    rated_kw: 8
    # link: {protocol: sunspec, host: inverter.local, unit: 1}
  store:
    kind: battery
    capacity_kwh: 10
    max_charge_kw: 5
    max_discharge_kw: 5
    soc_min: 0.1  # a fraction, from 0 to 1
    soc_max: 0.9
    # link: {protocol: sunspec, host: battery.local, unit: 1}
  # car:
  #   kind: charger
  #   max_current_a: 16
  #   link: {protocol: modbus, profile: alfen_eve, host: charger.local}
"""
_NO_METER = """\
  main:  # no meter was found: give the one at the grid connection a link
    kind: meter
"""


def site_text(name: str, timezone: str, found: Sequence[Found] = ()) -> str:
    head = _HEAD.format(name=_scalar(name), timezone=_scalar(timezone))
    if not any(device.kinds for device in found):
        return head + _EXAMPLES
    lines = device_lines(found)
    has_meter = any("meter" in device.kinds for device in found)
    return head + (lines if has_meter else lines.replace("devices:\n", f"devices:\n{_NO_METER}", 1))


def device_lines(found: Sequence[Found]) -> str:
    """A rating that the device does not state is left blank, which `check` refuses until it is filled in."""
    lines, hybrids, names = ["devices:"], list[str](), list[str]()
    for device in found:
        link = ", ".join(f"{key}: {_scalar(value)}" for key, value in device.link.items())
        for kind in device.kinds:
            count = sum(name.rstrip("0123456789") == kind for name in names)
            names.append(f"{kind}{count + 1 if count else ''}")
            lines += [f"  {names[-1]}:  # {device.manufacturer} {device.model}".rstrip(), f"    kind: {kind}"]
            lines += [f"    {key}: {_rating(device, key)}" for key in _NEEDED.get(kind, ())]
            lines.append(f"    link: {{{link}}}")
        if len(device.kinds) > 1:
            hybrids += [f"  hybrid{len(hybrids) // 3 + 1}:", f"    devices: [{', '.join(names[-2:])}]"]
            hybrids.append(f"    max_kw: {_rating(device, 'rated_kw')}")
    return "\n".join([*lines, *["inverters:"] * bool(hybrids), *hybrids, ""])


def _rating(device: Found, key: str) -> str:
    value = device.ratings.get(key)
    return f"{value:g}" if value else " # it does not say: fill this in"


def _scalar(value: object) -> str:
    is_word = re.fullmatch(r"[A-Za-z/][\w/.-]*|\d+(\.\d+){3}", str(value), re.ASCII)
    if isinstance(value, str) and is_word and value.lower() not in ("true", "false", "null"):
        return value
    return json.dumps(value, ensure_ascii=False)
