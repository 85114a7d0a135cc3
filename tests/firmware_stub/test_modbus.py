"""The firmware's Modbus server, byte by byte, and under a fuzzer."""

import math
import re
import struct

import pytest
import serial

from benchmarks.firmware_trials import fuzz
from edge.adapters.modbus.rtu import with_checksum
from edge.firmware.registers import (
    COMMIT,
    FORECAST,
    LEASE,
    MAGIC,
    PLAN,
    STATUS_COUNT,
    VERSION,
    Planning,
    Status,
)
from hil.firmware.board import Readings

WHO = with_checksum(struct.pack(">BBHH", 1, 3, 0, 2))
IT_IS_I = with_checksum(struct.pack(">BBBHH", 1, 3, 4, MAGIC, VERSION))
FUNCTION, ADDRESS, VALUE = 1, 2, 3


@pytest.fixture
def line(board):
    with serial.Serial(board.address.serial, timeout=30) as port:
        yield port


def ask(line, body):
    """The reply, less its unit and checksum."""
    line.write(with_checksum(b"\1" + body))
    reply = line.read(3)
    reply += line.read(2 if reply[1] & 0x80 else reply[2] + 2 if reply[1] in (3, 4) else 5)
    assert reply == with_checksum(reply[:-2])
    return reply[1:-2]


def write(line, address, *values):
    head = struct.pack(">BHHB", 16, address, 2 * len(values), 4 * len(values))
    return ask(line, head + struct.pack(f">{len(values)}f", *values))


def status(line):
    return Status.of(
        struct.unpack(f">{STATUS_COUNT}H", ask(line, struct.pack(">BHH", 4, 0, STATUS_COUNT))[2:])
    )


def test_what_is_not_in_the_map_is_refused(line):
    for request, code in [
        (struct.pack(">BHH", 1, 0, 1), FUNCTION),
        (b"\x2b", FUNCTION),
        (struct.pack(">BHH", 8, 1, 0), FUNCTION),
        (struct.pack(">BHH", 3, 0, 0), VALUE),
        (struct.pack(">BHH", 3, 1000, 126), VALUE),
        (struct.pack(">BHH", 3, 1, STATUS_COUNT), ADDRESS),
        (struct.pack(">BHH", 3, 65535, 125), ADDRESS),
        (struct.pack(">BHH", 3, PLAN["worth"] + 191, 2), ADDRESS),
        (struct.pack(">BHH", 3, PLAN["worth"] + 1000, 1), ADDRESS),
        (struct.pack(">BHH", 6, 0, 1), ADDRESS),
        (struct.pack(">BHH", 6, PLAN["soc"], 1), ADDRESS),
        (struct.pack(">BHH", 6, COMMIT, 0), ADDRESS),
        (struct.pack(">BHH", 6, LEASE, 3601), VALUE),
        (struct.pack(">BHHBH", 16, 1000, 2, 2, 0), VALUE),
    ]:
        assert ask(line, request) == bytes([request[0] | 0x80, code]), request
    assert ask(line, b"\x08\0\0hi") == b"\x08\0\0hi"


@pytest.mark.parametrize(
    "noise",
    [
        with_checksum(struct.pack(">BBHH", 2, 6, LEASE, 60)),
        with_checksum(struct.pack(">BBHH", 0, 6, LEASE, 60)),
        struct.pack(">BBHHH", 1, 6, LEASE, 60, 0),
        struct.pack(">BBHHB", 1, 16, 1000, 100, 200),
        bytes(range(256)) * 3,
    ],
    ids=["another unit", "broadcast", "bad checksum", "cut short", "babble"],
)
def test_noise_gets_no_reply_and_changes_nothing(line, noise):
    line.write(noise)
    line.timeout, heard = 0.05, b""
    for _ in range(600):  # as a client does, it asks again until a gap has been seen
        if heard := line.read(1):
            break
        line.write(WHO)
    line.timeout = 30
    assert heard + line.read(len(IT_IS_I) - 1) == IT_IS_I
    line.write(echo := with_checksum(b"\1\x08\0\0ok"))
    assert line.read_until(echo).replace(IT_IS_I, b"") == echo
    assert status(line).lease_left_s == 0


def test_a_request_may_come_in_pieces(line):
    line.timeout = 0.02
    for byte in WHO[:-1]:
        line.write(bytes([byte]))
        assert line.read(1) == b""
    line.timeout = 30
    line.write(WHO[-1:])
    assert line.read(len(IT_IS_I)) == IT_IS_I


def test_only_a_whole_and_plausible_forecast_is_taken(board, line):
    refused = bytes([0x90, VALUE])
    good = dict(zip(FORECAST.values(), (10, 5, 0.3, 0.1, -math.inf, math.inf), strict=True))
    for address, value in good.items():
        assert write(line, COMMIT, 0) == refused
        for half in (0, 96):
            write(line, address + half, *[value] * 48)
    for name, bad in [
        ("load_kw", 1e6),
        ("pv_kw", math.inf),
        ("import_price", math.nan),
        ("lowest_grid_kw", 1),
    ]:
        write(line, FORECAST[name] + 190, bad)
        assert write(line, COMMIT, 0) == refused
        write(line, FORECAST[name] + 190, good[FORECAST[name]])
    assert [write(line, COMMIT, elapsed_s) for elapsed_s in (-1, 900, math.nan)] == [refused] * 3
    assert status(line).planning == Planning.NONE

    assert write(line, COMMIT, 0) != refused
    assert status(line).planning == Planning.WAITING
    board.cycle(1000, Readings(5, 0, 0.5, -5))
    assert status(line).planning == Planning.DONE


def test_a_short_seeded_fuzz_run_finds_nothing(tool, tmp_path):
    tool("clang")
    result = fuzz(tmp_path, "-runs=4000", "-print_coverage=1")
    assert result.returncode == 0, result.stderr[-3000:]
    covered = set(re.findall(r"^COVERED_FUNC: .* (\w+) \S+$", result.stderr, re.MULTILINE))
    assert covered >= {"rtu_take_byte", "rtu_take_gap", "write_registers", "planner_advance", "follow"}
