"""Reading profiles, and their codec."""

import json
import re
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from pymodbus.client.mixin import ModbusClientMixin

from edge.adapters.profiles import library
from edge.adapters.profiles.decoding import at_path, parse_payload, payload_of
from edge.adapters.profiles.library import built_in_names, load_profile
from edge.adapters.profiles.places import Point
from edge.adapters.profiles.schema import Profile
from edge.errors import InputError
from edge.site.loader import load_site
from edge.site.schema import Site

MANUAL = (Path(__file__).parents[3] / "docs" / "profiles.md").read_text(encoding="utf-8")
WHOLE = ["int16", "uint16", "int32", "uint32", "int64", "uint64"]


def text_of(name):
    return (Path(library.__file__).parent / "builtin" / f"{name}.yaml").read_text()


@pytest.mark.parametrize("name", built_in_names())
def test_each_built_in_profile_is_listed_and_owns_up_to_no_hardware(name):
    assert "No real device" in load_profile(name).tried
    assert f"| `{name}` |" in MANUAL


@pytest.mark.parametrize(
    ("name", "old", "new", "complaint"),
    [
        ("eastron_sdm630", "version: 1", "version: 2", ":1: version: .*Upgrade edgewatt"),
        (
            "eastron_sdm630",
            "address: 52",
            "address: 53",
            r":22: .*reads.kw: the profile reads no value, not 1.5",
        ),
        ("eastron_sdm630", "52,", "52, word_order: low_first,", "not 1.5. Check its place, type, word_order"),
        ("eastron_sdm630", "address: 52", "adress: 52", ":10: meter.read.kw.adress: .*Did you mean address"),
        ("eastron_sdm630", "52, table: input, type: float32", "52", ":10: meter.read.kw: type is missing"),
        ("eastron_sdm630", "address: 52", "address: 52, node: X", "node: is not a key of modbus"),
        ("eastron_sdm630", "address: 52", "address: 52, scale_at: 500", "does not fit in one request"),
        ("eastron_sdm630", "l3_a:", "soc:", ":13: meter.read.soc: is not read from a meter"),
        ("eastron_sdm630", "scale: 0.001", "scale: 0", "scale: is 0"),
        ("eastron_sdm630", "0x4110", "70000", "not registers"),
        (
            "eastron_sdm630",
            "max_read: 80",
            "link: {host: elsewhere}",
            "link.host: is not for a profile to set",
        ),
        ("eastron_sdm630", "max_read: 80", "max_read: !!python/name:os.system", "tag .* is not supported"),
        ("sma_sunny_island", "  release:", "  hold_zero:", "needs both `hold` and `release`"),
        ("sma_sunny_island", "value: 802", "value: -1", "-1 does not fit in uint32"),
        ("sma_sunny_island", "value: 802", "value: 802, from: kw", "either `value` or `from`"),
        ("victron_gx", "after: 60s, ", "", "does not arm the watchdog"),
        (
            "generic",
            "from: lease_s",
            "from: kw}\n      - {address: 0, type: int16, from: lease_s",
            "before its lease",
        ),
        ("tasmota", "topic: LWT", "topic: '#'", "wildcard"),
        ("tasmota", "{ON: true, OFF: false}", "{ON: on, OFF: off}", r"values.ON: .*a number, true or false"),
        ("tasmota", "  release_zero: *off\n", "", "it is a relay"),
    ],
)
def test_a_slip_gets_its_line_cause_and_remedy(tmp_path, name, old, new, complaint):
    assert old in text_of(name)
    (tmp_path / "mine.yaml").write_text(text_of(name).replace(old, new, 1))
    with pytest.raises(InputError, match=complaint) as failure:
        load_profile(tmp_path / "mine.yaml")
    assert re.match(rf"{re.escape(str(tmp_path))}/mine.yaml:\d+: ", str(failure.value))


def site_with(tmp_path, kind, **link):
    devices = {"main": {"kind": "meter"}, "a": {"kind": kind, "link": {"host": "127.0.0.1"} | link}}
    devices["a"] |= {"rated_kw": 5} if kind == "pv" else {}
    (tmp_path / "site.yaml").write_text(json.dumps({"name": "x", "devices": devices}))
    return load_site(tmp_path / "site.yaml").devices["a"].link


