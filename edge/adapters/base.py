"""The interface between the runtime and a device: connection, status, measurement, control and history.

The runtime gives each adapter a task of its own, calls one method at a time, bounds each call with a
time-out, and reconnects with back-off. So an adapter never retries, and may be cancelled at any await.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, ClassVar

from edge.devices import Device, Reading
from edge.devices.links import PluginLink

HISTORY_LENGTH = 300


@dataclass(frozen=True)
class Context:
    """What the adapters of one runtime share."""

    clock: Callable[[], float]  # seconds that never jump; simulated on the bench
    connections: dict[Hashable, Any] = field(default_factory=dict)  # one for each address
    # Each device's `Order.safe_kw`, so that `Status.has_timer` is right before the first order.
    safe_kw: dict[str, float | None] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Order:
    """A power, held for `lease_s` unless renewed. For PV, a charger or a curtailable load it is a cap.

    After that, PV and a charger go to the cap `safe_kw`, and the others to their own mode (None).
    `Charger.current_at` turns a charger's power into its current; `safe_kw` is on all of its phases.
    """

    kw: float
    lease_s: float
    safe_kw: float | None
    phases: int | None = None  # for a charger that switches: 1, or None for all that it has
    kvar: float | None = None  # for a device with `max_kva`; positive when it takes reactive power


@dataclass(frozen=True, slots=True)
class Status:
    """What is known of a device once it is connected."""

    connected: bool = False
    identity: str = ""  # maker and model, where it says
    has_timer: bool = False  # with no controller, it goes to its safe state by itself
    resolution_kw: float = 0.0  # of its setpoint


class Adapter(ABC):
    """Methods raise `DeviceError` with a cause that an integrator can act on."""

    link_type: ClassVar[type[PluginLink]] = PluginLink  # a plug-in names the schema of its link here

    def __init__(self, name: str, device: Device, context: Context) -> None:
        self.name = name
        self.device = device
        self.context = context
        self._history: deque[tuple[float, Reading]] = deque(maxlen=HISTORY_LENGTH)

    @abstractmethod
    async def connect(self) -> None:
        """Open the link and learn what the device can do. Writes nothing to it."""

    @abstractmethod
    async def close(self) -> None:
        """Let go of the link. It is safe in any state, and `connect` may follow."""

    @abstractmethod
    def status(self) -> Status: ...

    @abstractmethod
    async def read(self) -> Reading:
        """The present values. `age_s` is the age of `kw` where the device pushes it."""

    @abstractmethod
    async def control(self, order: Order) -> None:
        """Arm the revert timer, then set the power. Sending the same order again renews its lease."""

    @abstractmethod
    async def release(self, safe_kw: float | None) -> None:
        """Enter the safe state now, and stay there with no further word from the controller."""

    async def measure(self) -> Reading:
        """`read`, kept for `history`."""
        reading = await self.read()
        self._history.append((self.context.clock() - reading.age_s, reading))
        return reading

    def history(self, since: float = float("-inf")) -> list[tuple[float, Reading]]:
        """Recent readings, each with its time on the context's clock. The store keeps the long history."""
        return [(time, reading) for time, reading in self._history if time >= since]
