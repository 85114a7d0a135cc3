"""What a few readings say about a wrong sign, scale or word order. Silence proves nothing."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from edge.commissioning.probe import Probed
from edge.devices import Battery, Charger, Generator, Load, Meter, Pv, Reading
from edge.site.schema import Site

_NOISE = 0.03  # of a rating: what an inverter takes at night, and what meters disagree by
_LEAST_NOISE_KW = 0.1
_MOST_RATINGS = 1.5
_MOST_SITE_SIZES = 100  # for a meter with no import limit
_LEAST_SOC_CHANGE = 0.002
_TURN_ROUND = "Turn its clamp round, or change the link's invert_power"


class Finding(NamedTuple):
    device: str
    text: str


def findings(site: Site, probed: Mapping[str, Probed]) -> list[Finding]:
    """At most one for each device. The balance of the site is judged only once each device looks right."""
    found = []
    for name, result in probed.items():
        texts = iter([result.problem]) if result.problem else _faults_alone(site, name, result)
        found += [Finding(name, text) for text in [next(texts, None)] if text]
    if not found and probed.keys() == site.devices.keys():
        powers = {name: [each and each.kw for each in result.readings] for name, result in probed.items()}
        rounds = [dict(zip(powers, row, strict=True)) for row in zip(*powers.values(), strict=True)]
        whole = [{name: kw or 0.0 for name, kw in row.items()} for row in rounds if None not in row.values()]
        found += [each for each in [next(_faults_together(site, whole), None)] if each]
    return found


def _faults_alone(site: Site, name: str, result: Probed) -> Iterator[str]:
    device, readings = site.devices[name], [each for each in result.readings if each]
    powers = [reading.kw for reading in readings if reading.kw is not None]
    if not powers:
        yield "it answers, but gives no power. Check the device's kind, and its link or profile."
        return
    kw = median(powers)
    if isinstance(device, Meter):
        limit_kw = site.grid.import_limit_kw
        most_kw = 3 * max(limit_kw, site.scale_kw) if limit_kw else _MOST_SITE_SIZES * site.scale_kw
    else:
        most_kw = _MOST_RATINGS * device.rated_kw + _LEAST_NOISE_KW
    if abs(kw) > most_kw:
        yield f"{kw:.6g} kW is too much for it. {_size_remedy(kw, result.swapped_kw, most_kw)}."
    if isinstance(device, Meter):
        yield from _reversed_phases(site, readings[-1])
        return
    noise_kw = max(_NOISE * device.rated_kw, _LEAST_NOISE_KW)
    if isinstance(device, Pv | Generator) and kw > noise_kw:
        yield f"it takes {kw:.3g} kW, but can only give: its sign is likely wrong. {_TURN_ROUND}."
    only_takes = isinstance(device, Load) or (isinstance(device, Charger) and not device.max_discharge_kw)
    if only_takes and kw < -noise_kw:
        yield f"it gives {-kw:.3g} kW, but can only take: its sign is likely wrong. {_TURN_ROUND}."
    socs = [reading.soc for reading in readings if reading.soc is not None]
    if isinstance(device, Battery) and not socs:
        yield "it gives no state of charge. Check the link's unit, or its profile."
    elif socs and not all(-0.05 <= soc <= 1.1 for soc in socs):
        yield f"its state of charge is {socs[-1]:.4g}. It must be a fraction from 0 to 1: check its scale."
    elif socs and all(each * kw > noise_kw * abs(kw) for each in powers):
        change = socs[-1] - socs[0]
        if abs(change) >= _LEAST_SOC_CHANGE and change * kw < 0:
            yield f"its charge moves against its power: its sign is likely wrong. {_TURN_ROUND}."


def _size_remedy(kw: float, swapped_kw: float | None, most_kw: float) -> str:
    if swapped_kw is not None and 1e-9 < abs(swapped_kw) <= most_kw:
        return f"With its words swapped it would be {swapped_kw:.4g} kW: change word_order in its profile"
    if most_kw / 1000 < abs(kw) / 1000 <= most_kw and abs(kw) > 10 * most_kw:
        return "It looks like W: check the scale of its power"
    return "Check its rating in the site file, and the scale of its power"


def _reversed_phases(site: Site, reading: Reading) -> Iterator[str]:
    if site.pvs or site.batteries or site.generators or not reading.currents_a:
        return
    exporting = [f"L{n}" for n, amperes in enumerate(reading.currents_a, 1) if amperes < -1]
    if 0 < len(exporting) < 3 and max(reading.currents_a) > 1:
        yield f"{' and '.join(exporting)} exports, but nothing here generates. Turn that clamp round."


def _faults_together(site: Site, rounds: Sequence[Mapping[str, float]]) -> Iterator[Finding]:
    """The meter less the devices is the other load, which is never negative and ignores what devices do."""
    if not rounds:
        return
    meter, noise_kw = site.meter[0], max(_NOISE * site.scale_kw, _LEAST_NOISE_KW)

    def loads_kw(turned: str | None) -> list[float]:
        signs = {name: (1 if name == meter else -1) * (-1 if name == turned else 1) for name in rounds[0]}
        return [sum(signs[name] * kw for name, kw in row.items()) for row in rounds]

    def unrest_kw(turned: str | None) -> float:
        return sum(abs(after - before) for before, after in pairwise(loads_kw(turned)))

    suspects = [meter, *site.batteries]
    if (load_kw := median(loads_kw(None))) < -noise_kw:
        cause = (
            f"the meter and the devices leave {load_kw:.3g} kW for the other load, which cannot be negative"
        )
        if curing := [name for name in suspects if median(loads_kw(name)) >= -noise_kw]:
            others = "".join(f", or that of {name}" for name in curing[1:])
            yield Finding(curing[0], f"{cause}: its sign is likely wrong{others}. {_TURN_ROUND}.")
        yield Finding(meter, f"{cause}. Check each sign, and that all generation is in the site file.")
    calmest = min(suspects, key=unrest_kw)
    if unrest_kw(None) > max(4 * unrest_kw(calmest), 4 * noise_kw) and median(loads_kw(calmest)) >= -noise_kw:
        yield Finding(
            calmest, f"it moves against the rest of the site: its sign is likely wrong. {_TURN_ROUND}."
        )
