"""Hedges, risk and P&L of a book."""

from typing import Annotated

from fastapi import APIRouter, Response

from smilecraft.api.http.common import Id, Running, example, json_reply
from smilecraft.api.http.json_route import JsonRoute
from smilecraft.api.http.problems import documented
from smilecraft.api.http.tickets import AS_JOB, admit
from smilecraft.api.routes.jobs import OR_QUEUED, AsJob, queued
from smilecraft.hedging.hedges import Hedge, HedgeRequest
from smilecraft.jobs.work import RiskOrder
from smilecraft.operations.hedges import stored_hedge
from smilecraft.risk.pnl import PnlExplanation, PnlRequest, explain_pnl
from smilecraft.risk.report import Risk, RiskRequest, measure_risk
from smilecraft.work import Cost

router = APIRouter(prefix="/v1", tags=["books"], responses=documented(404), route_class=JsonRoute)

_CALL = {"kind": "vanilla", "right": "call", "strike": 100, "expiry": "2026-01-02"}
_POSITIONS = [{"instrument": _CALL, "quantity": -10, "multiplier": 100}]
HEDGE_EXAMPLE = {
    "positions": _POSITIONS,
    "delta_method": {"kind": "model"},
    "neutralize": ["delta", "gamma"],
    "using": [{"kind": "vanilla", "right": "put", "strike": 98, "expiry": "2026-02-06"}],
}
_RISK_EXAMPLE = {
    "positions": _POSITIONS,
    "scenarios": {"spot_shifts": [-0.1, 0, 0.1], "vol_shifts": [0, 0.05], "days": [0, 7]},
}
_PNL_EXAMPLE = {"start_surface_id": "monday", "end_surface_id": "tuesday", "positions": _POSITIONS}


@router.post("/surfaces/{id}/hedges", response_model=Hedge)
def hedge_book(id: Id, body: Annotated[HedgeRequest, example(HEDGE_EXAMPLE)], service: Running) -> Response:
    """Find the trades that neutralise a book's delta, gamma, vega or weighted vega."""
    return json_reply(stored_hedge(service, service.surface(id), body))


@router.post("/surfaces/{id}/risk", response_model=Risk, responses=OR_QUEUED)
def measure_book_risk(
    id: Id, body: Annotated[RiskRequest, example(_RISK_EXAMPLE)], service: Running, job: AsJob = None
) -> Response:
    """Give a book's value and Greeks, its vega by bucket, and its value in scenarios."""
    if job is not None:
        return queued(service, job, "risk", RiskOrder(surface_id=id, body=body))
    admit(Cost(), AS_JOB)
    return json_reply(measure_risk(service.surface(id).model, body))


@router.post("/pnl-explanations", response_model=PnlExplanation)
def explain_book_pnl(body: Annotated[PnlRequest, example(_PNL_EXAMPLE)], service: Running) -> Response:
    """Split a book's change in value between two surfaces by its causes. Nothing is stored."""
    start, end = service.surface(body.start_surface_id), service.surface(body.end_surface_id)
    return json_reply(explain_pnl(start, end, body))
