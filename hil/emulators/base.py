"""What the bench needs of a protocol's emulator.

Lock-step needs no hook. On MQTT, `publish` waits for its own message to come back from the broker, and the
adapter's `read` begins with a round trip to the broker. On every protocol an order is acknowledged only once
the plant has it, so `drain` has nothing to wait for. Leases and ages run on the time that the plant last
observed, which must not run slower than the adapters' clock.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from edge.devices.links import Link
from edge.errors import InputError
from hil.plant import PlantDevice


@dataclass(frozen=True)
class WireFault:
    """What goes wrong with every exchange with one device.

    drop: it neither answers nor hears. delay: its answers come `delay_s` of real time late.
    garble: its answers are corrupt. exception: it refuses each request. offline: its connection is closed
    and cannot be opened. With drop, exception and offline, orders do not reach the plant.
    """

    kind: Literal["drop", "delay", "garble", "exception", "offline"]
    delay_s: float = 0.0


class Emulator(ABC):
    """Serves some of a plant's devices. It reads `PlantDevice.report` and calls `PlantDevice.command`."""

    def __init__(self, devices: Sequence[PlantDevice], host: str = "127.0.0.1") -> None:
        self.devices = {device.name: device for device in devices}
        self.host = host

    @abstractmethod
    async def start(self) -> None:
        """Listen on free ports."""

    @abstractmethod
    async def stop(self) -> None: ...

    @abstractmethod
    def link(self, name: str) -> Link:
        """How a controller reaches a device. It holds from `start` on, through faults and restarts."""

    @abstractmethod
    async def publish(self) -> None:
        """Put each device's present report on the wire."""

    async def set_fault(self, name: str, fault: WireFault | None) -> None:
        raise InputError(f"{name}: its emulator has no wire faults. Remove the fault.")

    async def drain(self) -> None:  # noqa: B027
        """Return once every order that a controller has finished sending has reached the plant."""
