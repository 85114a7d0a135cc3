import asyncio
import json
import struct
from contextlib import asynccontextmanager

import pytest
import yaml
from pytest import approx

from edge.cli.main import main
from edge.site.loader import load_site
from hil.emulators.ports import reserve
from tests.edge.adapters.register_peer import serving_registers
from tests.edge.adapters.sunspec_peer import serving
from tests.hil.emulators.rig import running

INVERTER = {"W": 1234, "W_SF": 1, "St": 4}


@pytest.fixture
def scan(capsys):
    async def run(address, *flags):
        address = f"modbus://127.0.0.1:{address}" if isinstance(address, int) else address
        status = await asyncio.to_thread(main, ["scan", address, "--timeout", "10s", *flags])
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in flags and out else out, err

    return run


def common(maker, model="X"):
    return [
        *struct.unpack(">32H", maker.encode().ljust(32, b"\0") + model.encode().ljust(32, b"\0")),
        *[0] * 33,
    ]


@pytest.mark.parametrize(
    ("name", "maker", "kw", "models"),
    [
        ("sma_sunny_boy_day", "SMA", -3.68, {101, 124}),
        ("sma_sunny_boy_night", "SMA", None, {101, 124}),
        ("fimer_pvs", "FIMER", -141.38, {103, 65230, 65232}),
        ("simulated_der_700", "DERSec", -9.8, set(range(701, 715))),
    ],
)
async def test_each_sunspec_dump_gives_its_right_answer(shared, scan, name, maker, kw, models):
    dump = json.loads((shared / "data" / "devices" / f"{name}.json").read_text())
    async with serving({}, base=dump["base_address"], registers=dump["registers"]) as peer:
        status, document, _ = await scan(peer.port, "--json")
        assert peer.writes == []
    (device,) = document["devices"]
    assert (status, device["manufacturer"], device["kinds"], device["kw"]) == (0, maker, ["pv"], kw)
    assert device["asleep"] is (kw is None)
    assert models <= set(device["sunspec_models"])


async def test_the_meter_s_dump_is_recognised_and_its_lines_read_it(shared, scan, tmp_path, capsys):
    (case,) = yaml.safe_load((shared / "data" / "devices" / "eastron_sdm630.yaml").read_text())["tests"]
    words = [int(word, 16) for word in case["input"][0]["rawValues"].split()]
    expected = case["blocks"][0]["expected"]
    async with serving_registers(inputs={0: words}) as peer:
        _, document, _ = await scan(peer.port, "--json")
        (tmp_path / "site.yaml").write_text(f"name: x\n{document['site_lines']}")
        await asyncio.to_thread(main, ["probe", str(tmp_path / "site.yaml"), "--rounds", "1", "--json"])
    (device,) = document["devices"]
    assert (device["model"], device["kinds"], device["guessed"]) == ("SDM630", ["meter"], True)
    assert device["kw"] == approx(expected["Total System Power"][0] / 1000)
    currents_a = json.loads(capsys.readouterr().out)["devices"]["meter"]["currents_a"]
    assert currents_a == approx([expected[f"Phase {n} Current"][0] for n in (1, 2, 3)], abs=1e-3)


@pytest.mark.parametrize("line", ["tcp", "rtu", "serial"])
async def test_its_lines_make_a_site_file_once_the_blanks_are_filled(scan, tmp_path, line):
    async with running("sunspec", gateway=True, line=line) as rig:
        links = [rig.emulator.link(name) for name in rig.site.devices]
        address = links[0].serial or f"{'rtu' if line == 'rtu' else 'modbus'}://127.0.0.1:{links[0].port}"
        texts = [(await scan(address, "--unit", str(link.unit)))[1] for link in links]
        assert [device.orders_taken for device in rig.plant.devices.values()] == [0, 0, 0]
    assert "-30.000" in texts[1]
    lines = "".join(text.partition("devices:\n")[2] for text in texts)
    (tmp_path / "site.yaml").write_text(
        "name: x\ndevices:\n" + lines.replace("capacity_kwh: ", "capacity_kwh: 9")
    )
    site = load_site(tmp_path / "site.yaml")
    assert [device.link for device in site.devices.values()] == links
    assert (site.pvs["pv"].rated_kw, site.batteries["battery"].max_discharge_kw) == (80, 40)


async def test_the_usual_units_are_tried(scan):
    async with running("sunspec-100", gateway=True) as rig:
        _, document, _ = await scan(rig.emulator.link("pv").port, "--json")
    found = [(device["unit"], device["kinds"], device["kw"]) for device in document["devices"]]
    assert found == [(1, ["battery"], 0), (2, ["pv"], -30), (3, ["meter"], -20)]


