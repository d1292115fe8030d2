"""The application."""

import json
import sys

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from smilecraft import __version__
from smilecraft.api import backtests, books, diagnostics, health, imports, jobs, prices, snapshots, surfaces
from smilecraft.api.openapi import describe_api
from smilecraft.api.problems import documented, handle_errors
from smilecraft.operations.service import Service
from smilecraft.settings import Settings

_DESCRIPTION = """\
Post option quotes, fit volatility surfaces, and get prices, Greeks, hedges and hedging backtests.

Rates, yields and volatilities are decimals, rates compound continuously, and time is ACT/365F between instants.
"""


def create_app(service: Service) -> FastAPI:
    app = FastAPIOffline(
        title="smilecraft",
        version=__version__,
        description=_DESCRIPTION,
        separate_input_output_schemas=False,
        # An endpoint's name is its operation id, and so the method's name in every generated client.
        generate_unique_id_function=lambda route: route.name,
        redoc_url=None,
    )
    app.state.service = service
    handle_errors(app)
    app.include_router(health.router)
    for resource in (prices, snapshots, imports, surfaces, diagnostics, books, backtests, jobs):
        app.include_router(resource.router, responses=documented(400, 415, 422, 503))
    describe_api(app)
    return app


def openapi_document() -> str:
    """The text of `openapi/openapi.json`."""
    return json.dumps(create_app(Service(Settings())).openapi(), indent=2, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    sys.stdout.buffer.write(openapi_document().encode())
