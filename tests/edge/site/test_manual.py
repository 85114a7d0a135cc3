"""Holds docs/site-file.md to the schema. A section of the file needs a heading such as "## `grid.limits`"."""

import re
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel, TypeAdapter

from edge.devices import Load
from edge.devices.base import Powered
from edge.devices.links import BaseLink
from edge.site.advice import site_warnings
from edge.site.schema import Site
from edge.site.yaml_document import read_yaml

MANUAL = (Path(__file__).parents[3] / "docs" / "site-file.md").read_text(encoding="utf-8")
SHARED_KEYS = {"Every device but the meter": Powered, "Every load": Load}


def models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [] if issubclass(annotation, BaseLink) else [annotation]
    return [model for part in get_args(annotation) for model in models_in(part)]


def sections(model, prefix=""):
    for name, field in model.model_fields.items():
        for inner in models_in(field.annotation):
            path = prefix + (field.alias or name)
            if name == "devices":
                yield f"`kind: {get_args(inner.model_fields['kind'].annotation)[0]}`", inner
            else:
                yield f"`{path}`", inner
            yield from sections(inner, f"{path}." * (name != "devices"))


SECTIONS = {"Top level": Site} | dict(sections(Site))


def listed_under(title):
    section = re.search(rf"^## [^\n]*{re.escape(title)}.*?(?=^## |\Z)", MANUAL, re.MULTILINE | re.DOTALL)
    assert section, f"docs/site-file.md needs the heading: ## {title}"
    return dict(re.findall(r"^\| `(\w+)` \| ([^|]*?) ?\|", section[0], re.MULTILINE))


@pytest.mark.parametrize("title", SECTIONS)
def test_each_key_is_listed_with_its_default(title, tmp_path):
    model, listed = SECTIONS[title], listed_under(title)
    for shared_title, base in SHARED_KEYS.items():
        listed |= listed_under(shared_title) if issubclass(model, base) else {}
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    assert listed.keys() == fields.keys() - ({"kind"} if title.startswith("`kind") else set())
    for key, text in listed.items():
        field = fields[key]
        if text.startswith("`"):
            (tmp_path / "value.yaml").write_text(text.strip("`"))
            value = read_yaml(tmp_path / "value.yaml").data
            assert TypeAdapter(field.rebuild_annotation()).validate_python(value) == field.default, key
        elif field.is_required():
            assert text == "required", key
        else:
            assert text == ("" if field.default_factory or field.default == () else "none"), key
            assert field.default_factory or not field.default, key


def test_the_example_is_read_with_no_warning(load):
    assert site_warnings(load(re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)[0])) == []
