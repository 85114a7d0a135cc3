"""Operates a controllable object, in whichever of the four control models it has."""

import asyncio
import itertools
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from open61850.data import IECData, StructureData, TimestampData
from open61850.mms import control
from open61850.mms.pdu import InformationReport, ObjectName

from edge.adapters.iec61850.session import RefusedError, Session, below, reference_of
from edge.errors import DeviceError

_ORIGIN = control.Origin(control.OR_CAT_AUTOMATIC_STATION, b"edgewatt")
_POSITION_REACHED = 5  # how some devices answer a command that changes nothing
_SELECTING = (control.CTL_MODEL_SBO_NORMAL, control.CTL_MODEL_SBO_ENHANCED)
_TERMINATING = (control.CTL_MODEL_DIRECT_ENHANCED, control.CTL_MODEL_SBO_ENHANCED)
_numbers = itertools.count(1)


@dataclass(frozen=True)
class Control:
    name: ObjectName  # LN$CO$DO
    model: int
    is_timed: bool = False  # its Oper has an operTm, which is sent as zero for "now"


class _Outcome:
    """What a device tells of one command, besides its answers."""

    def __init__(self, name: ObjectName) -> None:
        self.cause: int | None = None
        self.terminated = asyncio.Event()
        self._name = name

    def hear(self, report: InformationReport) -> None:
        for name, value in zip(report.variables, report.results, strict=False):
            if name == control.LAST_APPL_ERROR and isinstance(value, StructureData):
                error = control.LastApplError.from_data(value)
                if f"{error.control_object}$".startswith(f"{self._name}$"):
                    self.cause = error.add_cause
        if below(self._name, "Oper") in report.variables:
            self.terminated.set()


async def operate(session: Session, target: Control, value: IECData) -> None:
    """With enhanced security, it returns only once the device says that the command is done."""
    command = control.oper_value(value, origin=_ORIGIN, ctl_num=next(_numbers), synchro_check=False)
    if target.is_timed:
        command.members.insert(1, TimestampData(datetime.fromtimestamp(0, UTC)))
    outcome = _Outcome(target.name)
    session.listeners.append(outcome.hear)
    try:
        await _select(session, target, command)
        await _execute(session, target, command)
        if target.model in _TERMINATING:
            with session.doing(f"see {reference_of(target.name)} done", "Lengthen the link's timeout"):
                async with asyncio.timeout(session.timeout_s):
                    await outcome.terminated.wait()
    except RefusedError:
        if outcome.cause is None:
            raise
    finally:
        session.listeners.remove(outcome.hear)
    if outcome.cause not in (None, _POSITION_REACHED):
        raise DeviceError(
            f"{session.place}: it refused to operate {reference_of(target.name)}: "
            f"{control.ADD_CAUSES.get(outcome.cause or 0, outcome.cause)}. "
            "Check that it is under remote control, and that nothing blocks it."
        )


async def _select(session: Session, target: Control, command: StructureData) -> None:
    if target.model == control.CTL_MODEL_SBO_ENHANCED:
        await session.write(below(target.name, "SBOw"), command)
    elif target.model == control.CTL_MODEL_SBO_NORMAL:
        (selected,) = await session.read([below(target.name, "SBO")])
        if not getattr(selected, "value", None):
            raise DeviceError(
                f"{session.place}: {reference_of(target.name)} cannot be selected. "
                "Check that no other client controls it."
            )


async def _execute(session: Session, target: Control, command: StructureData) -> None:
    try:
        await session.write(below(target.name, "Oper"), command)
    except RefusedError:
        if target.model in _SELECTING:  # else it stays selected until the device's time-out
            with suppress(RefusedError):
                await session.write(below(target.name, "Cancel"), StructureData(command.members[:-1]))
        raise
