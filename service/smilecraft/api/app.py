"""The application."""

import json
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import anyio.to_thread
from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from smilecraft import __version__
from smilecraft.api.http import metrics
from smilecraft.api.http.feed import Feed
from smilecraft.api.http.middleware import Guarded, Observed
from smilecraft.api.http.openapi import describe_api
from smilecraft.api.http.problems import handle_errors
from smilecraft.api.http.proxies import Rooted, allow_origins
from smilecraft.api.http.tickets import Turns
from smilecraft.api.routes import (
    backtests,
    books,
    diagnostics,
    events,
    health,
    implied_pairs,
    imports,
    jobs,
    portfolios,
    prices,
    snapshots,
    surfaces,
    underlyings,
)
from smilecraft.operations.service import Service
from smilecraft.operations.updates import Updater
from smilecraft.settings import Settings

_DESCRIPTION = """\
Post option quotes, fit volatility surfaces, and get prices, Greeks, hedges and hedging backtests.

Rates, yields and volatilities are decimals, rates compound continuously, and time is ACT/365F between instants.
"""
# Routes are tried in order, and prices are asked for most.
_RESOURCES = (
    prices,
    health,
    implied_pairs,
    snapshots,
    imports,
    surfaces,
    underlyings,
    diagnostics,
    books,
    portfolios,
    backtests,
    jobs,
    events,
    metrics,
)
_THREADS_FOR_PAGES = 8


def create_app(service: Service) -> FastAPI:
    app = FastAPIOffline(
        title="smilecraft",
        version=__version__,
        description=_DESCRIPTION,
        separate_input_output_schemas=False,
        # An endpoint's name is its operation id, and so the method's name in every generated client.
        generate_unique_id_function=lambda route: route.name,
        redoc_url=None,
        lifespan=_with_enough_threads,
    )
    app.state.service = service
    app.state.turns = Turns(service.settings)
    app.state.updater = Updater(service)
    app.state.feed = Feed(service)
    handle_errors(app)
    for resource in _RESOURCES:
        app.include_router(resource.router)
    app.add_middleware(Guarded, service.settings, app.state.turns, app.state.feed)
    app.add_middleware(Observed)
    allow_origins(app, service.settings)
    if service.settings.root_path:
        app.add_middleware(Rooted, service.settings.root_path)
    describe_api(app)
    return app


@asynccontextmanager
async def _with_enough_threads(app: FastAPI) -> AsyncIterator[None]:
    """One for each request that can run, storing or not, or that waits for a turn to fit its estimate."""
    settings = app.state.service.settings
    places = 2 * (settings.max_running_requests + settings.max_waiting_requests)
    anyio.to_thread.current_default_thread_limiter().total_tokens = places + _THREADS_FOR_PAGES
    yield
    app.state.feed.close()
    app.state.updater.vols.close()


def openapi_document() -> str:
    """The text of `openapi/openapi.json`."""
    return json.dumps(create_app(Service(Settings())).openapi(), indent=2, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(openapi_document().encode())
