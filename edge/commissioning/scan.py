"""Finds the devices at one Modbus address, by reading alone."""

import asyncio
from collections.abc import Hashable
from typing import Any
from urllib.parse import urlsplit

from pydantic import ValidationError

from edge.adapters.modbus import ModbusUnit, NoAnswerError, RefusedError
from edge.adapters.modbus.blocks import BlockReader
from edge.adapters.profiles.decoding import register_value, signals_of
from edge.adapters.profiles.library import built_in_names, load_profile
from edge.adapters.profiles.schema import Profile, Role
from edge.commissioning.found import Found
from edge.commissioning.sunspec_survey import survey
from edge.devices.links import ModbusAddress
from edge.errors import DeviceError, InputError
from edge.fields import shown

USUAL_UNITS = (1, 126, 200, 2, 3, 100, 240)
_EXCHANGES = 30  # a unit's time limit, in time-outs
_FRAMINGS = {"modbus": "tcp", "rtu": "rtu"}


def parse_address(text: str, **settings: object) -> ModbusAddress:
    """`modbus://HOST:PORT`, `rtu://HOST:PORT` for RTU frames over TCP, or a serial port's path."""
    remedy = "Write modbus://HOST:PORT, rtu://HOST:PORT, or a serial port such as /dev/ttyUSB0"
    if "@" in text:
        raise InputError(f"the address holds a login, and Modbus has none. {remedy}.")
    try:
        if text.startswith("/"):
            return ModbusAddress.model_validate(settings | {"serial": text})
        parts = urlsplit(text if "://" in text else f"modbus://{text}")
        if parts.scheme in _FRAMINGS and parts.hostname and not (parts.path.strip("/") or parts.query):
            address = {"host": parts.hostname, "port": 502 if parts.port is None else parts.port}
            return ModbusAddress.model_validate(settings | address | {"framing": _FRAMINGS[parts.scheme]})
    except ValidationError as failure:
        error = failure.errors()[0]
        key = error["loc"][0] if error["loc"] else "unit"
        cause = error["msg"].removeprefix("Value error, ")
        raise InputError(f"{shown(text)}: {key}: {cause}.") from None
    except ValueError:
        pass
    raise InputError(f"{shown(text)} is not an address. {remedy}.")


async def scan(address: ModbusAddress, units: tuple[int, ...]) -> list[Found]:
    """Raises `DeviceError` where it finds nothing. A device that answers for every unit is listed once."""
    connections: dict[Hashable, Any] = {}
    keeper = ModbusUnit(connections, address)  # one connection serves the whole scan
    await keeper.open()
    found: list[Found] = []
    problems: list[DeviceError] = []
    seen: set[str] = set()
    try:
        for number in units:
            link = address.model_copy(update={"unit": number})
            try:
                async with asyncio.timeout(_EXCHANGES * address.timeout):
                    devices = await _scan_unit(connections, link, patient=number == units[0])
            except TimeoutError:
                problems.append(DeviceError(f"{keeper.place}: it answers too slowly. Raise --timeout."))
            except DeviceError as problem:
                problems.append(problem)
            else:
                identity = repr([(each.manufacturer, each.model, each.serial_number) for each in devices])
                identity += repr([(each.sunspec_models, each.serial_number or each.kw) for each in devices])
                found += [] if identity in seen else devices
                seen.add(identity)
    finally:
        keeper.close()
    if found:
        return found
    if problems and not seen:
        telling = [each for each in problems if not isinstance(each, NoAnswerError | RefusedError)]
        raise (telling or problems)[0]
    raise DeviceError(
        f"{keeper.place.rpartition(' unit')[0]}: it speaks Modbus, but neither SunSpec nor a profile that "
        "can be recognised. Switch SunSpec on in the device, try another --unit, or choose a profile by hand."
    )


async def _scan_unit(connections: dict[Hashable, Any], link: ModbusAddress, patient: bool) -> list[Found]:
    unit = ModbusUnit(connections, link)
    profiles = {name: load_profile(name) for name in built_in_names()}
    silence = None
    try:
        found = await survey(unit, patient=patient)
    except (NoAnswerError, RefusedError) as error:
        if not patient:
            raise
        found, silence = [], error  # a meter may have input registers alone
    finally:
        unit.close()
    for device in found:
        _correct_sign(device, profiles)
    for name, profile in profiles.items():
        for kind, role in profile.roles.items():
            if not found and role.recognise:
                found = await _recognise(BlockReader(connections, link, profile), role, kind, name)
    if silence and not found:
        raise silence
    for device in found:
        device.link |= link.model_dump(exclude_defaults=True, exclude={"timeout"}) | {"unit": link.unit}
        if "profile" in device.link:  # whose defaults may differ from the usual ones
            device.link |= link.model_dump(include={"baud", "parity"} if link.serial else {"port"})
    return found


def _correct_sign(device: Found, profiles: dict[str, Profile]) -> None:
    for name, profile in profiles.items():
        is_maker = device.manufacturer.lower().startswith(profile.manufacturer.lower())
        role = profile.meter if is_maker and profile.protocol == "sunspec" else None
        if device.kinds == ["meter"] and role and role.link.get("invert_power"):
            device.link["profile"] = name
            device.kw = device.kw and -device.kw


async def _recognise(reader: BlockReader, role: Role, kind: str, name: str) -> list[Found]:
    try:
        await reader.unit.open()
        registers = await reader.read([*role.recognise, *role.points])
    except (NoAnswerError, RefusedError):
        return []
    finally:
        reader.close()
    for point in role.recognise:
        value, (lowest, highest) = register_value(point, registers), point.range or (0, 0)
        if value is None or not lowest <= value <= highest:
            return []
    profile, kw = load_profile(name), signals_of(role, lambda point: register_value(point, registers))["kw"]
    device = Found(profile.manufacturer, profile.model, reader.unit.link.unit, [kind], kw and round(kw, 6))
    device.guessed, device.link = True, {"protocol": "modbus", "profile": name}
    return [device]