async def test_meters_behind_an_inverter_are_devices_of_their_own(scan):
    meter = [203, 105, *[0] * 16, 1500, *[0] * 88]
    async with serving({1: common("SolarEdge"), 103: INVERTER}) as inverter:
        registers = [*inverter.registers[:-2], 1, 65, *common("SolarEdge", "M1"), *meter]
    registers += [1, 65, *common("Other", "M2\n#"), *meter[:18], 700, *meter[19:], 0xFFFF, 0]
    async with serving({}, registers=registers) as peer:
        _, document, _ = await scan(peer.port, "--json")
        assert [device["kw"] for device in document["devices"]] == [-12.34, -1.5, 0.7]
        for name, kw in (("meter", -1.5), ("meter2", 0.7)):
            link = yaml.safe_load(document["site_lines"])["devices"][name]["link"]
            assert (await (await peer.connect("meter", **link)).read()).kw == kw


@pytest.mark.parametrize(
    ("models", "kinds"),
    [
        ({124: {"WChaMax": 0, "WChaMax_SF": 0, "ChaState": 0, "ChaState_SF": 0}}, ["pv"]),
        ({124: {"WChaMax": 5000, "WChaMax_SF": 0}}, ["battery"]),
        ({713: {"SoC": 0, "Pct_SF": 0, "WHRtg": 10, "WH_SF": 3}}, ["battery"]),
        ({802: {"SoC": 50, "SoC_SF": 0}, 160: [0] * 6 + [1, 0] + [0] * 20}, ["pv", "battery"]),
    ],
)
async def test_a_kind_needs_values_and_not_only_models(scan, models, kinds):
    async with serving({103: INVERTER} | models, base=50000) as peer:
        _, document, _ = await scan(peer.port, "--json")
    assert [device["kinds"] for device in document["devices"]] == [kinds]
    assert ("inverters:" in document["site_lines"]) == (len(kinds) == 2)


async def test_a_model_that_cannot_be_read_hides_no_other(scan):
    async with serving({160: [0] * 48, 103: INVERTER}) as peer:
        peer.refused = {40020}
        _, document, _ = await scan(peer.port, "--json")
    assert [(device["sunspec_models"], device["kw"]) for device in document["devices"]] == [
        ([160, 103], -12.34)
    ]


@asynccontextmanager
async def endless(header_at):
    requests = []

    async def serve(reader, writer):
        while len(request := await reader.read(12)) == 12:
            transaction, _, _, unit, function, address, _ = struct.unpack(">HHHBBHH", request)
            requests.append(address)
            words = (0x5375, 0x6E53) if len(requests) == 1 else header_at(address)
            writer.write(struct.pack(">HHHBBBHH", transaction, 0, 7, unit, function, 4, *words))
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1], requests


@pytest.mark.parametrize(
    "header_at",
    [lambda _: (1, 0), lambda _: (103, 50), lambda _: (1, 0xFFFE), lambda address: (address, 3)],
    ids=["empty models", "one model for ever", "wraps round", "new models for ever"],
)
async def test_a_chain_that_loops_or_never_ends_is_refused_in_few_requests(scan, header_at):
    async with endless(header_at) as (port, requests):
        status, document, err = await scan(port, "--unit", "1", "--json")
    assert (status, document["devices"]) == (1, [])
    assert "loops or never ends" in err
    assert len(requests) <= 102


async def test_what_is_not_there_is_named(scan):
    with reserve("127.0.0.1", 0) as closed:
        status, out, err = await scan(closed.getsockname()[1])
    assert (status, out) == (1, "") and "connection refused" in err
    async with serving_registers(inputs={0: [0] * 80}) as peer:
        status, _, err = await scan(peer.port)
    assert status == 1 and "neither SunSpec nor a profile" in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["http://127.0.0.1"], "is not an address"),
        (["modbus://127.0.0.0/8"], "is not an address"),
        (["modbus://127.0.0.1:70000"], "is not an address"),
        (["modbus://ems:sesame@127.0.0.1"], "holds a login"),
        (["modbus://127.0.0.1", "--unit", "256"], "unit: "),
        (["rtu://127.0.0.1", "--unit", "0"], "every device"),
    ],
)
async def test_bad_input_has_status_2(scan, arguments, cause):
    status, _, err = await scan(*arguments)
    assert status == 2 and cause in err and "sesame" not in err
