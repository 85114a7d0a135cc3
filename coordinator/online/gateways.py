"""Between the controller and the gateways: their reports as a moment, and its answer as their orders."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coordinator.feeder.voltage import Feeder
from coordinator.network.model import Complexes
from coordinator.networked.devices import Battery, Generator, Load, Renewable
from coordinator.networked.microgrid import Conditions
from coordinator.online.roster import Moment, Roster, battery_range_kw, generator_range_kw
from coordinator.pcpm.local import unscheduled_kva
from edge.errors import InputError
from edge.messages.feeder import DeviceNow, Present
from edge.site.yaml_document import Document, KeyPath

_KINDS = {
    "battery": ("battery",),
    "generator": ("generator",),
    "renewable": ("pv", "wind"),
    "load": ("curtailable_load",),
}
KEPT_MARGIN = 0.25  # of the voltage's margin; sites may use the rest between steps
UNCAPPED = 1e-3  # of a rating: a cap this near what a device wants is not worth setting


class Allowance(NamedTuple):
    """What an order lets a site do."""

    lowest_kw: float
    highest_kw: float
    kvar: float  # of its inverters
    expires: float


class Gateways:
    def __init__(self, roster: Roster, document: Document) -> None:
        self._roster, microgrid = roster, roster.microgrid
        self._microgrid, self.settings = microgrid, microgrid.file.online.gateways
        self.devices = _devices_by_gateway(roster, document)
        self._nodes = {
            name: int(microgrid.nodes[roster.names.index(own[0])]) for name, own in self.devices.items()
        }
        owned = {name for own in self.devices.values() for name in own}
        self.unowned = [name for name in roster.names if name not in owned]
        limits = microgrid.file.voltage
        margin_pu = KEPT_MARGIN * limits.margin_pu
        self._feeder = Feeder(microgrid.network, limits.min_pu, limits.max_pu, margin_pu, microgrid.base_kva)
        self._reach = {name: self._reach_with_kvar(name) for name in self.devices}

    def usable(self, gateway: str, present: Present) -> dict[str, DeviceNow]:
        """Those of its devices that it reports, as what the microgrid's file says they are."""
        specs = self._microgrid.file.devices
        return {
            name: now
            for name in self.devices[gateway]
            if (now := present.devices.get(name))
            and now.kind in _KINDS.get(specs[name].kind, ())
            and now.lowest_kw <= now.highest_kw
            and (now.kind != "battery" or now.soc)
        }

    def moment(
        self,
        conditions: Conditions,
        presents: Mapping[str, Present],
        allowed: Mapping[str, Sequence[Allowance]],
    ) -> Moment:
        """A gateway that is not among `presents` may do all that its defaults and its orders allow."""
        roster, step_s = self._roster, conditions.window.step_s
        heavy, doubt = conditions.fixed_kva[0].copy(), np.zeros(conditions.fixed_kva.shape[1], complex)
        lowest_kw, highest_kw, max_kva, soc = np.zeros((4, len(roster.names)))

        def add(node: int, lightest: complex, heaviest: complex) -> None:
            heavy[node] += heaviest
            doubt[node] += heaviest - lightest

        for name in self.unowned:
            add(self._microgrid.nodes[roster.names.index(name)], *self._unowned_kva(name, conditions))
        for gateway, node in self._nodes.items():
            if gateway not in presents:
                add(node, *self._silent_kva(gateway, allowed.get(gateway, ())))
                continue
            rest_kva = self._rest_kva(gateway, presents[gateway])
            add(node, rest_kva, rest_kva)
            for name, now in self.usable(gateway, presents[gateway]).items():
                at = roster.names.index(name)
                max_kva[at], soc[at] = min(now.max_kva, roster.max_kva[at]), now.soc[1] if now.soc else 0.0
                most_kw = max_kva[at] or math.inf
                lowest_kw[at], highest_kw[at] = np.clip(self._range_kw(name, now, step_s), -most_kw, most_kw)
        seen = replace(conditions, fixed_kva=heavy[None])
        return Moment(seen, lowest_kw, highest_kw, soc[roster.at_batteries], max_kva, doubt)

    def setpoints(self, gateway: str, present: Present, moment: Moment, kva: Complexes) -> dict[str, complex]:
        """A load that is not shed, or a source that is not curtailed, stays free up to its rating."""
        found = {}
        for name in self.usable(gateway, present):
            at, spec = self._roster.names.index(name), self._microgrid.file.devices[name]
            found[name], near_kw = complex(kva[at]), UNCAPPED * spec.rated_kw
            if isinstance(spec, Load):
                is_free = kva[at].real >= moment.highest_kw[at] - near_kw
                found[name] = max(spec.rated_kw, moment.highest_kw[at]) if is_free else kva[at].real
            elif isinstance(spec, Renewable) and kva[at].real <= moment.lowest_kw[at] + near_kw:
                found[name] = min(-spec.rated_kw, moment.lowest_kw[at])
        return found

    def allowances(
        self, presents: Mapping[str, Present], moment: Moment, kva: Complexes, expires: float
    ) -> dict[str, Allowance]:
        """Bounds around each site's planned power, which hold the voltage with all sites at them."""
        roster, conditions, specs = self._roster, moment.conditions, self._microgrid.file.devices
        heavy = conditions.fixed_kva + self._microgrid.placement @ kva
        light = heavy if moment.doubt_kva is None else heavy - moment.doubt_kva
        nodes = np.array([self._nodes[name] for name in presents])
        wish_kw = np.array(
            [
                sum(specs[each].rated_kw for each in self.devices[name])
                + max(self.settings[name].default_import_kw, self.settings[name].default_export_kw)
                for name in presents
            ]
        )[None]
        feeder = self._feeder
        more_kw, less_kw = (
            feeder.room_to_take_kw(nodes, heavy, wish_kw),
            feeder.room_to_give_kw(nodes, light, wish_kw),
        )
        reach = np.array([self._reach[name] for name in presents])
        more_kw, less_kw = more_kw / reach, less_kw / reach
        for room_kw, left_kw in (
            (more_kw, min(conditions.import_limit_kw[0], conditions.limit_kva[0]) - heavy.real.sum()),
            (less_kw, min(conditions.export_limit_kw[0], conditions.limit_kva[0]) + light.real.sum()),
        ):
            room_kw *= min(max(left_kw, 0.0) / (room_kw.sum() or 1.0), 1.0)
        found = {}
        for (name, present), more, less in zip(presents.items(), more_kw[0], less_kw[0], strict=True):
            own = [roster.names.index(each) for each in self.devices[name]]
            kw = self._rest_kva(name, present).real + kva[own].real.sum()
            kvar = kva[own].imag @ (moment.max_kva[own] > 0)
            found[name] = Allowance(float(kw - less), float(kw + more), float(kvar), expires)
        return found

    def extremes_pu(self, moment: Moment, kva: Complexes) -> tuple[float, float]:
        """By the AC power flow: 0 and infinity where it has no solution."""
        heavy = moment.conditions.fixed_kva + self._microgrid.placement @ kva
        check = self._feeder.check(heavy if moment.doubt_kva is None else heavy - moment.doubt_kva, heavy)
        return float(check.lowest_pu[0]), float(check.highest_pu[0])

    def _range_kw(self, name: str, now: DeviceNow, step_s: float) -> tuple[float, float]:
        """What both files allow."""
        spec = self._microgrid.file.devices[name]
        if isinstance(spec, Battery) and now.soc:
            least, soc, most = now.soc
            span = (max(least, spec.soc_min, spec.backup_soc), soc, min(most, spec.soc_max))
            lowest_kw, highest_kw = battery_range_kw(spec, span, step_s)
            return max(lowest_kw, min(now.lowest_kw, 0.0)), min(highest_kw, max(now.highest_kw, 0.0))
        if isinstance(spec, Generator):
            lowest_kw, highest_kw = generator_range_kw(spec, now.kw, step_s)
            lowest_kw = max(lowest_kw, min(now.lowest_kw, 0.0))
            return lowest_kw, max(highest_kw, lowest_kw)
        if isinstance(spec, Load):
            wanted_kw = max(now.highest_kw, 0.0)
            return max(now.lowest_kw, spec.min_share * wanted_kw), wanted_kw
        available_kw = max(-now.lowest_kw, 0.0)
        return -available_kw, 0.0 if isinstance(spec, Renewable) and spec.curtailable else -available_kw

    def _rest_kva(self, gateway: str, present: Present) -> complex:
        """What the meter sees beside the devices that will be ordered."""
        roster, usable = self._roster, self.usable(gateway, present)
        kw = present.grid_kw - sum(each.kw for each in usable.values())
        if present.grid_kvar is None:
            return complex(kw, max(kw, 0.0) * self._kvar_per_kw(gateway))
        own_kvar = sum(
            each.kw * roster.kvar_per_kw[roster.names.index(name)] if each.kvar is None else each.kvar
            for name, each in usable.items()
        )
        return complex(kw, present.grid_kvar - own_kvar)

    def _silent_kva(self, gateway: str, allowed: Sequence[Allowance]) -> tuple[complex, complex]:
        own = self.settings[gateway]
        lowest_kw = min([-own.default_export_kw, *(each.lowest_kw for each in allowed)])
        highest_kw = max([own.default_import_kw, *(each.highest_kw for each in allowed)])
        kvars = [0.0, *(each.kvar for each in allowed)]
        return complex(lowest_kw, min(kvars)), complex(
            highest_kw, max(kvars) + highest_kw * self._kvar_per_kw(gateway)
        )

    def _unowned_kva(self, name: str, conditions: Conditions) -> tuple[complex, complex]:
        """As its series says, or anywhere up to its rating where that has no value."""
        spec = self._microgrid.file.devices[name]
        if isinstance(spec, Battery | Generator):
            return 0j, 0j
        sign = -1 if isinstance(spec, Renewable) else 1
        per_kw = complex(sign, getattr(spec, "kvar_per_kw", 0.0))
        try:
            if isinstance(spec, Load | Renewable):
                kva = per_kw * float(self._microgrid.power_kw(name, conditions.window)[0])
            else:
                kva = complex(unscheduled_kva(spec, conditions.window, self._microgrid.file.zone)[0])
        except InputError:
            most_kva = per_kw * spec.rated_kw
            return (most_kva, 0j) if sign < 0 else (0j, most_kva)
        return kva, kva

    def _reach_with_kvar(self, gateway: str) -> float:
        """At most how many times as far a site's kW moves a voltage when its reactive power goes with it."""
        radial = self._microgrid.radial
        kva = np.zeros((3, self._microgrid.network.nodes), complex)
        kva[1:, self._nodes[gateway]] = radial.base_kva * np.array(
            [1, complex(1, self._kvar_per_kw(gateway))]
        )
        unloaded, alone, together = radial.lossless(kva)
        moved = unloaded - alone > 1e-12
        return float(((unloaded - together)[moved] / (unloaded - alone)[moved]).max(initial=1.0))

    def _kvar_per_kw(self, gateway: str) -> float:
        return math.tan(math.acos(self.settings[gateway].power_factor))


