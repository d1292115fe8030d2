"""The spot and volatility that pairs of strikes imply."""

from typing import Annotated

from fastapi import APIRouter

from smilecraft.api.http.common import example
from smilecraft.api.http.json_route import JsonRoute
from smilecraft.valuation.implied_pairs import ImpliedPairRequest, ImpliedPairs, imply_pairs

router = APIRouter(prefix="/v1", tags=["prices"], route_class=JsonRoute)

_EXAMPLE = {
    "as_of": "2025-01-02",
    "market": {"spot": 100, "rate": 0.04},
    "quotes": [
        {"expiry": "2025-07-03", "strike": 95, "right": "call", "price": 9.9},
        {"expiry": "2025-07-03", "strike": 105, "right": "call", "price": 4.3},
    ],
}


@router.post("/implied-pairs")
def imply_spots_and_volatilities(body: Annotated[ImpliedPairRequest, example(_EXAMPLE)]) -> ImpliedPairs:
    """Find the spot and the volatility at which Black-Scholes gives both prices of neighbouring strikes."""
    return imply_pairs(body)
