"""A device that is a logical device of an IEC 61850 server. docs/devices.md names its objects."""

import math

from open61850.mms.errors import DataAccessError
from open61850.mms.pdu import AccessResult, ObjectName

from edge.adapters.base import Adapter, Context, Order, Status
from edge.adapters.iec61850.objects import Finder, Source, Target
from edge.adapters.iec61850.reports import Subscription
from edge.adapters.iec61850.session import Session, below, reference_of, refusal_of
from edge.adapters.signals import POINTS, from_points
from edge.adapters.support import check_order, fit_order, printable
from edge.devices import Device, Pv, Reading
from edge.devices.links_points import Iec61850Link, Point
from edge.errors import DeviceError

REFRESH_S = 2.0  # a value that has not been reported for so long is asked for
_LONGEST_TIMER_S = 30000.0


class Iec61850Adapter(Adapter):
    def __init__(self, name: str, device: Device, context: Context) -> None:
        super().__init__(name, device, context)
        assert isinstance(device.link, Iec61850Link)
        self._link = device.link
        self._session = Session(self._link.host, self._link.port, self._link.timeout)
        self._place = self._session.place
        self._points = {
            role: point
            for role, point in self._link.points_of(device.kind).items()
            if not role.startswith("kvar_") or getattr(device, "max_kva", None)
        }
        self._subscription = Subscription(self._session, self._remember)
        self._sources: dict[str, Source] = {}
        self._targets: dict[str, Target] = {}
        self._values: dict[ObjectName, AccessResult] = {}
        self._heard_at: dict[ObjectName, float] = {}
        self._identity: str | None = None  # once connected

    async def connect(self) -> None:
        await self.close()
        await self._session.open()
        finder = Finder(self._session, self.device, await self._logical_device())
        if self._link.report:
            nodes = {finder.absolute(point.ref).partition(".")[0] for point in self._points.values()}
            await self._subscription.start(
                finder.absolute(self._link.report),
                self._refresh_s / 2,
                lambda member: reference_of(member).partition(".")[0] in nodes,
            )
        for role, point in self._points.items():
            await self._find(finder, role, point)
        identity = await finder.texts("LPHD1.PhyNam", ("vendor", "model"))
        await self._poll()
        self._identity = printable(" ".join(identity))

    async def close(self) -> None:
        self._identity = None
        self._subscription.stop()
        self._session.close()
        self._sources, self._targets, self._values, self._heard_at = {}, {}, {}, {}

    def status(self) -> Status:
        if self._identity is None or not self._session.is_open:
            return Status()
        has_timer = self._timer_ends_safely(self.context.safe_kw.get(self.name))
        has_timer &= "kvar_timer" in self._targets or "kvar_setpoint" not in self._targets
        setpoint = self._targets.get("setpoint")
        return Status(True, self._identity, has_timer, setpoint.step if setpoint else 0.0)

    async def read(self) -> Reading:
        self._check_connected()
        await self._poll()
        values = {role: source.decode(self._values) for role, source in self._sources.items()}
        age_s = self.context.clock() - self._heard_at[self._sources["kw"].value] if self._link.report else 0.0
        return from_points(values, self._link.invert_power, age_s)

    async def control(self, order: Order) -> None:
        check_order(order, self._place)
        await self.check_takes_orders()
        order = fit_order(order, self.device)
        await self._keep_fallback(order.safe_kw)
        await self._hold("", order.kw, order.lease_s if self._timer_ends_safely(order.safe_kw) else None)
        await (
            self._let_go("kvar_", 0.0)
            if order.kvar is None
            else self._hold("kvar_", order.kvar, order.lease_s)
        )

    async def release(self, safe_kw: float | None) -> None:
        await self.check_takes_orders()
        if safe_kw is None:
            await self._let_go("", self._uncapped_kw)
        elif "fallback" in self._targets:  # its timer may run, for it ends in the same cap
            await self._keep_fallback(safe_kw)
            await self._switch_on("", safe_kw)
        else:
            await self._hold("", safe_kw, None)
        await self._let_go("kvar_", 0.0)

    async def check_takes_orders(self) -> None:
        """`probe` asks this too, of every device."""
        self._check_connected()
        if self.device.kind == "meter" or not getattr(self.device, "curtailable", True):
            return
        for role in ("setpoint", "kvar_setpoint"):
            if role not in self._targets and (role == "setpoint" or role in self._points):
                raise self._lacks(role, "control or setting")

    @property
    def _refresh_s(self) -> float:
        return min(REFRESH_S, (self._link.max_age or math.inf) / 2)

    @property
    def _uncapped_kw(self) -> float:
        return -self.device.rated_kw if isinstance(self.device, Pv) else 0.0

    def _check_connected(self) -> None:
        if self._identity is None:
            raise DeviceError(f"{self._place}: not connected.")

    def _lacks(self, role: str, what: str) -> DeviceError:
        name = self._points[role].ref if role in self._points else "for it"
        return DeviceError(
            f"{self._place}: it has no {what} {name}. Name the object of its SCL file as points.{role}."
        )

    async def _logical_device(self) -> str:
        names, chosen = await self._session.logical_devices(), self._link.logical_device
        if chosen in names or (chosen is None and len(names) == 1):
            return chosen or names[0]
        problem = f"no logical device {chosen}" if chosen else f"{len(names)} logical devices"
        raise DeviceError(
            f"{self._place}: it has {problem}. Set logical_device to one of: {printable(', '.join(names))}."
        )

    async def _find(self, finder: Finder, role: str, point: Point) -> None:
        """A default may be absent, but not what the site file names or a reading needs."""
        is_needed = role in self._link.points or role in ("kw", "soc")
        if role in POINTS:
            if source := await finder.source(role, point, self._subscription.leaves):
                self._sources[role] = source
            elif is_needed:
                raise self._lacks(role, "value")
        elif target := await finder.target(role, point):
            self._targets[role] = target
        elif is_needed:
            raise self._lacks(role, "control or setting")

    def _remember(self, values: dict[ObjectName, AccessResult]) -> None:
        self._values |= values
        self._heard_at |= dict.fromkeys(values, self.context.clock())

    async def _poll(self) -> None:
        """One request. With reports it asks if they still run, and its answer follows those sent."""
        names = [name for source in self._sources.values() if self._is_due(source) for name in source.names]
        enabled = below(self._subscription.block, "RptEna")
        names += [enabled] * bool(self._link.report)
        values = dict(zip(names, await self._session.read(names), strict=True))
        if isinstance(error := values.get(self._sources["kw"].value, values.get(enabled)), DataAccessError):
            raise DeviceError(f"{self._place}: cannot read it: {refusal_of(error)}. Check the device.")
        if self._link.report and getattr(values[enabled], "value", None) is not True:
            raise DeviceError(
                f"{self._place}: it has ended its reports. Check that no other client takes them."
            )
        self._remember(values)

    def _is_due(self, source: Source) -> bool:
        oldest = min(self._heard_at.get(name, -math.inf) for name in source.names)
        is_reported = self._subscription.leaves.issuperset(source.names)
        return not is_reported or self.context.clock() - oldest >= self._refresh_s

    def _timer_ends_safely(self, safe_kw: float | None) -> bool:
        """With no fallback, a timer lifts a cap."""
        return "timer" in self._targets and (safe_kw is None or "fallback" in self._targets)

    async def _keep_fallback(self, safe_kw: float | None) -> None:
        if fallback := self._targets.get("fallback"):
            await fallback.keep_at(self._session, self._uncapped_kw if safe_kw is None else safe_kw)

    async def _hold(self, prefix: str, value: float, lease_s: float | None) -> None:
        """A timer of zero never runs out, so a lease is at least one of its steps."""
        if timer := self._targets.get(f"{prefix}timer"):
            seconds = 0.0 if lease_s is None else max(min(lease_s, _LONGEST_TIMER_S), timer.step)
            await timer.keep_at(self._session, seconds)
        await self._switch_on(prefix, value)

    async def _switch_on(self, prefix: str, value: float) -> None:
        for role, number in ((f"{prefix}setpoint", value), (f"{prefix}enable", 1.0)):
            if target := self._targets.get(role):
                await target.write(self._session, number)
            elif role == "setpoint":
                raise self._lacks(role, "control or setting")

    async def _let_go(self, prefix: str, neutral: float) -> None:
        """A device that cannot be given its own mode back is left idle, or uncapped."""
        if enable := self._targets.get(f"{prefix}enable"):
            await enable.keep_at(self._session, 0.0)
        elif not prefix or f"{prefix}setpoint" in self._targets:
            await self._switch_on(prefix, neutral)
