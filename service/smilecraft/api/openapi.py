"""The finishing touches to the OpenAPI description that FastAPI generates."""

from typing import Any

from fastapi import FastAPI

from smilecraft.api.problems import Problem


def describe_api(app: FastAPI) -> None:
    generate = app.openapi

    def finished() -> dict[str, Any]:
        if app.openapi_schema is not None:
            return app.openapi_schema
        description = generate()
        problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
        description["components"]["schemas"] |= problem.pop("$defs") | {"Problem": problem}
        for path in description["paths"].values():
            for operation in path.values():
                # An endpoint's docstring opens with its summary.
                operation["summary"] = (
                    operation["description"].split("\n")[0].split(". ")[0].removesuffix(".")
                )
        return description

    app.openapi = finished  # type: ignore[method-assign]
