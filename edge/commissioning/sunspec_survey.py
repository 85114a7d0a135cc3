"""What the SunSpec models at one unit say that it is. A model's presence alone proves nothing."""

from edge.adapters.modbus import ModbusUnit, NoAnswerError, RefusedError
from edge.adapters.sunspec.chain import BASES, COMMON, Chain, NoMarkerError
from edge.adapters.sunspec.controls import maximum_kw
from edge.adapters.sunspec.points import Blocks, points_of
from edge.adapters.sunspec.readings import (
    INVERTERS,
    METERS,
    Reader,
    first,
    limits_kw,
    state_of_charge,
    storage_modules,
)
from edge.commissioning.found import Found
from edge.devices import Battery, Device, Meter, Pv

_DESCRIBING = (COMMON, 120, 121, 124, 160, 702, 713, 714, 802)
_PV_WITH_STORAGE = 82  # model 120's DERTyp
_PORT_SIZE, _PV_PORT, _STORAGE_PORT = 25, 0, 1  # of model 714
# The readers need only a device's kind.
_STAND_INS: dict[str, Device] = {
    "meter": Meter(kind="meter"),
    "pv": Pv(kind="pv", rated_kw=1),
    "battery": Battery(kind="battery", capacity_kwh=1, max_charge_kw=1, max_discharge_kw=1),
}


async def survey(unit: ModbusUnit, *, patient: bool) -> list[Found]:
    """With `patient`, silence at one base does not end the search: some devices ignore a wrong address."""
    silences = []
    for base in BASES:
        try:
            if not unit.is_open:
                await unit.open()
            chain = await Chain.discover(unit, base)
        except NoMarkerError:
            continue
        except NoAnswerError as silence:
            if not patient:
                raise
            silences.append(silence)
            continue
        found = []
        parts = chain.parts()
        for number, part in enumerate(parts, 1):
            found += await _describe(part, {"protocol": "sunspec", **({"part": number} if parts[1:] else {})})
        return found
    if len(silences) == len(BASES):
        raise silences[0]
    return []


async def _describe(part: Chain, link: dict[str, object]) -> list[Found]:
    """An inverter and a meter under one common model are two devices."""
    blocks = Blocks()
    for model in filter(part.__contains__, _DESCRIBING):
        try:
            blocks.update(await part.read([part.start_of(model)]))
        except RefusedError as error:  # a model that is listed may still be closed to us
            if not error.is_permanent:
                raise
    common, found = blocks[COMMON], []
    groups = [_inverter_kinds(part, blocks), ["meter"] * any(model in part for model in METERS)]
    for kinds in [kinds for kinds in groups if kinds] or [[]]:
        device = Found(
            common.text("Mn"), common.text("Md"), part.unit.link.unit, kinds, None, link=dict(link)
        )
        device.sunspec_models = [span.model for span in part.spans]
        device.serial_number = common.text("SN")
        if kinds:
            await _measure(part, device)
        if "battery" in kinds:
            device.soc = state_of_charge(blocks)
        if kinds and kinds != ["meter"]:
            device.ratings = _ratings(blocks, kinds)
        found.append(device)
    return found


async def _measure(part: Chain, device: Found) -> None:
    reader = Reader.for_device(_STAND_INS[device.kinds[-1]], part, hybrid=False, sign=1)
    blocks = await part.read(reader.spans)
    reading = reader.reading(blocks)
    device.asleep = reading.asleep
    if reading.kw is not None and any(blocks[model].value("W") is not None for model in reader.power_models):
        device.kw = round(reading.kw, 6)


def _inverter_kinds(part: Chain, blocks: Blocks) -> list[str]:
    start = max(point.end for point in points_of(714).values())
    ports = set(blocks[714].registers[start::_PORT_SIZE])
    rate_w = blocks[124].value("WChaMax")
    signs_of_storage = (
        blocks[802].value("SoC") is not None,
        rate_w or (rate_w is None and blocks[124].value("ChaState")),
        blocks[713].value("WHRtg") or blocks[713].value("SoC"),  # without storage, both are 0
        _STORAGE_PORT in ports,
    )
    has_inverter = any(model in part for model in INVERTERS)
    if not any(signs_of_storage) or not (has_inverter or 802 in part):
        return ["pv"] * has_inverter
    has_strings = (blocks[160].raw("N") or 0) > len(storage_modules(blocks[160]))
    has_pv = has_strings or _PV_PORT in ports or blocks[120].raw("DERTyp") == _PV_WITH_STORAGE
    return ["pv", "battery"] if has_inverter and has_pv else ["battery"]


def _ratings(blocks: Blocks, kinds: list[str]) -> dict[str, float | None]:
    ratings = {"rated_kw": maximum_kw(blocks)}
    if "battery" in kinds:
        capacity_wh = first(blocks[model].value("WHRtg") or None for model in (713, 802, 120))
        ratings["capacity_kwh"] = capacity_wh and capacity_wh / 1000
        for key, kw in zip(("max_charge_kw", "max_discharge_kw"), limits_kw(blocks), strict=True):
            ratings[key] = kw or ratings["rated_kw"]
    return ratings
