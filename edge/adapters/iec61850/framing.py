"""ISO transport class 0 over TCP (RFC 1006), for both ends. open61850 has it only for blocking sockets."""

from collections.abc import Iterator

CONNECT, CONFIRM, DATA = 0xE0, 0xD0, 0xF0
HEADER = 7  # the bytes before the payload of a data frame
MAX_MESSAGE = 1 << 17  # twice the largest PDU that either end agrees to

_LAST = 0x80
_SIZE_PARAMETER = 0xC0
_SMALLEST, _LARGEST = 7, 13  # frame sizes, as powers of two


def packet(unit: bytes) -> bytes:
    return b"\x03\x00" + (4 + len(unit)).to_bytes(2) + unit


def data_frames(message: bytes, frame_size: int) -> Iterator[bytes]:
    room = frame_size - 3
    for start in range(0, len(message), room):
        is_last = start + room >= len(message)
        yield packet(bytes([2, DATA, _LAST * is_last]) + message[start : start + room])


def frame_size_of(unit: bytes) -> int:
    """What a connection request or its confirmation states."""
    at = 7
    while at + 2 < len(unit):
        if unit[at] == _SIZE_PARAMETER:
            return 1 << min(max(unit[at + 2], _SMALLEST), _LARGEST)
        at += 2 + unit[at + 1]
    return 1 << _SMALLEST


def confirmation(request: bytes) -> bytes:
    """Accepts a connection request, with its own size and selectors."""
    body = bytes([CONFIRM]) + request[4:6] + b"\x00\x01\x00" + request[7 : request[0] + 1]
    return packet(bytes([len(body)]) + body)


class Deframer:
    def __init__(self) -> None:
        self._unread = bytearray()
        self._message = bytearray()

    def feed(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        """Each whole `DATA` message, and each other unit as it is, with its code. Raises `ValueError`."""
        self._unread += data
        while len(self._unread) >= 4:
            length = int.from_bytes(self._unread[2:4])
            if self._unread[0] != 3 or length < HEADER:
                raise ValueError("it does not speak ISO transport")
            if len(self._unread) < length:
                return
            unit = bytes(self._unread[4:length])
            del self._unread[:length]
            if (code := unit[1] & 0xF0) != DATA:
                yield code, unit
                continue
            self._message += unit[3:]
            if len(self._message) > MAX_MESSAGE:
                raise ValueError(f"it sent a message of over {MAX_MESSAGE} bytes")
            if unit[2] & _LAST:
                message, self._message = bytes(self._message), bytearray()
                yield DATA, message
