"""PV and storage placed on a month's feeder, each site under its own local controller."""

from dataclasses import replace

import numpy as np

from codegen.build import build_site_solver
from coordinator.feeder.prospect import HOUR_S, Member, Prospect
from coordinator.feeder.schemes import Outcome
from coordinator.feeder.voltage import Check
from coordinator.services.disaggregation import Batteries
from coordinator.simulation.month import MONTH_H, Month
from edge.arrays import Floats
from edge.control.orders import Orders
from edge.messages.feeder import Storage
from edge.policies import BatteryState, Mpc, Situation
from edge.policies.local import Local
from edge.site.schema import Site
from edge.solvers.generated import GeneratedSolver
from edge.solvers.structure import SiteStructure

CHARGE_EFFICIENCY = 0.9
UNLIMITED_KW = 1e6


class Sites:
    """Algorithm 7 of the storage paper: `pv_share` of the loaded buses get all PV and storage, by their load.

    PV's share is of the feeder's energy, and storage's of a day's. Batteries start half full.
    """

    def __init__(self, month: Month, pv_share: float, storage_share: float, battery_hours: float) -> None:
        self.month = month
        self.chosen = np.sort(month.placing_order[: max(round(pv_share * len(month.nodes)), 1)])
        mean_kw = month.load_kw[:MONTH_H].mean(axis=0)
        weighted_kw = mean_kw.sum() * mean_kw[self.chosen] / mean_kw[self.chosen].sum()
        self._pv_kw = pv_share * weighted_kw
        self.net_kw: Floats = month.load_kw[:, self.chosen] - self._pv_kw * month.sun[:, self.chosen]
        self._storages = [
            Storage(
                stored_kwh=kwh / 2,
                capacity_kwh=kwh,
                max_charge_kw=kwh / battery_hours,
                max_discharge_kw=kwh / battery_hours,
                charge_efficiency=CHARGE_EFFICIENCY,
            )
            for kwh in (24 * storage_share * weighted_kw).tolist()
        ]
        self.batteries = Batteries(self._storages)
        self.rating_kw = self.batteries.capacity_kwh / battery_hours
        self._sites = [self._site(at) for at in range(len(self.chosen))]
        self._policy = Local(Mpc(GeneratedSolver(build_site_solver(SiteStructure.of(self._sites[0])))))
        self._orders = [Orders() for _ in self._sites]

    def prospect(self, hour: int, steps: int, price: Floats, delay: int | None) -> Prospect:
        """With no `delay`, it is the truth. `price` is the month's."""
        month, ahead = self.month, slice(hour, hour + steps)
        load_kw, sun = month.load_kw[None, ahead], month.sun[None, ahead][..., self.chosen]
        if delay:
            load_kw = np.dstack(
                [month.global_draws("load", at, hour, delay) for at in range(len(month.nodes))]
            )
            sun = np.dstack([month.global_draws("pv", at, hour, delay) for at in self.chosen.tolist()])
        nodes, own_kw = month.nodes[self.chosen], load_kw[..., self.chosen]
        members = [
            Member(str(at), node, storage.model_copy(update={"stored_kwh": kwh}))
            for at, (node, storage, kwh) in enumerate(
                zip(nodes.tolist(), self._storages, self.batteries.stored_kwh.tolist(), strict=True)
            )
        ]
        light, heavy = (
            month.kva(kw) - month.feeder.placed(nodes, kw[:, self.chosen])
            for kw in (load_kw.min(axis=0), load_kw.max(axis=0))
        )
        scenarios_kw = own_kw - self._pv_kw * sun
        return Prospect(
            month.feeder, month.time(hour), price[ahead], members, scenarios_kw, 0 * sun[0], light, heavy
        )

    def take(self, outcome: Outcome) -> None:
        for orders, order in zip(self._orders, outcome.orders.values(), strict=True):
            orders.take(replace(order, sequence=int(order.start)), order.start)

    def decide_kw(self, hour: int, import_price: Floats, export_price: Floats) -> Floats:
        """Each battery's power in that hour. Prices are the month's."""
        ahead = slice(hour, hour + self.month.setup.look_ahead)
        kw = [
            self._decide_kw(at, hour, import_price[ahead], export_price[ahead])
            for at in range(len(self._sites))
        ]
        return np.clip(kw, *self.batteries.range_kw(HOUR_S))

    def judge(self, hour: int, battery_kw: Floats) -> Check:
        """The AC power flow, for each row of `battery_kw` in that hour."""
        month = self.month
        added_kw = battery_kw - self._pv_kw * month.sun[hour, self.chosen]
        kva = month.kva(month.load_kw[hour]) + month.feeder.placed(
            month.nodes[self.chosen], np.atleast_2d(added_kw)
        )
        return month.feeder.check(kva, kva)

    def _decide_kw(self, at: int, hour: int, import_price: Floats, export_price: Floats) -> float:
        month, site, orders, time = self.month, self._sites[at], self._orders[at], self.month.time(hour)
        if (hold := orders.hold(time, time, None)) and hold.battery_kw is not None:
            return hold.battery_kw
        load_kw = month.local_draws("load", self.chosen[at], hour)
        pv_kw = self._pv_kw[at] * month.local_draws("pv", self.chosen[at], hour)
        soc = float(self.batteries.stored_kwh[at] / self.batteries.capacity_kwh[at])
        situation = Situation(
            time,
            HOUR_S,
            load_kw.mean(axis=0),
            {"pv": pv_kw.mean(axis=0)},
            import_price,
            export_price,
            {"battery": BatteryState(soc, self.rating_kw[at], self.rating_kw[at])},
            surprises_kw=load_kw - pv_kw - (load_kw - pv_kw).mean(axis=0),
        )
        return float(self._policy.plan(site, orders.brief(site, situation)).device_kw["battery"][0])

    def _site(self, at: int) -> Site:
        battery = self._storages[at].model_dump(exclude={"stored_kwh"}) | {"soc_min": 0, "soc_max": 1}
        rated_kw = float(self._pv_kw[at] * self.month.rated_sun[self.chosen[at]])
        devices = {
            "battery": {"kind": "battery", **battery},
            "pv": {"kind": "pv", "rated_kw": rated_kw, "curtailable": False},
            "main": {"kind": "meter"},
        }
        unused = {"protocol": "mqtt", "host": "127.0.0.1", "topic": "study"}
        coordinator = {"broker": unused, "default_import_kw": UNLIMITED_KW, "default_export_kw": UNLIMITED_KW}
        horizon = {"step": "1h", "length": f"{self.month.setup.look_ahead}h"}
        return Site.model_validate(
            {"name": str(at), "horizon": horizon, "coordinator": coordinator, "devices": devices}
        )
