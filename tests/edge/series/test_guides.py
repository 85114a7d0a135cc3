"""The examples in the pages on series, tariffs and back-tests work as they stand."""

import re
import textwrap
from pathlib import Path

import pytest

from edge.series.reader import read_series
from edge.series.sources import Sources
from edge.site.advice import site_warnings
from edge.site.loader import load_site
from edge.site.validation import validate
from edge.site.yaml_document import read_yaml

DOCS = Path(__file__).parents[3] / "docs"


def examples(page, language):
    blocks = re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)
    return list(map(textwrap.dedent, blocks))


@pytest.mark.parametrize(
    "text", examples("tariffs.md", "yaml") + examples("backtest.md", "yaml"), ids=lambda _: ""
)
def test_a_site_is_read_with_no_warning(tmp_path, text):
    rest = "name: x\ntimezone: Europe/Berlin\ndevices: {main: {kind: meter}, roof: {kind: pv, rated_kw: 5}}\n"
    (tmp_path / "site.yaml").write_text(text + rest * ("devices" not in text))
    assert site_warnings(load_site(tmp_path / "site.yaml")) == []


def test_the_plain_series_and_the_list_of_sources_are_read(tmp_path):
    (tmp_path / "series.csv").write_text(examples("series.md", "csv")[0])
    assert read_series(tmp_path / "series.csv").notes == ()
    (tmp_path / "sources.yaml").write_text(examples("series.md", "yaml")[0])
    assert validate(read_yaml(tmp_path / "sources.yaml"), Sources).market_price.options.stamps == "end"
