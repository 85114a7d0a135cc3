from contextlib import suppress

from hypothesis import given
from hypothesis import strategies as st

from edge.adapters.convention import DeviceClock
from edge.adapters.mqtt import payloads

seconds = st.floats(0, 100)


@given(st.floats(0, 1e6), st.lists(st.tuples(st.floats(0.01, 100), seconds), min_size=1, max_size=20))
def test_a_device_clock_is_never_guessed_ahead_whatever_the_delays(start, reports):
    clock, made, now = DeviceClock(), 0.0, 0.0
    for interval, delay in reports:
        made += interval
        now = max(now, made + delay)
        assert made - 1e-6 <= clock.time_of(start + made, now) <= now
        assert clock.stamp_at(now) <= start + now + 1e-6


def test_a_slow_clock_does_not_age_its_reports():
    clock = DeviceClock()
    assert [clock.time_of(0.95 * now, now) for now in range(0, 100_000, 10)][-1] == 99_990


def test_a_clock_that_paused_is_believed_again_on_a_new_connection():
    clock = DeviceClock()
    clock.time_of(100, 0)
    assert clock.time_of(101, 40_000) < 2
    clock.resynchronise()
    assert clock.time_of(101, 40_001) < 2
    assert clock.time_of(102, 40_002) == 40_002


@given(
    st.dictionaries(st.text(min_size=2, max_size=9), st.none() | seconds | st.text(max_size=9), max_size=9)
)
def test_a_payload_survives_the_wire(fields):
    assert payloads.decode(payloads.encode(fields)) == {"v": 1} | fields


@given(st.integers(0, 16), st.binary(min_size=1, max_size=3))
def test_a_damaged_payload_is_refused_or_is_still_of_our_version(position, damage):
    good, decoded = payloads.encode({"kw": 1.5}), {"v": 1}
    with suppress(ValueError):
        decoded = payloads.decode(good[:position] + damage + good[position + 1 :])
    assert decoded["v"] == 1
