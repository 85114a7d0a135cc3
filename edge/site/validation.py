"""Checks a YAML document against a schema, and words each fault as place, cause and remedy."""

import difflib
import typing
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from edge.errors import InputError
from edge.fields import FieldError, format_duration, parse_duration, shown
from edge.site.yaml_document import Document, KeyPath

MAX_REPORTED = 12
MAX_EXPLAINED = 200  # looking for what was meant takes time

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
    "list_type": "a list such as [a, b]",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "float_type": "a plain number",
    "float_parsing": "a plain number",
    "finite_number": "a smaller number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}
_UNITS = ("w", "kw", "mw", "wp", "wh", "kwh", "mwh", "a", "ah", "va", "kva")
_BLANK = "has no value. Write one after the colon, indent the lines that belong under it, or remove it"


def validate(document: Document, schema: type[Model]) -> Model:
    if not isinstance(document.data, dict):
        raise InputError(f"{document.path}:1: holds no settings. Write `key: value` lines.")
    errors = []
    try:
        model = schema.model_validate(document.data, context={"folder": document.path.parent})
        # A limit whose value was forgotten must not read as no limit.
        if not document.blanks:
            return model
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    faults = _faults(document, schema, errors[:MAX_EXPLAINED])
    lines = [
        f"{document.path}:{document.line_of(keys)}: {_place(keys)}{text}."
        for keys, text in sorted(faults.items(), key=lambda fault: document.line_of(fault[0]))[:MAX_REPORTED]
    ]
    if len(faults) > MAX_REPORTED:
        lines.append("... and more.")
    raise InputError("\n".join(lines))


def _faults(document: Document, schema: type[BaseModel], errors: list[ErrorDetails]) -> dict[KeyPath, str]:
    misspelt = {
        (*error["loc"][:-1], _nearest_key(schema, error))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    faults = dict.fromkeys(document.blanks, _BLANK)
    for error in errors:
        if error["type"] == "missing" and error["loc"] in misspelt:
            continue  # the unknown key's message already names it
        keys = _keys_in_file(document.data, error)
        if error["type"] == "too_short" and any(other[: len(keys)] == keys for other in faults):
            continue  # it is short only because its entries are at fault
        if keys not in faults or error["type"] == "extra_forbidden":
            faults[keys] = _explain(schema, error)
    return faults


def _place(keys: KeyPath) -> str:
    names = [str(key) for key in keys]
    plain = [name if name.isprintable() and 0 < len(name) <= 64 else shown(name) for name in names]
    return f"{'.'.join(plain)}: " if keys else ""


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
    kind, context, value = error["type"], error.get("ctx", {}), shown(error["input"])
    if kind == "extra_forbidden":
        return _unknown_key(schema, error)
    if kind == "union_tag_not_found":
        return _missing_tag(schema, error)
    if kind == "missing":
        return "is missing. Add it to this section"
    if kind == "union_tag_invalid":
        return f"{shown(context['tag'])} is not known. Use one of {context['expected_tags']}"
    if kind == "literal_error":
        return f"{value} is not known. Use {context['expected']}"
    if kind == "value_error":
        return str(context["error"])
    if kind in _BOUNDS:
        return _out_of_range(error["input"], _BOUNDS[kind], float(*context.values()))
    if kind in ("too_short", "too_long", "string_too_short", "string_too_long"):
        unit = "characters" if kind.startswith("string") else "entries"
        if "min_length" in context:
            return f"has too few {unit}. Give it at least {context['min_length']}"
        return f"has too many {unit}. Give it at most {context['max_length']}"
    if kind in _SHAPES:
        return f"{value} does not fit here. Write {_SHAPES[kind]}"
    return f"{value} does not fit here. {error['msg']}"


def _out_of_range(value: Any, relation: str, bound: float) -> str:
    try:
        parse_duration(value)
    except ValueError:
        limit = f"{bound:.15g}"
    else:
        limit = format_duration(bound)
    sign = ": write it without its minus sign" if bound == 0 and str(value).startswith("-") else ""
    return f"{shown(value)} is out of range. It must be {relation} {limit}{sign}"


def _missing_tag(schema: type[BaseModel], error: ErrorDetails) -> str:
    name, tag = error["loc"][-1], error["ctx"]["discriminator"].strip("'")
    if name in schema.model_fields:
        return f"is missing. Add it; or if this is the section `{name}`, remove the indentation before it"
    fields = [
        each.model_fields[tag] for each in _sections_at(schema, error["loc"]) if tag in each.model_fields
    ]
    choices = [repr(choice) for field in fields for choice in typing.get_args(field.annotation)]
    return f"is missing. Add it, as one of {', '.join(choices)}" if choices else "is missing. Add it"


def _unknown_key(schema: type[BaseModel], error: ErrorDetails) -> str:
    key, nearest = str(error["loc"][-1]), _nearest_key(schema, error)
    if key.isdigit() and error["input"] is None:
        return "is not a known key. If this is part of a number, use a point as the decimal mark"
    if error["loc"][0] == "tariff" and key.startswith("demand"):
        return "demand charges belong to the connection. Write demand_charge_per_kw under `grid`"
    if ":" in key:
        return "is not a known key. Put a space after the colon"
    if key != key.strip():
        return "holds a special space, as text copied from a page may. Type its spaces again"
    if len(error["loc"]) > 1 and key in schema.model_fields and key != "name":
        return "belongs at the top level. Remove the indentation before it"
    for name, field in schema.model_fields.items() if len(error["loc"]) == 1 else ():
        if any(key in section.model_fields for section in _sections_in(field.annotation)):
            return f"does not belong at the top level. Indent it within `{name}`"
    if nearest is None:
        return f"is not a known key. Remove it, or use one of {', '.join(_known_keys(schema, error))}"
    stem, _, unit = key.lower().rpartition("_")
    if unit in _UNITS and nearest in (f"{stem}_kw", f"{stem}_kwh") and nearest != key.lower():
        return f"has the wrong unit. Use {nearest}, and convert the value"
    return f"is not a known key. Did you mean {nearest}? Rename or remove it"


def _nearest_key(schema: type[BaseModel], error: ErrorDetails) -> str | None:
    key = str(error["loc"][-1])[:64].lower()
    matches = difflib.get_close_matches(key, _known_keys(schema, error), 1, 0.7)
    return matches[0] if matches else None


def _known_keys(schema: type[BaseModel], error: ErrorDetails) -> list[str]:
    sections = _sections_at(schema, error["loc"][:-1])
    fields = {field.alias or name: field for each in sections for name, field in each.model_fields.items()}
    return sorted(fields, key=lambda key: not fields[key].is_required())


def _sections_at(schema: type[BaseModel], location: KeyPath) -> list[type[BaseModel]]:
    """What may stand at an error's location, found by following it through the schema."""
    sections = [schema]
    entry_name_follows = False
    for key in location:
        if entry_name_follows or isinstance(key, int):
            entry_name_follows = False
        elif len(sections) > 1 and (chosen := [each for each in sections if key in _tags(each)]):
            sections = chosen
        elif fields := [
            field
            for section in sections
            for name, field in section.model_fields.items()
            if key == (field.alias or name)
        ]:
            sections = list(_sections_in(fields[0].annotation))
            entry_name_follows = typing.get_origin(fields[0].annotation) is dict
    return sections


def _tags(section: type[BaseModel]) -> list[Any]:
    """The names by which pydantic knows this branch of a union."""
    fields = section.model_fields.values()
    return [section.__name__, *(tag for field in fields for tag in typing.get_args(field.annotation))]


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections_in(argument)
