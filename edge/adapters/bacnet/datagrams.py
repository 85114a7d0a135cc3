# mypy: disable-error-code="import-untyped"
"""An application message inside BACnet/IP's link and network headers, for both ends. It never broadcasts."""

from typing import Any

from bacpypes3.apdu import APDU, APCISequence
from bacpypes3.npdu import NPDU
from bacpypes3.pdu import PDU, RemoteStation

MAX_APDU = 1476
HEADER = 6  # bytes, where there is no router

Station = tuple[int, bytes]  # a network behind a router, and an address on it

_UNICAST = b"\x81\x0a"


def wrap(message: Any, destination: Station | None = None, source: Station | None = None) -> bytes:
    apdu = message.encode() if isinstance(message, APCISequence) else message
    npdu = NPDU(apdu.encode().pduData, expectingReply=bool(message.pduExpectingReply))
    npdu.npduDADR, npdu.npduSADR = (each and RemoteStation(*each) for each in (destination, source))
    npdu.npduHopCount = 255
    data = bytes(npdu.encode().pduData)
    return _UNICAST + (4 + len(data)).to_bytes(2) + data


def unwrap(datagram: bytes) -> tuple[Any, Station | None, Station | None] | None:
    """The message, its destination and its source. None for anything else: a port hears all sorts."""
    if datagram[:2] != _UNICAST or int.from_bytes(datagram[2:4]) != len(datagram):
        return None
    try:
        npdu = NPDU.decode(PDU(datagram[4:]))
        if npdu.npduNetMessage is not None:
            return None
        return APDU.decode(PDU(npdu.pduData)), _station(npdu.npduDADR), _station(npdu.npduSADR)
    except Exception:  # bacpypes3 raises many kinds on a corrupt message
        return None


def _station(address: Any) -> Station | None:
    return (address.addrNet, bytes(address.addrAddr)) if address and address.addrAddr else None
