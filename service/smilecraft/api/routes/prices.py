"""Prices, Greeks and implied volatilities."""

from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from pydantic import ValidationError

from smilecraft.api.http.arrow import (
    ALSO_ARROW,
    TAKES_ARROW,
    ArrowRoute,
    AsArrow,
    rows_reply,
    wants_arrow,
)
from smilecraft.api.http.common import Id, Running, example, json_reply
from smilecraft.api.http.problems import documented
from smilecraft.api.http.tickets import AS_JOB, admit
from smilecraft.api.routes.jobs import OR_QUEUED, AsJob, queued
from smilecraft.jobs.work import PriceOrder
from smilecraft.valuation.implied import ImpliedVolRequest, ImpliedVols, imply_vols
from smilecraft.valuation.prices import PriceRequest, Prices, look_up, price
from smilecraft.work import Cost


class _PricingRoute(ArrowRoute):
    def answer_at_once(self, request: Request, body: Any) -> Response | None:
        """A look-up. FastAPI's dependencies and the hand-over to a thread take several times as long as it does."""
        service = request.app.state.service
        surface = service.surface_in_use(request.path_params.get("id"))
        if (
            surface is None
            or not service.warm.is_set()
            or "prefer" in request.headers
            or wants_arrow(request)
        ):
            return None
        try:
            asked = PriceRequest.model_validate(body)
        except ValidationError:
            return None
        found = look_up(surface.model, asked)
        return None if found is None else json_reply(found)


router = APIRouter(prefix="/v1", tags=["prices"], route_class=_PricingRoute)

PRICES_EXAMPLE = {
    "instruments": [
        {"kind": "vanilla", "right": "put", "strike": 95, "expiry": "2026-01-02", "exercise": "american"}
    ]
}
_IMPLIED_EXAMPLE = {
    "as_of": "2025-01-02",
    "market": {"spot": 100, "rate": 0.04},
    "quotes": [{"expiry": "2025-07-03", "strike": 100, "right": "put", "price": 4.65}],
}


@router.post(
    "/surfaces/{id}/prices",
    response_model=Prices,
    responses=OR_QUEUED | ALSO_ARROW | documented(404),
    openapi_extra=TAKES_ARROW,
)
def price_instruments(
    id: Id,
    body: Annotated[PriceRequest, example(PRICES_EXAMPLE)],
    service: Running,
    job: AsJob = None,
    as_arrow: AsArrow = False,
) -> Response:
    """Value instruments under a surface, with their Greeks."""
    if job is not None:
        return queued(service, job, "prices", PriceOrder(surface_id=id, body=body))
    admit(Cost(), AS_JOB)
    return rows_reply(as_arrow, lambda rows: price(service.surface(id).model, body, rows))


@router.post("/implied-vols", response_model=ImpliedVols, responses=ALSO_ARROW, openapi_extra=TAKES_ARROW)
def imply_volatilities(
    body: Annotated[ImpliedVolRequest, example(_IMPLIED_EXAMPLE)], as_arrow: AsArrow = False
) -> Response:
    """Turn prices into implied volatilities, or the reverse, in a given market."""
    return rows_reply(as_arrow, lambda rows: imply_vols(body, rows))
