"""The schema for editors, judged by the `jsonschema` package."""

import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from edge.site.json_schema import site_json_schema
from edge.site.loader import load_site
from edge.site.yaml_document import read_yaml

ROOT = Path(__file__).parents[3]
RARE = """
name: 17
grid:
  export_limit_kw: null
  limits: [{from: 2025-01-15T17:00:00+01:00, to: 2025-01-15T18:00:00+01:00, import_limit_kw: 1}]
tariff:
  import_price: 0.3
  periods: [{from: 22:00, to: 6:00, months: [1, dec], import_price: 0.2}]
  market: {}
  feed: {file: prices.csv, column: 2, where: {zone: [DE, 7]}, every: 1h 30min}
forecast: {outside: [{mqtt: {host: broker, topic: sun}}]}
devices:
  main: {kind: meter, link: {protocol: modbus, host: meter.lan, profile: eastron_sdm630, timeout: 500ms}}
"""


@pytest.fixture(scope="module")
def editor():
    return Draft202012Validator(site_json_schema())


def slips(editor, text, tmp_path):
    (tmp_path / "site.yaml").write_text(text)
    return [error.json_path for error in editor.iter_errors(read_yaml(tmp_path / "site.yaml").data)]


def test_the_command_prints_a_valid_schema(edgewatt):
    status, out, _ = edgewatt("schema")
    Draft202012Validator.check_schema(json.loads(out))
    assert status == 0 and not re.search(r'"(ge|le|gt|lt)":', out)


def test_it_allows_every_site_in_the_examples_and_the_docs(editor, sites, tmp_path):
    texts = [RARE, *(path.read_text() for path in sites.glob("*.yaml"))]
    for page in (ROOT / "docs").glob("*.md"):
        blocks = re.findall(r"```yaml\n(name: .*?)```", page.read_text(), re.S)
        texts += [block for block in blocks if "kind:" in block and "\nnetwork:" not in block]
    assert len(texts) >= 10
    for text in texts:
        assert slips(editor, text, tmp_path) == [], text
        load_site(tmp_path / "site.yaml")


@pytest.mark.parametrize(
    ("right", "wrong", "place"),
    [
        ("1h 30min", "90", "$.tariff.feed.every"),
        ("22:00", "late", "$.tariff.periods[0].from"),
        ("[1, dec]", "[13]", "$.tariff.periods[0].months[0]"),
        ("kind: meter", "kind: metre", "$.devices.main.kind"),
        ("timeout", "time_out", "$.devices.main.link"),
        ("import_limit_kw: 1", "import_limit_kw: -1", "$.grid.limits[0].import_limit_kw"),
    ],
)
def test_it_points_at_a_slip(editor, tmp_path, right, wrong, place):
    assert slips(editor, RARE.replace(right, wrong), tmp_path) == [place]


def test_it_leaves_a_plugins_link_alone(editor, tmp_path):
    assert slips(editor, RARE.replace("protocol: modbus", "protocol: mine, colour: red"), tmp_path) == []
