"""Liveness and readiness."""

from typing import Literal

from fastapi import APIRouter, Response

from smilecraft import __version__
from smilecraft.api.common import Running, json_reply
from smilecraft.api.problems import documented, problem
from smilecraft.schema import Schema

router = APIRouter(tags=["health"])


class Health(Schema):
    status: Literal["ok"]
    version: str


_HEALTHY = Health(status="ok", version=__version__)


@router.get("/healthz")
async def check_health() -> Health:
    """Check that the process lives."""
    return _HEALTHY


@router.get("/readyz", response_model=Health, responses=documented(503))
def check_readiness(service: Running) -> Response:
    """Check that the database answers and the kernels are compiled."""
    if not service.warm.is_set():
        detail = "The kernels are being compiled. On a first start that takes about a minute."
        return problem(503, "warming_up", detail, headers={"Retry-After": "2"})
    service.database.ping()
    return json_reply(_HEALTHY)
