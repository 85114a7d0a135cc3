"""The firmware drives the plant, and a gateway above it sends forecasts over Modbus RTU.

A fault of the controller befalls the gateway. The firmware runs on.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from edge.firmware.gateway import FirmwareGateway
from edge.firmware.link import FirmwareLink
from edge.runtime.forecast_plugins import forecasters_for
from edge.site.schema import Site
from edge.site.yaml_document import KeyPath
from hil.bench import Bench
from hil.conditions import Conditions
from hil.firmware.board import Board, Orders, Readings
from hil.pilot import BenchClock, Pilot
from hil.plant import Plant
from hil.setup import Setup

_GATEWAY_ONLY = {"import_limit_kw", "export_limit_kw", "policy", "manual_kw", "islanded", "dimmed_kw"}


def for_firmware(setup: Setup) -> Setup:
    """Devices hang on the board's own wires, and the site takes the scenario's cycle."""
    control, cycle_s = setup.site.control, setup.cycle_s
    control = control.model_copy(update={"cycle": cycle_s, "lease": max(control.lease, 3 * cycle_s)})
    devices = {n: setup.device(n).model_copy(update={"protocol": "direct"}) for n in setup.site.devices}
    scenario = setup.scenario.model_copy(update={"devices": devices})
    return replace(setup, site=setup.site.replace(control=control), scenario=scenario)


def unplayable(setup: Setup) -> Iterator[tuple[KeyPath, str]]:
    remedy = "Remove it, or use `edgewatt hil`"
    for name, protocol in setup.protocols().items():
        if protocol == "real":
            yield ("devices", name, "protocol"), f"emulated firmware reaches no real device. {remedy}"
    for index, event in enumerate(setup.scenario.events):
        for key in sorted(event.model_fields_set & _GATEWAY_ONLY):
            yield ("events", index, key), f"the firmware has no such input. {remedy}"
        if event.fault in ("solver_fails", "broker_down"):
            yield ("events", index, "fault"), f"the bench cannot do that to the firmware. {remedy}"


class FirmwareBench(Bench):
    """The setup comes from `for_firmware`, and the board runs the firmware of its site."""

    def __init__(self, setup: Setup, board: Board) -> None:
        super().__init__(setup, controlled=False)
        self.link = FirmwareLink(setup.site, board.address)
        self.pilot = _FirmwarePilot(setup, self.plant, self.clock, board, self.link)
        self._real_time = setup.scenario.clock == "real"


class _FirmwarePilot(Pilot):
    """It has no runtime, and no solver on this side."""

    def __init__(
        self, setup: Setup, plant: Plant, clock: BenchClock, board: Board, link: FirmwareLink
    ) -> None:
        self.runtime = self.decision = None
        self._setup, self._plant, self._clock, self._board, self._link = setup, plant, clock, board, link
        self._conditions = Conditions()
        self._gateway: FirmwareGateway | None = None

    async def adapt(self, site: Site, conditions: Conditions) -> None:
        before, self._conditions = self._conditions, conditions
        if conditions.controller_is_down:
            await self.stop(release=not conditions.has("controller_crash"))
            return
        series, site = self._setup.series, self._setup.site
        if self._gateway is None:
            self._gateway = FirmwareGateway(site, self._link)
            controller = self._gateway.controller
            controller.learn_series(series, controller.step_start(self._clock.utc()))
            controller.outlook.use_forecasters(forecasters_for(site))
        elif conditions.has("no_prices") == before.has("no_prices"):
            return
        self._gateway.controller.schedule.take_prices(conditions.prices(series))

    async def cycle(self, patience_s: float | None) -> None:
        self._obey(self._board.cycle(round(1000 * self._setup.cycle_s), self._readings()))
        if self._gateway:
            self.decision = await self._gateway.cycle(self._clock.utc(), self._clock.steady())

    async def stop(self, *, release: bool = True) -> None:
        running, self._gateway, self.decision = self._gateway, None, None
        try:
            if running and release:
                await self._link.lease(0)
        finally:
            self._link.close()

    def _readings(self) -> Readings:
        lost, pvs = self._conditions.wire_faults.keys(), self._plant.pvs
        if lost - pvs.keys():
            return Readings()
        (battery,) = (each.report for each in self._plant.batteries.values())
        values = (
            *(self._plant.meter.report.kw, battery.kw, battery.soc),
            None if lost else sum(pv.report.kw or 0.0 for pv in pvs.values()),
            *(battery.max_charge_kw, battery.max_discharge_kw),
        )
        return Readings(*(math.nan if value is None else value for value in values))

    def _obey(self, orders: Orders) -> None:
        site = self._setup.site
        for name in site.safe_kw.keys() - self._conditions.wire_faults.keys():
            kw = orders.battery_kw if name in site.batteries else -site.pv_shares[name] * orders.pv_cap_kw
            self._plant.devices[name].command(kw, orders.lease_s, site.safe_kw[name])
