"""Holds docs/site-file.md to the schema."""

import re
from pathlib import Path

import pytest
import yaml
from pydantic import TypeAdapter

from edge.devices import Battery, Meter, Pv
from edge.series.reader import read_series
from edge.site.advice import site_warnings
from edge.site.schema import Control, Grid, Horizon, Inverter, Rules, Site
from edge.site.tariff import Period, Tariff

MANUAL = (Path(__file__).parents[3] / "docs" / "site-file.md").read_text(encoding="utf-8")
SECTIONS = {
    "Top level": Site,
    "`horizon`": Horizon,
    "`grid`": Grid,
    "`rules`": Rules,
    "`tariff`": Tariff,
    "`tariff.periods`": Period,
    "`control`": Control,
    "`kind: battery`": Battery,
    "`kind: pv`": Pv,
    "`kind: meter`": Meter,
    "`inverters`": Inverter,
}


@pytest.mark.parametrize("title", SECTIONS)
def test_each_key_is_listed_with_its_default(title):
    section = MANUAL.split(f"\n## {title}\n")[1].split("\n## ")[0]
    listed = dict(re.findall(r"^\| `(\w+)` \| ([^|]*?) ?\|", section, re.MULTILINE))
    fields = {field.alias or name: field for name, field in SECTIONS[title].model_fields.items()}
    assert listed.keys() == fields.keys() - {"kind"}
    for key, text in listed.items():
        field = fields[key]
        if text.startswith("`"):
            reader = TypeAdapter(field.rebuild_annotation())
            assert reader.validate_python(yaml.safe_load(text.strip("`"))) == field.default, key
        elif field.is_required():
            assert text == "required", key
        else:
            assert text == ("" if field.default_factory or field.default == () else "none"), key
            assert field.default_factory or not field.default, key


def test_the_examples_are_read(load, tmp_path):
    examples = dict(re.findall(r"```(yaml|csv)\n(.*?)```", MANUAL, re.DOTALL))
    assert site_warnings(load(examples["yaml"])) == []
    (tmp_path / "series.csv").write_text(examples["csv"])
    assert tuple(read_series(tmp_path / "series.csv").columns) == ("load_kw", "pv_kw")
