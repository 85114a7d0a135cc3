import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.errors import InputError
from edge.site.advice import site_warnings
from edge.site.loader import load_site

SITE = """\
name: Süd
timezone: Europe/Berlin
horizon: {step: 15min, length: 24h}
grid:
  import_limit_kw: 30
devices:
  store:
    kind: battery
    capacity_kwh: 10
    max_charge_kw: 5
    max_discharge_kw: 5
    soc_min: 0.2
  roof: {kind: pv, rated_kw: 8}
  main:
    kind: meter
    link: {protocol: sunspec, host: 127.0.0.1, port: 5020}
inverters:
  hybrid: {devices: [store, roof], max_kw: 8}
control: {cycle: 1s}
tariff:
  import_price: 0.3
  periods:
    - {from: 22:00, to: 06:00, days: [mon], import_price: 0.2}
"""

FAULTS = [  # the text that is replaced, by what, the line, and what the message must say
    ("capacity_kwh", "capacty_kwh", 9, "Did you mean capacity_kwh"),
    ("capacity_kwh", "capacity_wh", 9, "wrong unit. Use capacity_kwh"),
    ("import_limit_kw", "import_limit_a", 5, "wrong unit. Use import_limit_kw"),
    ("soc_min", "colour", 12, "use one of kind, capacity_kwh"),
    ("port: 5", "prot: 5", 16, "devices.main.link.prot: is not a known key. Did you mean port"),
    ("soc_min: 0.2", "capacity_kwh: 9", 12, "repeated from line 9"),
    ("  roof:", "  store:", 13, "repeated from line 7"),
    ("    capacity_kwh: 10\n", "", 7, "capacity_kwh: is missing"),
    ("    kind: battery\n", "", 7, "one of 'battery', 'pv', 'wind'"),
    ("kind: pv", "kind: tidal", 13, "'tidal' is not known"),
    ("rated_kw: 8", "rated_kw: 8000 W", 13, "The unit is kW: write 8"),
    ("rated_kw: 8", "rated_kw: 8,5", 13, "decimal mark"),
    ("rated_kw: 8", "rated_kw:8", 13, "space after the colon"),
    ("kwh: 10", "kwh: 10,5", 9, "decimal mark"),
    ("kwh: 10", "kwh: 010", 9, "leading zeros"),
    ("kwh: 10", "kwh: .nan", 9, "not a plain number"),
    ("kwh: 10", "kwh: 1e999", 9, "smaller number"),
    ("kwh: 10", "kwh: 0", 9, "at least 0.001"),
    ("kwh: 10", "kwh: true", 9, "not a plain number"),
    ("discharge_kw: 5", "discharge_kw: -5", 11, "without its minus sign"),
    ("soc_min: 0.2", "soc_min: 20", 12, "For 20%, write 0.2"),
    ("soc_min: 0.2", "soc_min: 20%", 12, "write 0.2"),
    ("soc_min: 0.2", "soc_min: 0.95", 12, "not below soc_max"),
    ("limit_kw: 30", "limit_kw:", 5, "has no value"),
    ("  import_limit_kw", "import_limit_kw", 5, "Indent it within `grid`"),
    ("  import_price: 0.3", "  import_price: 0.3\n  policy: mpc", 22, "belongs at the top level"),
    ("control:", "  control:", 19, "inverters.control"),
    ("Europe/Berlin", "sydney", 2, "like Australia/Sydney"),
    ("Europe/Berlin", "../../etc/passwd", 2, "not a time zone"),
    ("step: 15min", "step: 15", 3, "not a duration"),
    ("step: 15min", "step: 7min", 3, "divide a day"),
    ("length: 24h", "length: 50min", 3, "multiple of 15min"),
    ("length: 24h", "length: 30d", 3, "2 to 2016"),
    ("cycle: 1s", "cycle: 5min", 19, "at most 1min"),
    ("cycle: 1s", "cycle: 30s", 19, "lease to at least 90s"),
    ("kind: meter", "kind: pv\n    rated_kw: 1", 6, "no grid meter"),
    ("kind: pv, rated_kw: 8", "kind: meter", 14, "already the grid meter"),
    ("[store, roof]", "[store, main]", 18, "'main' is not a battery or PV"),
    ("[store, roof]", "[]", 18, "too few entries"),
    ("to: 06:00", "to: 25:00", 23, "not a time of day"),
    ("to: 06:00", "to: 22:00", 23, "period is empty"),
    (", import_price: 0.2", "", 23, "has no price"),
    ("[mon]", "[monday]", 23, "Use 'mon'"),
    ("name: Süd", "version: 2\nnovelty: 1", 1, "Upgrade edgewatt"),
    ("Süd", "x" * 65, 1, "at most 64"),
    ("Süd", '"a\\nb"', 1, "control characters"),
    ("Süd", '"\\ud800"', 1, "no character"),
    ("Süd", '"\\U99999999"', 1, "not valid YAML"),
    ("Süd", "'Süd", 1, "quotes"),
    ("Süd", "!!python/name:os.getcwd", 1, "tag"),
    ("Süd", "*nowhere", 1, "not defined"),
    ("    soc_min", "\tsoc_min", 12, "not tabs"),
    ("timezone: ", "timezone:", 2, "space after the colon"),
    ("timezone: ", "timezone:\u00a0", 2, "special spaces"),
    ("24h}", "24h", 4, "brackets from line 3"),
    ("name:", "```yaml\nname:", 1, "Markdown fence"),
    ("control:", "---\ncontrol:", 20, "second document"),
]


