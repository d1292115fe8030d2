"""Implied volatilities of quotes, with no surface."""

from typing import Annotated

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from smilecraft.engines.black_scholes import black_scholes_values
from smilecraft.engines.implied_vols import implied_vols, price_bounds
from smilecraft.engines.values import PRICE_ONLY, Accuracy
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Notice, described, records
from smilecraft.snapshots.build import build_market
from smilecraft.snapshots.request import Chain, Quote
from smilecraft.snapshots.snapshot import quoted_mids
from smilecraft.snapshots.trading_time import unused_clock
from smilecraft.valuation.value import MOST_YEARS, TOO_FAR


class ImpliedVolRequest(Chain):
    """The market is taken as given: nothing is implied from put-call pairs."""

    quotes: Annotated[list[Quote], Field(min_length=1)]
    accuracy: Accuracy = "standard"
    """Of the grid that early exercise and cash dividends need. Other vols are exact to rounding."""


@described
class ImpliedVol(TypedDict):
    price: float | None
    """The quote's price, its mid, or its value at the implied vol that it gives."""
    implied_vol: float | None
    """The constant volatility that gives `price`."""
    bid_vol: float | None
    ask_vol: float | None
    error: Notice | None
    """Why `implied_vol` is null."""


class ImpliedVols(TypedDict):
    """One result for each quote, in order."""

    results: list[ImpliedVol]
    warnings: list[Notice]


def imply_vols(request: ImpliedVolRequest) -> ImpliedVols:
    market, warnings = build_market(request.instant, request.market)
    warnings += unused_clock(request.market)
    quotes = request.columns()
    options, prices = quotes.options(market.as_of), quoted_mids(quotes)
    crossed = quotes.bid > quotes.ask
    live = (options.years > 0) & (options.years <= MOST_YEARS) & ~crossed

    def vols_of(levels: Floats) -> Floats:
        vols, rows = np.full(len(options), np.nan), live & (levels > 0)
        vols[rows] = implied_vols(market, options[rows], levels[rows], request.accuracy)
        return vols

    vols, by_vol = vols_of(prices), live & np.isnan(prices)
    vols[by_vol] = quotes.implied_vol[by_vol]
    prices[by_vol] = black_scholes_values(
        market, options[by_vol], vols[by_vol], PRICE_ONLY, request.accuracy
    ).price
    errors: list[Notice | None] = [None] * len(options)
    for row in np.flatnonzero(~live).tolist():
        errors[row] = _unusable(crossed[row], options.years[row])
    unsolved = np.flatnonzero(live & np.isnan(vols))
    for row, lower, upper in zip(unsolved.tolist(), *price_bounds(market, options[unsolved]), strict=True):
        errors[row] = _out_of_bounds(prices[row], lower, upper)
    columns = {"price": np.where(np.isnan(vols), np.nan, prices), "implied_vol": vols}
    results = records(
        columns | {"bid_vol": vols_of(quotes.bid), "ask_vol": vols_of(quotes.ask)}, error=errors
    )
    return {"results": results, "warnings": warnings}


def _unusable(crossed: bool, years: float) -> Notice:
    if crossed:
        return Notice(code="crossed", message="The bid is above the ask.")
    if years <= 0:
        return Notice(code="expired", message="The expiry is not after as_of.")
    return TOO_FAR


def _out_of_bounds(price: float, lower: float, upper: float) -> Notice:
    if price < lower * (1.0 - 1e-12):
        message = f"No volatility gives {price:.10g}: the lower bound is {lower:.6g}. Check the spot, the rate and the dividends."
        return Notice(code="below_intrinsic", message=message)
    if price > 0.5 * (lower + upper):
        return Notice(
            code="above_maximum", message=f"No volatility gives {price:.10g}: the upper bound is {upper:.6g}."
        )
    message = (
        f"{price:.10g} has no time value over the lower bound, {lower:.6g}, so it settles no one volatility."
    )
    return Notice(code="no_time_value", message=message)