def test_a_profile_gives_a_link_its_defaults_and_the_site_file_wins(tmp_path):
    link = site_with(tmp_path, "pv", protocol="modbus", profile="solaredge_hybrid", writes_per_day=99)
    assert (link.port, link.writes_per_day) == (1502, 99)
    meter = {
        "kind": "meter",
        "link": {"protocol": "sunspec", "profile": "fronius_gen24", "host": "127.0.0.1"},
    }
    assert Site.model_validate({"name": "x", "devices": {"main": meter}}).meter[1].link.unit == 200


def test_a_path_starts_at_the_site_file_s_folder(tmp_path):
    (tmp_path / "mine.yaml").write_text(text_of("eastron_sdm630"))
    meter = {"kind": "meter", "link": {"protocol": "modbus", "profile": "mine.yaml", "host": "127.0.0.1"}}
    (tmp_path / "site.yaml").write_text(json.dumps({"name": "x", "devices": {"main": meter}}))
    assert load_site(tmp_path / "site.yaml").meter[1].link.profile == str(tmp_path / "mine.yaml")


@pytest.mark.parametrize(
    ("link", "complaint"),
    [
        ({"protocol": "modbus", "profile": "alfen"}, "profile: there is no profile 'alfen'. Use alfen_eve"),
        ({"protocol": "modbus", "profile": "/absent.yaml"}, "profile: .* cannot be read"),
        ({"protocol": "modbus", "profile": "eastron_sdm630"}, "profile: it describes meter, but no charger"),
        ({"protocol": "mqtt", "profile": "alfen_eve"}, "protocol: .*Write `protocol: modbus`"),
        ({"protocol": "modbus"}, "profile: is missing"),
        ({"protocol": "modbus", "profile": "generic", "serial": "/dev/x"}, "serial: host is set too"),
        ({"protocol": "modbos"}, "protocol: 'modbos' is not known. Use one of 'sunspec', 'modbus'"),
    ],
)
def test_a_link_that_does_not_fit_its_profile_is_refused_with_the_site_file(tmp_path, link, complaint):
    with pytest.raises(InputError, match=rf"site.yaml:1: devices.a.link.{complaint}"):
        site_with(tmp_path, "charger", **link)


@given(st.sampled_from([*WHOLE, "float32", "float64"]), st.booleans(), st.floats(-1e30, 1e30))
def test_registers_agree_with_pymodbus_and_never_pass_the_value(kind, low_first, value):
    point = Point(address=0, type=kind, word_order="low_first" if low_first else "high_first", scale=-0.1)
    words = list(point.pack(point.counts(value)))
    their_type, order = ModbusClientMixin.DATATYPE[kind.upper()], "little" if low_first else "big"
    assert point.unpack(words) == ModbusClientMixin.convert_from_registers(words, their_type, order)
    read = point.meaning(point.unpack(words))
    assert read * value >= 0 and abs(read) <= abs(value) * (1 + 1e-6) + 1e-6


@given(st.lists(st.text("ab:0", min_size=1), min_size=1, max_size=4), st.integers() | st.text(), st.binary())
def test_a_value_is_found_at_its_path_and_noise_is_no_error(keys, value, noise):
    path = ".".join(keys)
    assert at_path(parse_payload(payload_of({path: value})), path) == value
    assert Point().meaning(at_path(parse_payload(b"<" + noise), path)) is None


@settings(max_examples=150)
@given(st.sampled_from(["solaredge_hybrid", "tasmota", "alfen_eve"]), st.data())
def test_any_wrong_value_gives_a_profile_or_a_message(name, data):
    document = section = load_profile(name).model_dump(mode="json", by_alias=True, exclude_unset=True)
    while True:
        key = data.draw(st.sampled_from(list(section) if isinstance(section, dict) else range(len(section))))
        if not (isinstance(section[key], dict | list) and section[key] and data.draw(st.integers(0, 9))):
            break
        section = section[key]
    section[key] = data.draw(
        st.sampled_from([None, -1, 1e308, 10**18, "", "x", True, [], {}, [[]], {"a": {}}])
    )
    with suppress(ValidationError):
        assert all(keys and text for keys, text in library.sample_faults(Profile.model_validate(document)))


def test_prose_may_be_pasted_as_it_comes(tmp_path):
    text = text_of("eastron_sdm630").replace("model: SDM630", "model: 630")
    text = text.replace("manufacturer: Eastron", "manufacturer: |\n  Acme\u00a0Ltd\n  Europe")
    (tmp_path / "mine.yaml").write_text(text, encoding="utf-16")
    profile = load_profile(tmp_path / "mine.yaml")
    assert (profile.manufacturer, profile.model) == ("Acme Ltd Europe", "630")
