"""Prices and Greeks of a batch of instruments."""

from typing import Annotated, cast

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from smilecraft.engines.forward import known_solution
from smilecraft.engines.values import GREEKS, VALUE_NAMES, Greek
from smilecraft.models.base import AnyModel, DiffusionModel
from smilecraft.pricing.instruments import Instrument, Vanilla
from smilecraft.pricing.valuation import Valuation, value_instruments
from smilecraft.schema import Notice, Switch, described, nullable

_FIELDS = (*VALUE_NAMES, "error")


class PriceRequest(Valuation):
    instruments: Annotated[list[Instrument], Field(min_length=1)]
    greeks: Annotated[list[Greek], Field(max_length=len(GREEKS))] = Field(
        # A plain default would be deep-copied for each request.
        default_factory=lambda: list(GREEKS),
        json_schema_extra={"default": list(GREEKS)},
    )
    """Those wanted; the others are null."""
    implied: Switch = True
    """Whether to give `implied_vol` and `implied_delta`. For Americans they cost more than the price."""


@described
class Price(TypedDict):
    """One unit of an instrument. Greeks are plain derivatives of its price."""

    price: float | None
    delta: float | None
    """Derivative by spot, with the model held fixed."""
    gamma: float | None
    """Second derivative by spot, with the model held fixed."""
    theta: float | None
    """Derivative by calendar time, per year, with the spot and the model held fixed."""
    vega: float | None
    """Derivative per 1.00 parallel move of the implied volatility surface. A European's is its Black vega."""
    rho: float | None
    """Derivative per 1.00 parallel move of the rate, with the spot and the model held fixed."""
    implied_vol: float | None
    """The constant volatility that gives this price. Null but for a call or put with some time value."""
    implied_delta: float | None
    """Derivative by spot with implied vols held fixed. Null for a barrier or an American payoff: see hedges."""
    error: Notice | None
    """Why the row has no numbers."""


class Prices(TypedDict):
    """One result for each instrument, in order."""

    results: list[Price]


def is_look_up(model: AnyModel, request: PriceRequest) -> bool:
    """Whether this is one European in the model's own market, which a formula or a cached solution answers."""
    option, market = request.instruments[0], model.market
    if not (len(request.instruments) == 1 and isinstance(option, Vanilla) and option.exercise == "european"):
        return False
    if request.spot is not None or request.valuation_time is not None or request.accuracy == "high":
        return False
    if not model.has_diffusion or market.ex_dates.size:
        return False
    if not isinstance(model, DiffusionModel) or (expiry := option.years(market)) <= 0.0:
        return True
    solution = known_solution(model, market, expiry, request.accuracy)
    return solution is not None and solution.has_reached(expiry, "rho" in request.greeks)


def price(model: AnyModel, request: PriceRequest) -> Prices:
    measures = frozenset([*request.greeks, "implied"] if request.implied else request.greeks)
    valued = value_instruments(model, request.market(model), request.instruments, measures, request.accuracy)
    wanted = [True, *(greek in measures for greek in GREEKS), request.implied, request.implied]
    rows = nullable(np.where(wanted, valued.values.table.T, np.nan))
    results = [
        dict(zip(_FIELDS, [*row, valued.errors.get(index)], strict=True)) for index, row in enumerate(rows)
    ]
    return {"results": cast(list[Price], results)}
