"""The OpenAPI document, made from the routes and their models."""

import re
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import JsonSchemaMode

from edge import __version__
from edge.interfaces.web.route import Route
from edge.interfaces.web.shapes import Health, Problem

_PATH_PARAMETERS = {
    "name": "The device's name in the site file.",
    "source": "Who gives the event, such as api. Each source has ids of its own.",
    "id": "The event's id.",
}
_REFUSALS = {
    "400": "A value cannot be used",
    "401": "The token is missing or not known",
    "403": "The token lacks the right, or the Host or Origin is foreign",
    "404": "There is no such thing, or none that the token may see",
    "409": "The site or its present state does not allow it",
    "429": "Too many requests",
}
_BODY_REFUSALS = {
    "408": "The body came too slowly",
    "413": "The body is too large",
    "415": "The body is not JSON",
}
_MODE: JsonSchemaMode = "validation"


def openapi_document(routes: list[Route]) -> dict[str, Any]:
    types = {Problem, Health}.union(*({route.answer, route.body} for route in routes))
    adapters = [(each, _MODE, TypeAdapter(each)) for each in types if each and not isinstance(each, str)]
    found, shared = TypeAdapter.json_schemas(adapters, ref_template="#/components/schemas/{model}")
    contents = {each: {"application/json": {"schema": schema}} for (each, _), schema in found.items()}
    health = {
        "operationId": "get_health",
        "summary": "Whether control is running",
        "responses": {
            "200": {"description": "Cycles are running", "content": contents[Health]},
            "503": {"description": "No cycle has run of late", "content": contents[Health]},
            **_refusals(["401", "403", "429"]),
        },
    }
    paths: dict[str, dict[str, Any]] = {"/healthz": {"get": health}}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, contents)
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "edgewatt",
            "version": __version__,
            "description": "Power is in kW, and positive when a device takes from the site or the site "
            "imports. A state of charge runs from 0 to 1, and prices are per kWh.",
        },
        "paths": paths,
        "components": {
            "schemas": shared["$defs"],
            "responses": {
                status: {"description": text, "content": contents[Problem]}
                for status, text in (_REFUSALS | _BODY_REFUSALS).items()
            },
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(route: Route, contents: dict[Any, Any]) -> dict[str, Any]:
    parameters = [
        {
            "name": name,
            "in": "path",
            "required": True,
            "description": _PATH_PARAMETERS[name],
            "schema": {"type": "string"},
        }
        for name in re.findall(r"{(\w+)}", route.path)
    ]
    for name, schema in route.query.model_json_schema()["properties"].items() if route.query else ():
        plain = schema["anyOf"][0] if "anyOf" in schema else schema  # a query has no null
        parameters.append(
            {"name": name, "in": "query", "description": schema["description"], "schema": plain}
        )
    if route.answer is None:
        success: dict[str, Any] = {"204": {"description": "Done. It acts in the next cycle"}}
    else:
        content = contents.get(route.answer) or {route.answer: {"schema": {"type": "string"}}}
        success = {"200": {"description": route.summary, "content": content}}
    operation = {
        "operationId": route.id,
        "summary": route.summary,
        "description": f"Needs the right {route.right}{', for the whole site' * route.whole_site}.",
        "security": [{"token": []}, {}] if route.right == "read" else [{"token": []}],
        "parameters": parameters,
        "responses": success | _refusals([*_REFUSALS, *(_BODY_REFUSALS if route.body else ())]),
    }
    return operation | (
        {"requestBody": {"required": True, "content": contents[route.body]}} if route.body else {}
    )


def _refusals(statuses: list[str]) -> dict[str, Any]:
    return {status: {"$ref": f"#/components/responses/{status}"} for status in statuses}
