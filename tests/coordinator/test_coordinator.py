import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from coordinator.feeder.service import GATHER_S, STATE_FILE, SUBSCRIPTIONS, Coordinator
from coordinator.feeder.settings import Setting
from coordinator.services.desk import OFFERS, SIGNALS, Offered, Signal
from edge.errors import InputError
from edge.messages import Hub
from edge.messages.feeder import (
    DISPATCH,
    ORDERS,
    REPORTED_HOURS,
    REPORTS,
    Dispatch,
    OrderMessage,
    Report,
    Storage,
)

VILLAGE = Path(__file__).parents[2] / "configs" / "feeders" / "village"
START, HOUR = 1_750_204_800.0, 3600.0
SITES = {name: {"bus": bus, "default_import_kw": 20, "default_export_kw": 20} for name, bus in ("cc", "dd")}


@pytest.fixture
def feeder_file(tmp_path):
    def write(**changes):
        shutil.copytree(VILLAGE, tmp_path, dirs_exist_ok=True)
        document = yaml.safe_load((VILLAGE / "feeder.yaml").read_text())
        document |= {"sites": SITES, "look_ahead": "7h", "scenarios": 3} | changes
        (tmp_path / "feeder.yaml").write_text(yaml.safe_dump(document))
        return tmp_path / "feeder.yaml"

    return write


class Rig:
    def __init__(self, path):
        self.path, self.hub = path, Hub()
        heard = {(ORDERS, None): OrderMessage, (DISPATCH, None): Dispatch, (OFFERS,): Offered}
        self.sites = self.hub.connect(heard)
        self.restart()

    def restart(self):
        self.coordinator = Coordinator(
            Setting.load(self.path), self.hub.connect(SUBSCRIPTIONS), self.path.parent
        )

    def tick(self, time, /, *names, sequence=0, **changes):
        storage = Storage(stored_kwh=60.0, capacity_kwh=120.0, max_charge_kw=60.0, max_discharge_kw=60.0)
        keys = {"time": time, "sequence": sequence, "obeying": True, "storage": storage, "flexible_kw": 0.0}
        keys |= {"pv_rated_kw": 0.0, "curtailable_kw": 0.0}
        keys |= {"load_kw": (5.0,) * REPORTED_HOURS, "pv_kw": (0.0,) * REPORTED_HOURS}
        for name in names:
            self.sites.send((REPORTS, name), Report(**keys | changes))
        self.coordinator.tick(time)
        return {each.address[-1]: each.message for each in iter(self.sites.receive, None)}


def test_orders_expire_rise_in_sequence_and_are_sent_again_until_acknowledged(feeder_file):
    rig = Rig(feeder_file())
    assert rig.tick(START, "c", "stranger") == {}
    first = rig.tick(START + 1, "d")
    assert first.keys() == {"c", "d"}
    assert first["c"].expires == START + 4 * HOUR
    assert rig.coordinator.status.holds
    assert rig.tick(START + 400, "c") == {"c": first["c"]}
    assert rig.tick(START + 800, "c", "d", sequence=first["c"].sequence) == {}
    assert rig.tick(START + HOUR, "c", "d", sequence=first["c"].sequence)["c"].sequence > first["c"].sequence


def test_after_a_restart_a_silent_sites_last_order_is_still_counted_on(feeder_file):
    rig = Rig(feeder_file())
    old = rig.tick(START, "c", "d")["d"].order()
    rig.restart()
    assert rig.tick(START + HOUR, "c") == {}
    new = rig.tick(START + HOUR + GATHER_S, "c")["c"].order()
    assert rig.coordinator.status.silent == ["d"]
    setting = Setting.load(rig.path)
    cases = setting.others_kva(3)
    cases[1][:, setting.node("c")] += new.column("highest_kw")[:3]
    cases[1][:, setting.node("d")] += old.column("highest_kw")[1:4]
    assert old.column("highest_kw")[1:4].min() > 30
    assert setting.feeder.check(*cases).holds
    assert new.column("highest_kw")[3] > new.column("highest_kw")[2] + 10  # once that order has expired


@pytest.mark.parametrize(
    "fault", [{"obeying": False}, {"load_kw": (None,) * REPORTED_HOURS}, {"time": START + 1e6}]
)
def test_a_site_that_cannot_be_counted_on_gets_no_order(feeder_file, fault):
    rig = Rig(feeder_file())
    rig.tick(START, "d", **fault)
    assert rig.tick(START + GATHER_S, "c").keys() == {"c"}


def test_damaged_state_is_refused(feeder_file):
    path = feeder_file()
    (path.parent / STATE_FILE).write_text('{"version": 2}')
    with pytest.raises(InputError, match="damaged, or of another version"):
        Rig(path)


def test_the_operators_signal_is_split_among_the_sites(feeder_file):
    rig = Rig(feeder_file(scheme="services", services={"regulation": 0.05}, price_by_hour=[0.0] * 24))
    offer_kw = rig.tick(START, "c", "d")[OFFERS].regulation_kw[0]
    assert offer_kw > 20
    rig.sites.send((SIGNALS,), Signal(time=START + 2, share=-0.5))
    split = rig.tick(START + 2)
    rig.sites.send((SIGNALS,), Signal(time=START + 4, share=0.0))
    base = rig.tick(START + 4)
    assert sum(split[name].battery_kw - base[name].battery_kw for name in split) == pytest.approx(
        -offer_kw / 2, abs=0.01
    )
    rig.sites.send((SIGNALS,), Signal(time=START + 6, share=1.0))
    assert rig.tick(START + 60) == {}


def test_prices_come_from_their_file_where_it_reaches(feeder_file, tmp_path):
    (tmp_path / "prices.csv").write_text(
        "time,import_price\n2025-06-18T00:00:00Z,-0.5\n2025-06-18T01:00:00Z,0.7\n"
    )
    assert Setting.load(feeder_file(prices="prices.csv")).price(START, 4) == pytest.approx(
        np.array([-0.5, 0.7, 0.16, 0.32])
    )


@pytest.mark.parametrize(
    ("changes", "status", "text"),
    [
        ({}, 0, "With every site at its default limits"),
        ({"sites": {"d": SITES["d"] | {"default_export_kw": 200}}}, 1, "cut each default_export_kw to"),
        ({"voltage": {"min_pu": 0.995}}, 1, "No default_import_kw is safe"),
        ({"sites": {"d": SITES["d"] | {"bus": "x"}}}, 2, "sites.d.bus"),
        ({"orders_last": "1h"}, 2, "orders_last"),
        ({"version": 2}, 2, "version"),
    ],
)
def test_the_check_of_a_feeder_file(feeder_file, edgewatt, changes, status, text):
    found, out, err = edgewatt("coordinate", feeder_file(**changes), "--check")
    assert found == status
    assert text in out + err
