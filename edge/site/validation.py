"""Checks a YAML document against a schema, and words each fault as place, cause and remedy."""

import difflib
import typing
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from edge.errors import InputError
from edge.fields import FieldError
from edge.site.yaml_document import Document, KeyPath

MAX_REPORTED = 20

Model = TypeVar("Model", bound=BaseModel)

_BOUNDS = {
    "greater_than": "above",
    "greater_than_equal": "at least",
    "less_than": "below",
    "less_than_equal": "at most",
}
_SHAPES = {
    "model_type": "a section of `key: value` lines",
    "model_attributes_type": "a section of `key: value` lines",
    "dict_type": "a section of `key: value` lines",
    "tuple_type": "a list such as [a, b]",
    "string_type": "text, in quotes if it looks like something else",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


def validate(document: Document, schema: type[Model]) -> Model:
    if not isinstance(document.data, dict):
        raise InputError(f"{document.path}:1: holds no settings. Write `key: value` lines.")
    try:
        return schema.model_validate(document.data)
    except ValidationError as failure:
        errors = failure.errors()
    misspelt = {
        (*error["loc"][:-1], _nearest_key(schema, error))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    faults = []
    for error in errors:
        if error["type"] == "missing" and error["loc"] in misspelt:
            continue  # the unknown key's message already names it
        keys = _keys_in_file(document.data, error)
        place = ".".join(str(key) if str(key).isprintable() else repr(key) for key in keys)
        faults.append((document.line_of(keys), f"{place}: " * bool(place) + _explain(schema, error)))
    lines = [f"{document.path}:{line}: {text}." for line, text in sorted(faults)[:MAX_REPORTED]]
    if len(faults) > MAX_REPORTED:
        lines.append(f"... and {len(faults) - MAX_REPORTED} more.")
    raise InputError("\n".join(lines))


def _keys_in_file(data: Any, error: ErrorDetails) -> KeyPath:
    """The error's location without the names that pydantic gives to a union's branches."""
    keys: list[str | int] = []
    tag_seen = False
    for index, key in enumerate(error["loc"]):
        last = index == len(error["loc"]) - 1
        if isinstance(data, dict) and not tag_seen and key in (data.get("kind"), data.get("protocol")):
            tag_seen = True
        elif (isinstance(data, dict) and key in data) or (isinstance(data, list) and isinstance(key, int)):
            keys.append(key)
            data, tag_seen = data[key], False  # type: ignore[index]
        elif last and error["type"] == "missing":
            keys.append(key)
    context = error.get("ctx", {})
    if isinstance(context.get("error"), FieldError):
        keys.extend(context["error"].path)
    if "discriminator" in context:
        keys.append(context["discriminator"].strip("'"))
    return tuple(keys)


def _explain(schema: type[BaseModel], error: ErrorDetails) -> str:
    kind, context = error["type"], error.get("ctx", {})
    value = "nothing" if error["input"] is None else repr(error["input"])[:60]
    if kind == "extra_forbidden":
        return _unknown_key(schema, error)
    if kind in ("missing", "union_tag_not_found"):
        return "is missing. Add it to this section"
    if kind == "union_tag_invalid":
        return f"{context['tag']!r} is not known. Use one of {context['expected_tags']}"
    if kind == "literal_error":
        return f"{value} is not known. Use {context['expected']}"
    if kind == "value_error":
        return str(context["error"])
    if kind in _BOUNDS:
        return f"{value} is out of range. Use a value {_BOUNDS[kind]} {float(*context.values()):g}"
    if kind in _SHAPES:
        return f"{value} does not fit here. Write {_SHAPES[kind]}"
    return f"{value} does not fit here. {error['msg']}"


def _unknown_key(schema: type[BaseModel], error: ErrorDetails) -> str:
    key, nearest = str(error["loc"][-1]), _nearest_key(schema, error)
    if key.isdigit() and error["input"] is None:
        return "is not a known key. If this is part of a number, use a point as the decimal mark"
    if nearest is None:
        return f"is not a known key. Remove it, or use one of {', '.join(_known_keys(schema, error))}"
    if key.rpartition("_")[0] == nearest.rpartition("_")[0] and nearest.endswith(("_kw", "_kwh")):
        return f"has the wrong unit. Use {nearest}, and convert the value"
    return f"is not a known key. Did you mean {nearest}? Rename or remove it"


def _nearest_key(schema: type[BaseModel], error: ErrorDetails) -> str | None:
    matches = difflib.get_close_matches(str(error["loc"][-1]).lower(), _known_keys(schema, error), 1, 0.7)
    return matches[0] if matches else None


def _known_keys(schema: type[BaseModel], error: ErrorDetails) -> list[str]:
    """The keys of the section that the error is in, found by following its location through the schema."""
    sections = [schema]
    skip_entry_name = False
    for key in error["loc"][:-1]:
        if skip_entry_name or isinstance(key, int):
            skip_entry_name = False
        elif len(sections) > 1:
            sections = [section for section in sections if key in _tags(section)]
        else:
            annotation = sections[0].model_fields[key].annotation
            sections = list(_sections_in(annotation))
            skip_entry_name = typing.get_origin(annotation) is dict
    return [field.alias or name for section in sections for name, field in section.model_fields.items()]


def _tags(section: type[BaseModel]) -> list[Any]:
    return [tag for field in section.model_fields.values() for tag in typing.get_args(field.annotation)]


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections_in(argument)