@pytest.mark.parametrize(("old", "new", "line", "words"), FAULTS)
def test_a_fault_gets_file_line_cause_and_remedy(load, old, new, line, words):
    assert old in SITE
    with pytest.raises(InputError, match=rf"site\.yaml:{line}: .*{re.escape(words)}"):
        load(SITE.replace(old, new, 1))


def test_all_faults_are_listed_once_in_the_order_of_their_lines(load):
    with pytest.raises(InputError) as caught:
        load(SITE.replace("rated_kw", "rated").replace("Berlin", "Bern").replace("[mon]", "[1]"))
    assert re.findall(r"yaml:(\d+):", str(caught.value)) == ["2", "13", "23"]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: " + "[" * 100_000, "deeper than the limit"),
        (BOMB, "limit of 20,000 values"),
        ("#" * 600_000, "limit of 512 kB"),
        (SITE + "".join(f"key{n}: 1\n" for n in range(999)), "and more"),
        (SITE + "policy: " + "x" * 50_000, "too many characters"),
        ("", "holds no settings"),
        (SITE.encode("cp1252"), "Save the file as UTF-8"),
        (SITE.encode("utf-32-le").replace(b"\xfc", b"u"), "Save the file as UTF-8"),
    ],
    ids=range(8),
)
def test_a_file_that_is_huge_or_no_site_gets_a_short_refusal(load, text, words):
    with pytest.raises(InputError, match=words) as caught:
        load(text)
    assert len(str(caught.value)) < 6000


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    for path in (tmp_path, tmp_path / "absent.yaml"):
        with pytest.raises(InputError, match=f"{path.name}: cannot be read"):
            load_site(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_the_way_it_was_saved_makes_no_difference(load, encoding):
    assert load(f"---\n{SITE}...\n".replace("\n", " \r\n").encode(encoding)) == load(SITE)


def test_names_that_look_like_something_else_stay_names(load):
    devices = (
        "devices:\n  007: &pv {kind: pv, rated_kw: 1}\n  no: {<<: [*pv], rated_kw: 2}\n  1: {kind: meter}"
    )
    site = load(f"name: {json.dumps('👨‍🔧')}\ninverters: {{i: {{devices: [007, no], max_kw: 2}}}}\n{devices}")
    assert (site.name, site.meter[0]) == ("👨‍🔧", "1")
    assert {name: pv.rated_kw for name, pv in site.pvs.items()} == {"007": 1, "no": 2}


def test_durations_add_up_without_rounding_errors(load):
    assert load(SITE.replace("15min, length: 24h", "6min, length: 1.1h")).horizon.steps == 11


TOKENS = re.findall(r"[\w./]+|\s+|.", SITE)
ODD = [
    "",
    "null",
    "true",
    "-1",
    "0",
    "1e400",
    "[]",
    "{}",
    "[[]]",
    "{a: 1}",
    "<<",
    "&a",
    "*a",
    "? ",
    "|",
    "%",
    "\\",
]


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(st.integers(0, len(TOKENS) - 1), st.sampled_from(ODD + TOKENS) | st.text(max_size=4)),
        max_size=3,
    )
)
def test_any_slip_gives_a_site_or_a_place_in_the_file(load, slips):
    tokens = list(TOKENS)
    for index, replacement in slips:
        tokens[index] = replacement
    try:
        site = load("".join(tokens))
    except InputError as error:
        assert all(
            re.match(r".*site\.yaml:[1-9]\d*: .+\.$|\.\.\. and more", line) for line in str(error).split("\n")
        )
    else:
        assert site.replace() == site
        assert all(warning.endswith(".") for warning in site_warnings(site))
