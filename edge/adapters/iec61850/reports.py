"""A subscription to one report control block."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress

from open61850.data import BoolData, IECData, IntData, StructureData, UIntData
from open61850.mms.pdu import AccessResult, InformationReport, ObjectName
from open61850.mms.report import OptFlds, TrgOps, decode_report, is_report
from open61850.mms.types import MmsType, StructureType

from edge.adapters.iec61850.session import RefusedError, Session, below, reference_of
from edge.errors import DeviceError

MAX_MEMBERS = 500
_RESERVATION_S = 1  # of a buffered block, after its client has gone


def leaves_of(name: ObjectName, kind: MmsType | None) -> Iterator[ObjectName]:
    """The attributes within a variable. An array counts as one."""
    if isinstance(kind, StructureType):
        for part, inner in kind.components:
            yield from leaves_of(below(name, part), inner)
    else:
        yield name


def split(
    name: ObjectName, kind: MmsType | None, value: AccessResult
) -> Iterator[tuple[ObjectName, AccessResult]]:
    """Each of `leaves_of` with its value. A value of another shape stands for all that it should hold."""
    if not isinstance(kind, StructureType):
        yield name, value
    elif isinstance(value, StructureData) and len(value.members) == len(kind.components):
        for (part, inner), member in zip(kind.components, value.members, strict=True):
            yield from split(below(name, part), inner, member)
    else:
        yield from ((leaf, StructureData()) for leaf in leaves_of(name, kind))


class Subscription:
    """`on_report` gets the attributes of each report, in the loop. It lasts as long as the association."""

    def __init__(self, session: Session, on_report: Callable[[dict[ObjectName, AccessResult]], None]) -> None:
        self.block = ObjectName("")  # the instance that is ours, once started
        self.leaves: set[ObjectName] = set()  # what it reports
        self._session = session
        self._on_report = on_report
        self._members: list[tuple[ObjectName, MmsType | None]] = []
        self._report_id: str | None = None

    async def start(
        self,
        reference: str,
        integrity_s: float = 0.0,
        wanted: Callable[[ObjectName], bool] = lambda _: True,
    ) -> None:
        """`reference` is LD/LN.NAME, with or without an instance's number. Every value is reported at once.

        Only the members of its data set that are `wanted` are looked up, and passed on.
        """
        self.stop()
        refusal = "each of its instances is in use"
        for block, kind in await self._instances(reference):
            names = [below(block, part) for part in ("RptEna", "RptID", "DatSet")]
            enabled, report_id, data_set = [
                getattr(each, "value", None) for each in await self._session.read(names)
            ]
            if enabled is not False:
                continue
            try:
                await self._reserve(block, kind)
                await self._learn_members(block, str(data_set or ""), wanted)
                self.block, self._report_id = block, str(report_id or block)
                return await self._enable(kind, integrity_s)
            except RefusedError:
                self.stop()
                refusal = "it is reserved for another client, or cannot be set up"
        raise DeviceError(
            f"{self._session.place}: cannot subscribe to {reference}: {refusal}. "
            "Name another report, or none to poll."
        )

    def stop(self) -> None:
        """Stops listening. The device frees the block when the association ends."""
        if self._hear in self._session.listeners:
            self._session.listeners.remove(self._hear)

    async def _instances(self, reference: str) -> list[tuple[ObjectName, StructureType]]:
        domain, node, name = re.split(r"[/.]", reference, maxsplit=2)
        for constraint in ("RP", "BR"):
            blocks = ObjectName(f"{node}${constraint}", domain)
            kinds = await self._session.type_of(blocks)
            found = [
                (below(blocks, part), kind)
                for part, kind in (kinds.components if isinstance(kinds, StructureType) else ())
                if re.fullmatch(re.escape(name) + r"(\d\d)?", part) and isinstance(kind, StructureType)
            ]
            if found:
                return found
        raise DeviceError(
            f"{self._session.place}: it has no report control block {reference}. Look in its SCL file."
        )

    async def _reserve(self, block: ObjectName, kind: StructureType) -> None:
        if kind.component("Resv"):
            await self._session.write(below(block, "Resv"), BoolData(True))
        elif kind.component("ResvTms"):
            await self._session.write(below(block, "ResvTms"), IntData(_RESERVATION_S))

    async def _learn_members(
        self, block: ObjectName, data_set: str, wanted: Callable[[ObjectName], bool]
    ) -> None:
        domain, _, item = data_set.partition("/")
        names = await self._session.members_of(ObjectName(item.replace(".", "$"), domain)) if item else []
        if not 0 < len(names) <= MAX_MEMBERS:
            raise DeviceError(
                f"{self._session.place}: {reference_of(block)} reports {len(names)} values. "
                f"Give it a data set of 1 to {MAX_MEMBERS}."
            )
        self._members = [
            (name, await self._session.type_of(name) if wanted(name) else None) for name in names
        ]
        self.leaves = {leaf for name, kind in self._members if kind for leaf in leaves_of(name, kind)}

    async def _enable(self, kind: StructureType, integrity_s: float) -> None:
        triggers = TrgOps(True, True, True, integrity=integrity_s > 0, general_interrogation=True)
        settings: dict[str, IECData] = {
            "TrgOps": triggers.to_bitstring(),
            "OptFlds": OptFlds(sequence_number=True).to_bitstring(),
            "BufTm": UIntData(0),
            "IntgPd": UIntData(round(1000 * integrity_s)),
        }
        for part, value in settings.items():
            with suppress(RefusedError):  # a device may have them fixed
                await self._session.write(below(self.block, part), value)
        if kind.component("PurgeBuf"):  # what it kept while nobody listened would pass for fresh
            await self._session.write(below(self.block, "PurgeBuf"), BoolData(True))
        self._session.listeners.append(self._hear)
        for part in ("RptEna", "GI"):
            await self._session.write(below(self.block, part), BoolData(True))

    def _hear(self, message: InformationReport) -> None:
        if not is_report(message) or (report := decode_report(message)).rpt_id != self._report_id:
            return
        if len(report.inclusion) != len(self._members):
            raise ValueError("its report no longer fits its data set")
        values: dict[ObjectName, AccessResult] = {}
        for entry in report.entries:
            name, kind = self._members[entry.index]
            if kind:
                values.update(split(name, kind, entry.value))
        self._on_report(values)
