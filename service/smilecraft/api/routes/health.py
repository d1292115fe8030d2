"""Liveness and readiness."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Literal, TypeVar

import sqlalchemy as sa
from fastapi import APIRouter, Response

from smilecraft import __version__
from smilecraft.api.http.common import Running, json_reply, reply_example
from smilecraft.api.http.problems import database_problem, documented, problem
from smilecraft.schema import Schema
from smilecraft.storage.database import Database

Answer = TypeVar("Answer")

router = APIRouter(tags=["health"])

_PATIENCE_SECONDS = 3.0
# Threads of their own, so that probes and requests never wait for each other.
_PROBES = ThreadPoolExecutor(2, "probe")
_logger = logging.getLogger(__name__)


class Health(Schema):
    status: Literal["ok"]
    version: str
    """The release of smilecraft."""


_HEALTHY = Health(status="ok", version=__version__)
_EXAMPLE = reply_example({"status": "ok", "version": "1.0.0"})


@router.get("/healthz", responses=_EXAMPLE)
async def check_health() -> Health:
    """Check that the process lives."""
    return _HEALTHY


@router.get("/readyz", response_model=Health, responses=_EXAMPLE | documented(503))
async def check_readiness(service: Running) -> Response:
    """Check that the database answers and the kernels are compiled."""
    if not service.warm.is_set():
        detail = "The kernels are being compiled. On a first start that takes about a minute."
        return problem(503, "warming_up", detail, headers={"Retry-After": "2"})
    if await ask_database(service.database, Database.ping) is None:
        return database_problem()
    return json_reply(_HEALTHY)


async def ask_database(database: Database, question: Callable[[Database], Answer]) -> Answer | None:
    """The answer, or None if the database gives none soon."""
    try:
        async with asyncio.timeout(_PATIENCE_SECONDS):
            return await asyncio.wrap_future(_PROBES.submit(question, database))
    except (TimeoutError, sa.exc.SQLAlchemyError) as error:
        _logger.error("The database is unavailable: %r", getattr(error, "orig", error))
        return None
