"""Batteries that follow a regulation signal: the disaggregator, each site's controller, and the plant."""

from collections.abc import Sequence

import numpy as np

from coordinator.services.desk import DISPATCH_LASTS_S, SIGNAL_S
from coordinator.services.disaggregation import Batteries, disaggregate, generated_solver
from edge.arrays import Floats
from edge.control import Controller
from edge.control.pace import Pace
from edge.devices import Snapshot
from edge.messages.feeder import Storage
from edge.policies.order import Order
from edge.site.schema import DAY_S, Site
from hil.feeder.site import METER_NOISE
from hil.plant import Plant
from hil.plant.devices import Traits

START = 1_750_000_000 // DAY_S * DAY_S
REPORT_EVERY = 150  # signals
LOAD = 0.3  # of the battery's power


def follow_regulation(shares: Floats, ratings_kw: Sequence[float], hours: float, offered: float) -> Floats:
    """What the batteries deliver of each share, as a part of their offer. They start half full."""
    sites = [_Site(kw, hours, len(shares) * SIGNAL_S) for kw in ratings_kw]
    offer_kw, solver = offered * np.array(ratings_kw), generated_solver(len(sites))
    delivered = np.zeros(len(shares))
    for tick, share in enumerate(shares.tolist()):
        if tick % REPORT_EVERY == 0:
            batteries = Batteries([site.storage() for site in sites])
        split_kw = disaggregate(solver, batteries, 0 * offer_kw, offer_kw, share * offer_kw.sum(), SIGNAL_S)
        batteries.advance(split_kw, SIGNAL_S)
        time = START + tick * SIGNAL_S
        delivered[tick] = sum(site.cycle(time, kw) for site, kw in zip(sites, split_kw.tolist(), strict=True))
    return np.asarray(delivered / offer_kw.sum())


class _Site:
    def __init__(self, kw: float, hours: float, duration_s: float) -> None:
        battery = {"kind": "battery", "capacity_kwh": kw * hours, "max_charge_kw": kw, "max_discharge_kw": kw}
        unused = {"protocol": "mqtt", "host": "127.0.0.1", "topic": "bench"}
        site = Site.model_validate(
            {
                "name": "site",
                "policy": "self_consumption",
                "coordinator": {"broker": unused, "default_import_kw": kw, "default_export_kw": kw},
                "devices": {"battery": battery, "main": {"kind": "meter"}},
            }
        )
        self._spec = site.batteries["battery"]
        self._plant = Plant(site, {"main": Traits(noise_kw=METER_NOISE * kw)})
        self._controller = Controller(site, None, pace=Pace.live(site, SIGNAL_S))
        resting = Order("services", START, duration_s, {"battery_kw": np.zeros(1)})
        self._controller.director.orders.take(resting, START)

    def storage(self) -> Storage:
        spec = self._spec
        return Storage(
            stored_kwh=max(
                self._plant.batteries["battery"].stored_kwh - spec.soc_min * spec.capacity_kwh, 0.0
            ),
            capacity_kwh=(spec.soc_max - spec.soc_min) * spec.capacity_kwh,
            **spec.model_dump(include=set(Storage.model_fields) - {"capacity_kwh"}),
        )

    def cycle(self, time: float, kw: float) -> float:
        plant, controller = self._plant, self._controller
        plant.observe(time, LOAD * self._spec.rated_kw, 0.0)
        controller.director.orders.follow_signal(kw, time + DISPATCH_LASTS_S)
        decision = controller.step(
            Snapshot(time, {name: each.report for name, each in plant.devices.items()})
        )
        battery = plant.batteries["battery"]
        battery.command(decision.setpoints["battery"].kw, controller.lease_s("battery"), None)
        plant.advance(SIGNAL_S)
        return battery.kw
