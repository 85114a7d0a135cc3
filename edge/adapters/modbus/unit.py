"""One Modbus unit, on a connection that it shares with the others at its address."""

import asyncio
import os
from collections.abc import Callable, Hashable, Sequence
from typing import Any, cast

from pymodbus import ExceptionResponse, ModbusException
from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest, WriteSingleCoilRequest
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from edge.adapters.modbus.rtu import RtuBus
from edge.adapters.modbus.tcp import TcpConnection
from edge.adapters.support import cause_of, silence
from edge.devices.links import ModbusAddress
from edge.errors import DeviceError

MAX_READ = 125

_READS: dict[str, Callable[..., ModbusPDU]] = {
    "holding": ReadHoldingRegistersRequest,
    "input": ReadInputRegistersRequest,
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
    10: "no path through the gateway",
    11: "the unit behind the gateway is silent",
}

silence("pymodbus")


class RefusedError(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.is_permanent = code in (1, 2, 3)


class NoAnswerError(DeviceError):
    """The device stayed silent, or closed the connection."""


class ModbusUnit:
    def __init__(self, connections: dict[Hashable, Any], link: ModbusAddress) -> None:
        self.place = f"{link.serial or f'{link.host}:{link.port}'} unit {link.unit}"
        self.link = link
        self._connections = connections
        self._key: Hashable = None
        self._connection: TcpConnection | RtuBus | None = None

    @property
    def is_open(self) -> bool:
        return self._connection is not None and not self._connection.lost

    async def open(self) -> None:
        self.close()
        link = self.link
        self._connection = connection = self._shared_connection()
        connection.units.append(link.unit)
        try:
            async with asyncio.timeout(link.timeout):
                await connection.open()
        except OSError as error:
            self.close()
            remedy = "Check host and port, and that Modbus TCP is switched on in the device"
            if link.serial:
                remedy = "Check the port's name, that this user may open it, and that no other program has"
            raise DeviceError(f"{self.place}: cannot connect: {cause_of(error)}. {remedy}.") from None

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.units.remove(self.link.unit)
            if not connection.units:
                connection.drop("it is closed")
                if self._connections.get(self._key) is connection:
                    del self._connections[self._key]

    async def read(self, address: int, count: int, table: str = "holding") -> Sequence[int]:
        request = _READS[table](self.link.unit, address=address, count=count)
        what = "registers" if table == "holding" else f"of the {table} table"
        reply = await self._exchange(request, f"read {count} {what} at {address}", "Check the link's unit")
        values = reply.registers if table in ("holding", "input") else list(map(int, reply.bits[:count]))
        if len(values) != count:
            raise self._corrupt()
        return values

    async def write(self, address: int, registers: Sequence[int], what: str, function: int = 16) -> None:
        """Every SunSpec device must have function 16, and some lack function 6. Function 5 sets a coil."""
        request: ModbusPDU
        if function == 5:
            request = WriteSingleCoilRequest(self.link.unit, address=address, bits=[bool(registers[0])])
        else:
            kind = WriteSingleRegisterRequest if function == 6 else WriteMultipleRegistersRequest
            request = kind(self.link.unit, address=address, registers=registers)
        remedy = "Allow control over Modbus in the device's settings"
        reply = await self._exchange(request, f"write {what} at {address}", remedy)
        if reply.address != address or (function == 16 and reply.count != len(registers)):
            raise self._corrupt()

    def _shared_connection(self) -> TcpConnection | RtuBus:
        link = self.link
        host = (link.host or "").lower()
        self._key = key = ("modbus", os.path.realpath(link.serial) if link.serial else (host, link.port))
        connection: TcpConnection | RtuBus | None = self._connections.get(key)
        if connection is None or connection.lost:
            if link.is_rtu:
                connection = RtuBus(link, self._connections.setdefault((key, "owed replies"), {}))
            else:
                connection = TcpConnection(host, link.port)
            self._connections[key] = connection
        line = _line_of(connection.link) if isinstance(connection, RtuBus) else None
        if line != (_line_of(link) if link.is_rtu else None):
            raise DeviceError(
                f"{self.place}: another device uses this address with other settings. "
                "Give them the same framing, baud, parity and stop_bits."
            )
        return connection

    async def _exchange(self, request: ModbusPDU, action: str, remedy: str) -> ModbusPDU:
        if self._connection is None:
            raise DeviceError(f"{self.place}: not connected.")
        try:
            reply = await self._connection.exchange(request, self.link.timeout)
        except OSError as error:
            check = (
                "the baud rate and parity" if self.link.is_rtu else "that no other client holds the device"
            )
            raise NoAnswerError(
                f"{self.place}: cannot {action}: {cause_of(error)}. "
                f"Check the cable and the unit, and {check}."
            ) from None
        except ModbusException:
            raise self._corrupt() from None
        if reply.function_code == request.function_code | 0x80:
            code = cast(ExceptionResponse, reply).exception_code
            cause = f"{_EXCEPTIONS.get(code, 'unknown cause')} (Modbus exception {code})"
            raise RefusedError(f"{self.place}: refused to {action}: {cause}. {remedy}.", code)
        if reply.function_code != request.function_code:
            raise self._corrupt()
        return reply

    def _corrupt(self) -> DeviceError:
        return DeviceError(f"{self.place}: its answer is corrupt. Check the wiring and any gateway.")


def _line_of(link: ModbusAddress) -> tuple[object, ...]:
    return (link.baud, link.parity, link.stop_bits) if link.serial else ()
