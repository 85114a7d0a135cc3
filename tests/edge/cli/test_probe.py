import asyncio
import json

import pytest
from pytest import approx

from edge.cli.main import main
from edge.commissioning.findings import findings
from edge.commissioning.probe import Probed
from edge.devices import Reading
from edge.site.schema import Site
from tests.edge.adapters.register_peer import meter_profile, serving_registers
from tests.hil.emulators.rig import DEVICES, running


@pytest.fixture
def probe(tmp_path, capsys):
    async def run(devices, *flags):
        (tmp_path / "site.yaml").write_text(json.dumps({"name": "x", "devices": devices}))
        arguments = ["probe", str(tmp_path / "site.yaml"), "--rounds", "2", "--every", "1ms", *flags]
        status = await asyncio.to_thread(main, arguments)
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in flags else out or err

    return run


def linked(rig, **changes):
    links = {name: rig.emulator.link(name).model_dump(exclude_defaults=True) for name in DEVICES}
    return {
        name: DEVICES[name] | {"link": link | {"timeout": "10s"} | changes.get(name, {})}
        for name, link in links.items()
    }


@pytest.mark.parametrize("protocol", ["sunspec", "modbus", "mqtt"])
async def test_a_sound_site_is_shown_and_not_written_to(probe, protocol):
    async with running(protocol) as rig:
        status, document = await probe(linked(rig), "--json")
        _, table = await probe(linked(rig))
        assert [device.orders_taken for device in rig.plant.devices.values()] == [0, 0, 0]
    assert (status, document["findings"]) == (0, [])
    assert [device["kw"] for device in document["devices"].values()] == approx([0, -30, -20])
    assert "soc 0.5" in table and "Nothing looks wrong" in table


@pytest.mark.parametrize(("name", "load_kw", "pv_kw"), [("meter", 10, 0), ("pv", 10, 30), ("battery", 3, 0)])
async def test_fault_18_a_reversed_sign_is_named(probe, name, load_kw, pv_kw):
    async with running("sunspec") as rig:
        rig.plant.devices["battery"].command(-20 * (name == "battery"))
        await rig.step(load_kw=load_kw, pv_kw=pv_kw)
        status, document = await probe(linked(rig, **{name: {"invert_power": True}}), "--json")
    (finding,) = document["findings"]
    assert status == 1 and "sign is likely wrong" in finding["text"]
    assert finding["device"] == name or f"that of {name}" in finding["text"]


@pytest.mark.parametrize(
    ("point", "words", "remedy"),
    [
        ("type: int32, scale: 0.001", [1500, 0], "words swapped it would be 1.5 kW"),
        (
            "type: float32, scale: 0.001",
            [0x8000, 0x44BB],
            "`word_order: low_first` in its profile it would be 1.5",
        ),
        ("type: int16", [1500], "looks like W"),
    ],
)
async def test_fault_18_a_wrong_word_order_or_unit_is_named(probe, tmp_path, point, words, remedy):
    async with serving_registers(holding={0: words}) as peer:
        link = peer.link(meter_profile(tmp_path, f"address: 0, {point}"))
        status, text = await probe({"main": {"kind": "meter", "link": link}})
    assert status == 1 and remedy in text


async def test_a_dead_device_is_a_finding_and_a_site_with_no_link_is_bad_input(probe):
    async with running("sunspec") as rig:
        status, document = await probe(linked(rig, pv={"unit": 9}), "--json")
    assert (status, [finding["device"] for finding in document["findings"]]) == (1, ["pv"])
    assert document["devices"]["meter"]["kw"] == -20
    status, text = await probe(DEVICES)
    assert status == 2 and "edgewatt scan" in text


def judged(**readings):
    site = Site.model_validate({"name": "x", "devices": {name: DEVICES[name] for name in readings}})
    return [
        finding.device for finding in findings(site, {name: Probed(each) for name, each in readings.items()})
    ]


def test_a_meter_that_moves_with_the_sun_is_reversed():
    pv_kw = [-30, -55, -28, -60, -58]
    for sign, suspects in ((1, []), (-1, ["meter"])):
        meter = [Reading(sign * (10 + kw)) for kw in pv_kw]
        assert judged(meter=meter, pv=list(map(Reading, pv_kw))) == suspects


def test_a_battery_that_empties_as_it_charges_is_reversed():
    for last_soc, suspects in ((0.51, []), (0.49, ["battery"])):
        assert judged(meter=[Reading(40)] * 2, battery=[Reading(20, 0.5), Reading(20, last_soc)]) == suspects


def test_one_reversed_clamp_is_seen_where_nothing_generates():
    assert judged(meter=[Reading(1, currents_a=(5, -4, 3))]) == ["meter"]
    assert judged(meter=[Reading(1, currents_a=(5, -4, 3))], pv=[Reading(-1)]) == []


async def test_a_setting_that_would_make_orders_useless_is_a_finding(probe):
    async with serving_registers({842: [0, 50], 2902: [1]}, units=(1, 100)) as peer:
        battery = DEVICES["battery"] | {"link": peer.link("victron_gx")}
        status, text = await probe({"main": DEVICES["meter"], "store": battery})
    assert (status, peer.writes) == (1, []) and "Set the ESS mode to External control" in text
