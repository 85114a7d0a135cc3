"""A link with no wire, for long or many runs. Every fault of the wire is a failed call."""

from edge.adapters.base import Adapter, Context, Order, Status
from edge.devices import Device, Reading
from edge.errors import DeviceError
from hil.emulators.base import WireFault
from hil.plant import PlantDevice


class DirectAdapter(Adapter):
    def __init__(
        self, device: Device, context: Context, plant: PlantDevice, faults: dict[str, WireFault]
    ) -> None:
        super().__init__(plant.name, device, context)
        self._plant = plant
        self._faults = faults

    async def connect(self) -> None:
        self._answer()

    async def close(self) -> None:
        pass

    def status(self) -> Status:
        return Status(True, "emulated", self._plant.traits.has_timer, self._plant.traits.resolution_kw)

    async def read(self) -> Reading:
        self._answer()
        return self._plant.report

    async def control(self, order: Order) -> None:
        self._command(order.kw, order.lease_s, order.safe_kw, order.phases, order.kvar)

    async def release(self, safe_kw: float | None) -> None:
        self._command(safe_kw, None, safe_kw)

    def _command(
        self,
        kw: float | None,
        lease_s: float | None,
        safe_kw: float | None,
        phases: int | None = None,
        kvar: float | None = None,
    ) -> None:
        fault = self._faults.get(self.name)
        if fault is None or fault.kind in ("delay", "garble"):  # it hears, although its answer is lost
            self._plant.command(kw, lease_s, safe_kw, phases=phases, kvar=kvar)
        self._answer()

    def _answer(self) -> None:
        if fault := self._faults.get(self.name):
            raise DeviceError(f"the link has the fault {fault.kind}")
