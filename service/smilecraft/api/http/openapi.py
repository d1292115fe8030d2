"""The finishing touches to the OpenAPI description that FastAPI generates, mostly for generated clients."""

import json
from typing import Any

from fastapi import FastAPI

from smilecraft.api.http.access import is_open
from smilecraft.api.http.problems import Problem, documented

_KEY_SCHEME = {
    "type": "http",
    "scheme": "bearer",
    "description": "One of SMILECRAFT_API_KEYS. A service that has none asks for none.",
}
# By the path's second segment.
_ID_PREFIXES = {"snapshots": "snap", "surfaces": "surf", "jobs": "job", "portfolios": "port"}
# /docs sends these unless they are cleared, so none may be one that changes what a request does.
_PARAMETER_EXAMPLES = {"symbol": "ACME", "limit": 100}


def describe_api(app: FastAPI) -> None:
    generate = app.openapi

    def finished() -> dict[str, Any]:
        if app.openapi_schema is not None:
            return app.openapi_schema
        description = generate()
        components = description["components"]
        problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
        components["schemas"] |= problem.pop("$defs") | {"Problem": problem}
        for unused in ("HTTPValidationError", "ValidationError"):
            components["schemas"].pop(unused, None)
        for schema in components["schemas"].values():
            for field in schema.get("properties", {}).values():
                _finish_field(field)
        components["securitySchemes"] = {"key": _KEY_SCHEME}
        for path, operations in description["paths"].items():
            for method, operation in operations.items():
                _finish_operation(method.upper(), path, operation)
        return description

    app.openapi = finished  # type: ignore[method-assign]


def _finish_field(field: dict[str, Any]) -> None:
    # Generators name a field's own types after its title, and many fields share one, such as "Kind".
    field.pop("title", None)
    # They also drop a whole model for a default that is an object.
    if isinstance(field.get("default"), dict):
        default = {name: value for name, value in field.pop("default").items() if value is not None}
        if default:
            sentence = f"Defaults to `{json.dumps(default)}`."
            field["description"] = f"{field.get('description', '')} {sentence}".strip()


def _finish_operation(method: str, path: str, operation: dict[str, Any]) -> None:
    # An endpoint's docstring opens with its summary.
    operation["summary"] = operation["description"].split("\n")[0].split(". ")[0].removesuffix(".")
    for parameter in operation.get("parameters", []):
        _finish_parameter(path, parameter)
    for body in operation.get("requestBody", {}).get("content", {}).values():
        if "examples" in body["schema"]:
            (body["example"],) = body["schema"].pop("examples")
    if not is_open(method, path):
        # The empty choice stands for a service without keys.
        operation["security"] = [{"key": []}, {}]
        errors = {str(status): each for status, each in documented(*_common_errors(operation)).items()}
        operation["responses"] = dict(sorted((operation["responses"] | errors).items()))


def _finish_parameter(path: str, parameter: dict[str, Any]) -> None:
    schema = parameter["schema"]
    schema.pop("title", None)
    # A query or a header cannot say null: it leaves the parameter out.
    choices = [choice for choice in schema.get("anyOf", []) if choice != {"type": "null"}]
    if len(choices) == 1:
        del schema["anyOf"]
        schema |= choices[0]
    if parameter["name"] == "id":
        parameter["example"] = f"{_ID_PREFIXES[path.split('/')[2]]}_3f9c1a7be2d04c56a8b1e0d7"
    elif parameter["name"] in _PARAMETER_EXAMPLES:
        parameter["example"] = _PARAMETER_EXAMPLES[parameter["name"]]


def _common_errors(operation: dict[str, Any]) -> list[int]:
    """What the guards and the reading of a request can answer, whatever the route does."""
    statuses = [401, 403, 503]
    if "parameters" in operation or "requestBody" in operation:
        statuses.append(422)
    if "requestBody" in operation:
        statuses += [408, 413, 415]
        if "application/json" in operation["requestBody"]["content"]:
            statuses.append(400)
    return statuses
