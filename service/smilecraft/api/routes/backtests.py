"""Backtests, and simulated histories to run them on."""

from typing import Annotated

from fastapi import APIRouter, Response

from smilecraft.api.http.common import Creating, Running, example
from smilecraft.api.http.json_route import JsonRoute
from smilecraft.api.http.problems import documented
from smilecraft.api.routes.jobs import queued
from smilecraft.backtests.catalog import BacktestRequest
from smilecraft.backtests.histories import SimulatedHistoryRequest
from smilecraft.storage.jobs import Job

router = APIRouter(prefix="/v1", tags=["backtests"], route_class=JsonRoute)

_EXAMPLE = {
    "kind": "simulation",
    "market": {"spot": 100, "rate": 0.06},
    "drift": 0.08,
    "process": {"kind": "cev", "sigma": 0.4, "beta": 0},
    "option": {"right": "call", "strike": 100, "years": 1},
    "strategies": [
        {"name": "exact", "model": {"kind": "cev", "sigma": 0.4, "beta": 0}},
        {"name": "constant", "model": {"kind": "constant", "sigma": 0.4}},
    ],
    "rebalances": [52],
    "paths": 2000,
    "seed": 1,
}


@router.post("/backtests", status_code=202, response_model=Job, responses=documented(409, 429))
def create_backtest(
    body: Annotated[BacktestRequest, example(_EXAMPLE)], service: Running, creation: Creating
) -> Response:
    """Check a backtest and queue it as a job."""
    return queued(service, creation, body.kind, body)


@router.post("/simulated-histories", status_code=202, response_model=Job, responses=documented(409, 429))
def create_simulated_history(
    body: Annotated[SimulatedHistoryRequest, example({"underlying": "SIMULATED", "days": 20})],
    service: Running,
    creation: Creating,
) -> Response:
    """Queue a job that stores daily snapshots drawn from a model. They all appear when it succeeds."""
    return queued(service, creation, "simulated_history", body)