def _devices_by_gateway(roster: Roster, document: Document) -> dict[str, list[str]]:
    microgrid = roster.microgrid
    file = microgrid.file

    def refusal(keys: KeyPath, problem: str) -> InputError:
        return InputError(f"{document.path}:{document.line_of(keys)}: {'.'.join(map(str, keys))}: {problem}.")

    if not file.online.gateways:
        example = "{devices: [battery], default_import_kw: 20, default_export_kw: 10}"
        raise refusal(("online", "gateways"), f"is needed to run live. Add each site, as `barn: {example}`")
    if file.broker is None:
        raise refusal(
            ("broker",), "is needed to run live. Add `broker: {protocol: mqtt, host: ..., topic: ...}`"
        )
    if not file.grid.connected:
        problem = "an island needs balancing between steps, which orders cannot do. Replay it, without --live"
        raise refusal(("grid", "connected"), problem)
    owners = {name: each.gateway for name, each in file.devices.items() if each.gateway}
    for name, gateway in owners.items():
        if gateway not in file.online.gateways:
            raise refusal(("devices", name, "gateway"), "is not among online.gateways. Add it there")
    found = {}
    for gateway, own in file.online.gateways.items():
        keys = ("online", "gateways", gateway, "devices")
        for name in own.devices:
            if name not in file.devices:
                raise refusal(keys, f"there is no device {name!r}. Name those under `devices`")
            if owners.setdefault(name, gateway) != gateway:
                raise refusal(keys, f"{name!r} belongs to {owners[name]!r} already. Give it one gateway")
        found[gateway] = [name for name in roster.names if owners.get(name) == gateway]
        if len({microgrid.network.node(file.devices[name].bus) for name in found[gateway]}) != 1:
            raise refusal(keys, "a site has one meter, at one bus. Name one or more devices, all of that bus")
    return found
