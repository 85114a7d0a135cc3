import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sunspec2 import mb
from sunspec2.device import Model

from edge.adapters.sunspec.points import Block, Point, points_of

SIZES = {"int16": 1, "uint16": 1, "enum16": 1, "bitfield16": 1, "int32": 2, "uint32": 2, "acc32": 2}
words = st.sampled_from([0, 1, 0x7FFF, 0x8000, 0xFFFE, 0xFFFF]) | st.integers(0, 0xFFFF)


def point_of(kind):
    return Point("X", 0, SIZES[kind], kind, None, True)


@pytest.mark.parametrize("number", [1, 103, 113, 120, 121, 122, 123, 124, 203, 213, 701, 702, 704, 713, 802])
def test_offsets_agree_with_pysunspec2(number):
    theirs = {name: point.offset for name, point in Model(number).points.items()}
    assert {name: points_of(number)[name].offset for name in theirs} == theirs


@given(st.sampled_from(sorted(SIZES)), st.tuples(words, words))
def test_decoding_agrees_with_pysunspec2_and_encoding_undoes_it(kind, registers):
    point, info = point_of(kind), mb.point_type_info[kind]
    registers = registers[: point.size]
    theirs = info.data_to(struct.pack(f">{point.size}H", *registers))
    assert point.decode(registers) == (theirs if info.is_impl(theirs) else None)
    assert point.encode(point.decode(registers)) == registers


@given(st.sampled_from(["int16", "int32", "uint16", "uint32"]), st.integers(-(2**40), 2**40))
def test_a_value_out_of_range_never_wraps_or_turns_into_not_implemented(kind, raw):
    point = point_of(kind)
    assert min(raw, 0) <= point.decode(point.encode(raw)) <= max(raw, 0)


@given(st.lists(words, max_size=70))
def test_any_registers_give_a_bounded_number_or_nothing_and_printable_text(registers):
    assert abs(Block(103, registers).value("W") or 0) < 1e15
    assert abs(Block(113, registers).value("W") or 0) < 1e39
    assert Block(1, registers).text("Mn").isprintable()
