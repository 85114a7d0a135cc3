import socket
import time
from contextlib import ExitStack

import pytest

pytest.importorskip("open61850")

from hypothesis import given, settings
from hypothesis import strategies as st
from open61850.data import FloatData
from open61850.mms.client import MmsClient
from open61850.mms.errors import DataAccessError

from edge.errors import DeviceError
from edge.messages.iec61850 import objects
from edge.messages.iec61850.central import CentralTransport
from edge.messages.iec61850.local import LocalTransport
from edge.messages.iec61850.settings import Iec61850Schedules
from edge.messages.pcpm import PRICES, SCHEDULES, Prices, Schedule

ROUND = {"run": 7, "round": 3, "start": 1_718_755_200.0, "step_s": 900.0}
ASKED = Prices(**ROUND, active=(0.25, -0.5, 2.0), reactive=(0.0, 0.125, 0.0), slope=0.1)
ANSWERED = Schedule(**ROUND, kw=(10.5, -3.0, 0.0), kvar=(1.0, 0.0, -2.0), agreed=True)
NAME = "Bäckerei/1"


def placed(*names, **keys):
    with ExitStack() as stack:
        ports = [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in names]
    return Iec61850Schedules(
        servers={name: {"port": port} for name, port in zip(names, ports, strict=True)}, **keys
    )


def until(test):
    deadline = time.monotonic() + 10
    while not test():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def pair():
    where = placed(NAME)
    with LocalTransport(where, NAME, 4) as local, CentralTransport(where) as central:
        yield central, local, where.servers[NAME].port


def test_any_round_crosses_with_six_digits_and_may_be_repeated(pair):
    central, local, _ = pair
    points = st.lists(st.integers(-999_999, 999_999).map(lambda n: n / 1000), min_size=1, max_size=4).map(
        tuple
    )

    @settings(max_examples=25)
    @given(points, st.integers(0, 2**31 - 1), st.floats(0, 1e11), st.floats(1e-12, 1e15))
    def crosses(values, count, moment, slope):
        of_round = {"run": count, "round": count, "start": moment, "step_s": 60.0}
        prices = Prices(**of_round, active=values, reactive=values[::-1], slope=slope, agreed_until=moment)
        schedule = Schedule(**of_round, kw=values, kvar=values[::-1])
        for _ in range(2):
            central.send((PRICES, NAME), prices)
            assert local.receive(10).message == prices
            local.send((SCHEDULES, NAME), schedule)
            received = central.receive(10)
            assert (received.address, received.message) == ((SCHEDULES, NAME), schedule)

    crosses()
    assert central.receive() is None and not central.dropped and not local.dropped


async def test_another_implementations_client_reads_the_four_schedules(pair):
    peer = pytest.importorskip("iec61850")
    central, local, port = pair
    central.send((PRICES, NAME), ASKED)
    local.receive(10)
    local.send((SCHEDULES, NAME), ANSWERED)
    central.receive(10)
    client = await peer.IedConnection.connect(f"127.0.0.1:{port}")
    try:
        read = [await client.read(f"EMS/DSCH{number}.SchdAbsTm", peer.FC.SP) for number in (1, 2, 3, 4)]
        assert await client.read_bool("EMS/GGIO1.Answer.stVal.agreed", peer.FC.ST)
    finally:
        await client.disconnect()
    assert [values[:count] for count, values, _ in read] == [
        [-10.5, 3, 0],
        [-1, 0, 2],
        [0.25, -0.5, 2],
        [0, 0.125, 0],
    ]
    for *_, times in read:
        assert [int.from_bytes(each[:4]) - ROUND["start"] for each in times[:3]] == [0, 900, 1800]


def test_a_server_that_is_down_delays_no_other_and_is_found_again():
    where = placed("up", "down")
    with LocalTransport(where, "up", 3) as up, CentralTransport(where) as central:
        assert central.fault.startswith("down: ")
        for name in ("down", "up"):
            central.send((PRICES, name), ASKED)
        assert up.receive(10).message == ASKED and central.dropped == {"unsent": 1}
        for _ in range(2):
            with LocalTransport(where, "down", 3) as down:
                down.send((SCHEDULES, "down"), ANSWERED)
                until(lambda: central.fault is None)
                central.send((PRICES, "down"), ASKED)
                assert down.receive(10).message == ASKED
            central.send((PRICES, "down"), ASKED)
            until(lambda: central.fault)


def test_an_answer_from_before_is_not_handed_to_a_later_client(pair):
    central, local, port = pair
    local.send((SCHEDULES, NAME), ANSWERED)
    central.receive(10)
    with CentralTransport(Iec61850Schedules(servers={NAME: {"port": port}})) as later:
        assert later.fault is None and later.receive() is None
        local.send((SCHEDULES, NAME), ANSWERED)
        assert later.receive(10).message == ANSWERED


def test_a_mix_up_is_told_with_its_cause(pair):
    central, local, port = pair
    with CentralTransport(Iec61850Schedules(servers={"other": {"port": port}})) as confused:
        assert f"it is the controller of {NAME!r}" in confused.fault
    central.send((PRICES, NAME), ASKED.model_copy(update={"active": (1.0,) * 5, "reactive": (1.0,) * 5}))
    until(lambda: "hold 4 steps, not 5" in str(central.fault))
    with pytest.raises(DeviceError, match="cannot listen"):
        LocalTransport(Iec61850Schedules(servers={NAME: {"port": port}}), NAME, 4)
    assert local.receive() is None


def test_only_the_central_controllers_address_may_write_prices():
    where = placed(NAME, central=["127.0.0.2"])
    with LocalTransport(where, NAME, 3) as local, CentralTransport(where) as central:
        central.send((PRICES, NAME), ASKED)
        until(lambda: "refuses prices" in str(central.fault))
        assert local.receive() is None


def test_unsound_writes_are_refused(pair):
    _, local, port = pair
    sound = dict(ASKED) | {"numPts": 3}
    with MmsClient.connect("127.0.0.1", port) as client:
        for name, value in [
            (objects.schedule("kw"), objects.points_of("kw", [1.0], 4)),
            (objects.schedule("active"), FloatData(1.0)),
            *(
                (objects.ASK, objects.header_of(objects.ASK_FIELDS, sound | change))
                for change in ({"version": 2}, {"numPts": 5}, {"numPts": -1}, {"slope": float("nan")})
            ),
        ]:
            with pytest.raises(DataAccessError):
                client.write(name, value)
        assert local.receive() is None and local.dropped == {"version": 1, "malformed": 3}
        client.write(objects.ASK, objects.header_of(objects.ASK_FIELDS, sound))
    assert local.receive().message.round == 3
