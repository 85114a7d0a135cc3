"""The site file as a JSON Schema, for editors. It allows all that `check` allows, and a little more."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from edge.devices.links import BaseLink
from edge.fields import DURATION_PATTERN
from edge.site.schema import Site

_TEXT = {"type": ["string", "integer"]}
# How a value is written, by the function that turns it into what the model holds.
_WRITTEN: dict[str, JsonSchemaValue] = {
    "parse_duration": {"type": "string", "pattern": f"^{DURATION_PATTERN}$"},
    "_minute_of_day": {"type": "string", "pattern": r"^\d\d?:[0-5]\d$"},
    "_instant": {"type": ["string", "integer"]},
    "_as_text": _TEXT,
    "_as_texts": {"anyOf": [_TEXT, {"type": "array", "items": _TEXT}]},
}
_BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}


def site_json_schema() -> JsonSchemaValue:
    schema = Site.model_json_schema(schema_generator=_AsWritten)
    return {"$schema": _AsWritten.schema_dialect, **schema, "title": "An edgewatt site"}


class _AsWritten(GenerateJsonSchema):
    def function_before_schema(self, schema: core_schema.BeforeValidatorFunctionSchema) -> JsonSchemaValue:
        name = getattr(schema["function"]["function"], "__name__", "")
        if name in _WRITTEN:
            return dict(_WRITTEN[name])
        held = super().function_before_schema(schema)
        if name == "_month_name":
            return {"anyOf": [held, {"type": "integer", "minimum": 1, "maximum": 12}]}
        return held

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        """Pydantic leaves a bound that follows a validator under its own name, which no editor knows."""
        written = super().generate_inner(schema)
        for own, standard in _BOUNDS.items():
            if (bound := written.pop(own, None)) is not None and written.get("type") == "number":
                written[standard] = bound
        return written

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return {"if": {"type": "null"}, "else": self.generate_inner(schema["schema"])}

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        """A default is held in seconds or minutes, and an editor would offer it so."""
        written = super().default_schema(schema)
        if written.get("default") is None or "pattern" in written:
            written.pop("default", None)
        return written

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        written = super().model_schema(schema)
        if issubclass(schema["cls"], BaseLink):
            written.pop("required", None)  # a profile may supply any key
        return written

    def tagged_union_schema(self, schema: core_schema.TaggedUnionSchema) -> JsonSchemaValue:
        """As conditions, so that an editor reports the slip itself and not that no choice fits."""
        key, tags = str(schema["discriminator"]), list(schema["choices"])
        others = [{"type": "string"}] if key == "protocol" else []  # a plug-in's
        return {
            "type": "object",
            "required": [key],
            "properties": {key: {"anyOf": [{"enum": tags}, *others]}},
            "allOf": [
                {
                    "if": {"properties": {key: {"const": tag}}, "required": [key]},
                    "then": self.generate_inner(choice),
                }
                for tag, choice in schema["choices"].items()
            ],
        }

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False
