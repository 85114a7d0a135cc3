"""Each device belongs to one policy, or to manual control. That can change while running."""

import math

from edge.control.directions import Directions
from edge.control.orders import Orders
from edge.devices.charger import ChargeMode
from edge.errors import InputError
from edge.policies.directed import MANUAL
from edge.site.schema import Site


class Director:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._assigned: dict[str, tuple[str, float, float]] = {}
        self._now = -math.inf
        self.orders = Orders()
        self.direct(Directions())

    @property
    def policies(self) -> list[str]:
        """Those to which a device can be given."""
        return sorted({"self_consumption", *self._site.planning_policies})

    def direct(self, directions: Directions) -> None:
        """What does not fit the site is passed over, so directions outlive any change of its file."""
        site, self.directions = self._site, directions
        self.grid = site.grid.replace(limits=(*site.grid.limits, *directions.limits))
        self.backup_soc = {
            name: min(directions.backup_soc.get(name, each.backup_soc), each.soc_max)
            for name, each in site.batteries.items()
        }
        self.modes: dict[str, ChargeMode] = {
            name: directions.modes.get(name, each.mode) for name, each in site.chargers.items()
        }
        self.update(-math.inf)

    def succeed(self, earlier: "Director") -> None:
        """An assignment goes on only for a device that is still the same."""
        self._assigned = {
            name: each
            for name, each in earlier._assigned.items()
            if self._site.devices.get(name) == earlier._site.devices[name]
            and each[0] in (MANUAL, *self.policies)
        }
        if self._site.coordinator:
            self.orders = earlier.orders
        self.direct(earlier.directions)

    def until(self, name: str) -> float:
        """When a device's assignment ends, on the steady clock. Infinite if it has none."""
        return self._assigned[name][2] if name in self._assigned else math.inf

    def left_s(self, name: str) -> float:
        return self.until(name) - self._now

    def assign(self, name: str, policy: str, kw: float = 0.0, until: float = math.inf) -> None:
        """Hand a device over until a time on the steady clock. A manual power still passes the guard."""
        if name not in self._site.safe_kw:
            raise InputError(f"{name!r} takes no orders. Use one of: {', '.join(self._site.safe_kw)}.")
        if policy not in (known := {MANUAL, *self.policies}):
            raise InputError(f"The policy {policy!r} is not loaded. Use one of: {', '.join(sorted(known))}.")
        self._assigned[name] = (policy, kw, until)
        self.update(-math.inf)

    def release(self, name: str) -> None:
        """Give a device back to the policy that the site file names."""
        self._assigned.pop(name, None)
        self.update(-math.inf)

    def update(self, now: float) -> None:
        self._now = max(now, self._now)
        if now > -math.inf and all(now < until for _, _, until in self._assigned.values()):
            return
        self._assigned = {name: each for name, each in self._assigned.items() if now < each[2]}
        site = self._site
        chosen = {
            name: (each.policy or site.policy, each.manual_kw or 0.0) for name, each in site.powered.items()
        }
        chosen |= {
            name: (policy, 0.0)
            for name, policy in self.directions.policies.items()
            if name in site.safe_kw and policy in self.policies
        }
        chosen |= {name: (policy, kw) for name, (policy, kw, _) in self._assigned.items()}
        self.owners = {name: policy for name, (policy, _) in chosen.items()}
        self.manual_kw = {name: kw for name, (policy, kw) in chosen.items() if policy == MANUAL}
