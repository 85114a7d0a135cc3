# mypy: disable-error-code="import-untyped"
"""Reads and writes one device's properties. Every failure is a `DeviceError`."""

import asyncio
import ipaddress
import socket
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any

from bacpypes3 import apdu
from bacpypes3.basetypes import PropertyIdentifier, PropertyReference, ReadAccessSpecification
from bacpypes3.primitivedata import ObjectIdentifier, TagClass

from edge.adapters.bacnet.channel import Channel
from edge.adapters.bacnet.datagrams import MAX_APDU
from edge.adapters.base import Context
from edge.adapters.support import as_device_error
from edge.devices.links_points import BacnetLink
from edge.errors import DeviceError

ObjectId = tuple[str, int]
Property = tuple[ObjectId, str]

_TOO_LONG = ("segmentation-not-supported", "buffer-overflow", "apdu-too-long")


class _RefusedError(Exception):
    """Its text is the standard's name of the reason."""

    def __init__(self, reason: object, error_class: object = None) -> None:
        super().__init__(str(reason))
        self.is_of_one_property = str(error_class) in ("object", "property")


def name_of(target: ObjectId) -> str:
    return f"{target[0]}:{target[1]}"


class Session:
    def __init__(self, link: BacnetLink, context: Context) -> None:
        self.place = f"{link.host}:{link.port}"
        self._station = None
        if link.network is not None and link.station is not None:
            self.place = f"station {link.station} of network {link.network} at {self.place}"
            self._station = link.network, bytes([link.station])
        self._link = link
        self._channels = context.connections
        self._key: tuple[str, str, int, int | None] | None = None
        self._reads_many = True

    async def open(self) -> None:
        self.close()
        link = self._link
        with self._doing(
            "reach it", "Check the host" + ", and that local_port is free" * bool(link.local_port)
        ):
            key = ("bacnet", await _address_of(link.host, link.timeout), link.port, link.local_port)
            if key not in self._channels:
                self._channels[key] = Channel(key[1:3], link.local_port)
        self._channels[key].users += 1
        self._key, self._reads_many = key, True

    def close(self) -> None:
        key, self._key = self._key, None
        if key:
            self._channels[key].users -= 1
            if not self._channels[key].users:
                self._channels.pop(key).close()

    async def read(self, properties: Sequence[Property]) -> dict[Property, list[Any]]:
        """Each as the list of its plain values. One that the device cannot give is left out.

        It takes one request, or one for each where the device cannot do that.
        """
        properties = list(dict.fromkeys(properties))
        with self._doing("read it", "Check the device, its address and the network"):
            if self._reads_many and len(properties) > 1:
                try:
                    return await self._read_many(properties)
                except _RefusedError as refusal:
                    self._reads_many = refusal.is_of_one_property  # a failed device refuses again below
            values = {each: await self._read_one(each) for each in properties}
            return {each: value for each, value in values.items() if value is not None}

    async def command(self, target: ObjectId, value: Any) -> None:
        """Writes the present value at the link's priority. A null gives that priority up."""
        with self._doing(f"write {name_of(target)}", "Check the device, and that it lets this client write"):
            request = apdu.WritePropertyRequest(
                objectIdentifier=ObjectIdentifier(target),
                propertyIdentifier="present-value",
                propertyValue=value,
                priority=self._link.priority,
            )
            if not isinstance(await self._exchange(request), apdu.SimpleAckPDU):
                raise ValueError("it answered something else")

    async def _read_one(self, wanted: Property) -> list[Any] | None:
        target, name = wanted
        request = apdu.ReadPropertyRequest(objectIdentifier=ObjectIdentifier(target), propertyIdentifier=name)
        try:
            answer = apdu.APCISequence.decode(await self._exchange(request))
        except _RefusedError as refusal:
            if refusal.is_of_one_property or str(refusal) in _TOO_LONG:
                return None
            raise
        _check_echo(wanted, answer.objectIdentifier, answer.propertyIdentifier)
        return _values_in(answer.propertyValue)

    async def _read_many(self, properties: Sequence[Property]) -> dict[Property, list[Any]]:
        grouped: dict[ObjectId, list[str]] = {}
        for target, name in properties:
            grouped.setdefault(target, []).append(name)
        specifications = [
            ReadAccessSpecification(
                objectIdentifier=ObjectIdentifier(target),
                listOfPropertyReferences=[PropertyReference(propertyIdentifier=name) for name in names],
            )
            for target, names in grouped.items()
        ]
        request = apdu.ReadPropertyMultipleRequest(listOfReadAccessSpecs=specifications)
        answer = apdu.APCISequence.decode(await self._exchange(request))
        asked = [(target, name) for target, names in grouped.items() for name in names]
        given = [(each, result) for each in answer.listOfReadAccessResults for result in each.listOfResults]
        if len(given) != len(asked):
            raise ValueError("it answered something else")
        values = {}
        for wanted, (each, result) in zip(asked, given, strict=True):
            _check_echo(wanted, each.objectIdentifier, result.propertyIdentifier)
            if result.readResult.propertyAccessError is None:
                values[wanted] = _values_in(result.readResult.propertyValue)
        return values

    async def _exchange(self, request: Any) -> Any:
        if self._key is None:
            raise DeviceError(f"{self.place}: not connected.")
        request.apduSeg = request.apduMor = request.apduSA = False
        request.apduMaxSegs, request.apduMaxResp = 0, apdu.encode_max_apdu_length_accepted(MAX_APDU)
        async with asyncio.timeout(self._link.timeout):
            answer = await self._channels[self._key].exchange(request, self._station)
        if isinstance(answer, apdu.RejectPDU | apdu.AbortPDU):
            raise _RefusedError(answer.apduAbortRejectReason)
        if isinstance(answer, apdu.ErrorPDU):
            error = apdu.APCISequence.decode(answer)
            raise _RefusedError(error.errorCode, error.errorClass)
        return answer

    def _doing(self, action: str, remedy: str) -> AbstractContextManager[None]:
        return as_device_error(self.place, action, remedy)


async def _address_of(host: str, timeout_s: float) -> str:
    with suppress(ValueError):
        return str(ipaddress.IPv4Address(host))
    async with asyncio.timeout(timeout_s):
        found = await asyncio.get_running_loop().getaddrinfo(host, None, family=socket.AF_INET)
    return str(found[0][4][0])


def _check_echo(wanted: Property, target: Any, name: Any) -> None:
    """A device may answer for "any device" with its own instance."""
    (kind, instance), wanted_name = wanted
    is_same = str(target[0]) == kind and (target[1] == instance or kind == "device")
    if not is_same or name != PropertyIdentifier(wanted_name):
        raise ValueError("it answered something else")


def _values_in(value: Any) -> list[Any]:
    """One that cannot be decoded, such as text in a rare character set, is None."""
    values = []
    for tag in value.tagList.tagList:
        if tag.tag_class == TagClass.application:
            try:
                values.append(tag.app_to_object())
            except Exception:
                values.append(None)
    return values
