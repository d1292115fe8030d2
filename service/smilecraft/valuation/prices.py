"""Prices and Greeks of a batch of instruments."""

from typing import Annotated

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from smilecraft.engines.table import is_instant
from smilecraft.engines.values import GREEKS, VALUE_NAMES, Greek
from smilecraft.instruments.catalog import Instrument
from smilecraft.instruments.resolved import Resolved
from smilecraft.models.base import AnyModel
from smilecraft.schema import Notice, Switch, described, records
from smilecraft.valuation.value import Valuation, value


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
    """Whether this is one instrument in the model's own market, which a formula or a cached solution answers."""
    if len(request.instruments) > 1 or request.spot is not None or request.valuation_time is not None:
        return False
    market, measures = model.market, frozenset(request.greeks)
    batch = Resolved.of(market, request.instruments)
    return bool(batch.is_vanilla[0]) and (
        batch.years[0] <= 0.0
        or is_instant(model.process, market, batch.holdings[0].parts, measures, request.accuracy)
    )


def price(model: AnyModel, request: PriceRequest) -> Prices:
    pricer = request.pricer(model)
    measures = frozenset([*request.greeks, "implied"] if request.implied else request.greeks)
    valued = value(pricer, Resolved.of(pricer.market, request.instruments), measures)
    unwanted: list[str] = [greek for greek in GREEKS if greek not in measures]
    unwanted += [] if request.implied else ["implied_vol", "implied_delta"]
    valued.values.put(slice(None), **dict.fromkeys(unwanted, np.nan))
    errors = map(valued.errors.get, range(len(request.instruments)))
    return {"results": records(valued.values.named(*VALUE_NAMES), error=errors)}
