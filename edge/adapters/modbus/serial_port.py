"""A serial port, read by the asyncio loop."""

import asyncio
import errno
import os
import termios

from edge.devices.links import ModbusAddress
from edge.errors import DeviceError


class SerialPort(asyncio.Transport):
    def __init__(self, link: ModbusAddress, protocol: asyncio.Protocol) -> None:
        try:
            import serial
        except ModuleNotFoundError:
            raise DeviceError(
                f"{link.serial}: a serial port needs a library. Run: pip install pyserial"
            ) from None

        super().__init__()
        self._protocol = protocol
        self._loop = asyncio.get_running_loop()
        settings = {"parity": link.parity[0].upper(), "stopbits": link.stop_bits, "timeout": 0}
        try:
            self._port = serial.Serial(link.serial, link.baud, exclusive=True, **settings)
        except (termios.error, ValueError):
            raise DeviceError(
                f"{link.serial}: it does not take {link.baud} baud with parity {link.parity}. "
                "Check the link's baud and parity."
            ) from None
        except OSError as error:
            raise OSError(errno.EBUSY, "") if error.errno == errno.EAGAIN else error from None
        self._loop.add_reader(self._port.fileno(), self._receive)

    def is_closing(self) -> bool:
        return not self._port.is_open

    def write(self, data: bytes | bytearray | memoryview) -> None:
        try:
            os.write(self._port.fileno(), data)
        except OSError:
            self.abort()

    def abort(self) -> None:
        if self._port.is_open:
            self._loop.remove_reader(self._port.fileno())
            self._port.close()
            self._protocol.connection_lost(None)

    def _receive(self) -> None:
        try:
            data = os.read(self._port.fileno(), 1024)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._protocol.data_received(data)
        else:  # it was unplugged
            self.abort()
