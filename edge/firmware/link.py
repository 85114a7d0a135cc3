"""Speaks the firmware's register map over Modbus RTU."""

import asyncio
import math

import numpy as np

from edge.adapters.modbus.unit import ModbusUnit
from edge.devices.links import ModbusAddress
from edge.errors import DeviceError, SolverError
from edge.firmware import registers
from edge.firmware.registers import CAUSES, LIMITS, MODES, Planning, Status, floats_of, words_of
from edge.firmware.settings import site_id
from edge.policies import Plan, Situation
from edge.site.schema import Site

CHUNK = 120  # registers in one request
POLL_S = 0.005


class FirmwareLink:
    """It connects when it must. Every method raises `DeviceError` if the firmware cannot be reached."""

    def __init__(self, site: Site, address: ModbusAddress) -> None:
        self._site = site
        self._site_id = site_id(site)
        self._unit = ModbusUnit({}, address)

    def close(self) -> None:
        self._unit.close()

    async def status(self) -> Status:
        """Also proves that this is the firmware of this site."""
        if not self._unit.is_open:
            await self._unit.open()
        status = Status.of(await self._unit.read(registers.STATUS, registers.STATUS_COUNT))
        rebuild = "Build it again with `edgewatt codegen --target cortex-m7`"
        if status.magic != registers.MAGIC:
            problem = "it is not edgewatt's firmware. Check the port and the unit"
        elif status.version != registers.VERSION:
            problem = f"its register map has version {status.version}, not {registers.VERSION}. {rebuild}"
        elif status.site_id != self._site_id:
            problem = f"its firmware was built for other settings than those of {self._site.name}. {rebuild}"
        elif status.mode >= len(MODES) or status.cause >= len(CAUSES) or status.limit >= len(LIMITS):
            problem = f"it reports a mode, cause or limit that is not in the register map. {rebuild}"
        else:
            return status
        raise DeviceError(f"{self._unit.place}: {problem}.")

    async def lease(self, seconds: float) -> None:
        """Let it control for that long. With 0, it goes to its safe state."""
        await self.status()
        await self._unit.write(registers.LEASE, [math.ceil(seconds)], "the lease")

    async def plan(self, situation: Situation) -> Plan:
        """Send forecasts, prices and bounds, and read its plan. It uses its own reading of the battery."""
        await self.status()
        lowest_kw, highest_kw = situation.grid_range_kw(self._site)
        columns = {
            "load_kw": situation.load_kw,
            "pv_kw": sum(situation.pv_kw.values(), 0 * situation.load_kw),
            "import_price": situation.import_price,
            "export_price": situation.export_price,
            "lowest_grid_kw": lowest_kw,
            "highest_grid_kw": highest_kw,
        }
        for name, values in columns.items():
            words = words_of(np.broadcast_to(values, situation.load_kw.shape))
            for at in range(0, len(words), CHUNK):
                await self._unit.write(registers.FORECAST[name] + at, words[at : at + CHUNK], name)
        await self._unit.write(registers.COMMIT, words_of(situation.elapsed_s), "the forecast's commit")
        status = await self._planned()
        found = {name: floats_of(await self._column(address)) for name, address in registers.PLAN.items()}
        if status.plan_age_s >= situation.step_s or (await self.status()).plans != status.plans:
            raise SolverError("the step ended while the firmware's plan was being read")
        (battery,) = self._site.batteries
        device_kw = {name: share * found["pv_kw"] for name, share in self._site.pv_shares.items()}
        device_kw[battery] = found["battery_kw"]
        return Plan(situation, device_kw, {battery: found["soc"]}, {battery: found["worth"]})

    async def _planned(self) -> Status:
        clock, deadline_s = asyncio.get_running_loop().time, self._site.control.solve_deadline
        began = clock()
        while (status := await self.status()).planning == Planning.BUSY:
            if clock() - began > deadline_s:
                raise SolverError(f"the firmware gave no plan within {deadline_s:g} s")
            await asyncio.sleep(POLL_S)
        if status.planning != Planning.DONE:
            cause = "its solver failed" if status.planning == Planning.FAILED else "it has no good readings"
            raise SolverError(f"the firmware gave no plan: {cause}")
        return status

    async def _column(self, address: int) -> list[int]:
        count, words = 2 * self._site.horizon.steps, list[int]()
        for at in range(0, count, CHUNK):
            words += await self._unit.read(address + at, min(CHUNK, count - at))
        return words
