"""Prices, Greeks and implied volatilities."""

from typing import Annotated

from fastapi import APIRouter, Response
from fastapi.concurrency import run_in_threadpool

from smilecraft.api.common import Id, Running, example, json_reply
from smilecraft.api.json_route import JsonRoute
from smilecraft.api.problems import documented
from smilecraft.pricing.implied import ImpliedVolRequest, ImpliedVols, imply_vols
from smilecraft.pricing.prices import PriceRequest, Prices, is_look_up, price

router = APIRouter(prefix="/v1", tags=["prices"], route_class=JsonRoute)

_PRICES_EXAMPLE = {
    "instruments": [
        {"kind": "vanilla", "right": "put", "strike": 95, "expiry": "2026-01-02", "exercise": "american"}
    ]
}
_IMPLIED_EXAMPLE = {
    "as_of": "2025-01-02",
    "market": {"spot": 100, "rate": 0.04},
    "quotes": [{"expiry": "2025-07-03", "strike": 100, "right": "put", "price": 4.65}],
}


@router.post("/surfaces/{id}/prices", response_model=Prices, responses=documented(404))
async def price_instruments(
    id: Id, body: Annotated[PriceRequest, example(_PRICES_EXAMPLE)], service: Running
) -> Response:
    """Value instruments under a surface, with their Greeks."""
    surface = service.surface_in_use(id)
    # Handing a look-up to a thread takes several times as long as doing it.
    if surface is not None and service.warm.is_set() and is_look_up(surface.model, body):
        return json_reply(price(surface.model, body))
    return await run_in_threadpool(lambda: json_reply(price(service.surface(id).model, body)))


@router.post("/implied-vols", response_model=ImpliedVols)
def imply_volatilities(body: Annotated[ImpliedVolRequest, example(_IMPLIED_EXAMPLE)]) -> Response:
    """Turn prices into implied volatilities, or the reverse, in a given market."""
    return json_reply(imply_vols(body))
