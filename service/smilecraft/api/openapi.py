"""The finishing touches to the OpenAPI description that FastAPI generates."""

from typing import Any

from fastapi import FastAPI

from smilecraft.api.access import is_open
from smilecraft.api.problems import Problem, documented

_KEY_SCHEME = {
    "type": "http",
    "scheme": "bearer",
    "description": "One of SMILECRAFT_API_KEYS. A service that has none asks for none.",
}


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
        components["securitySchemes"] = {"key": _KEY_SCHEME}
        for path, operations in description["paths"].items():
            for method, operation in operations.items():
                _finish_operation(method.upper(), path, operation)
        return description

    app.openapi = finished  # type: ignore[method-assign]


def _finish_operation(method: str, path: str, operation: dict[str, Any]) -> None:
    # An endpoint's docstring opens with its summary.
    operation["summary"] = operation["description"].split("\n")[0].split(". ")[0].removesuffix(".")
    if is_open(method, path):
        return
    # The empty choice stands for a service without keys.
    operation["security"] = [{"key": []}, {}]
    statuses = [401, 403, 503]
    if "parameters" in operation or "requestBody" in operation:
        statuses.append(422)
    if "requestBody" in operation:
        statuses += [408, 413]
        if "application/json" in operation["requestBody"]["content"]:
            statuses += [400, 415]
    errors = {str(status): response for status, response in documented(*statuses).items()}
    operation["responses"] = dict(sorted((operation["responses"] | errors).items()))
