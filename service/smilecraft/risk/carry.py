"""What a book gains if the dividends or the borrow are higher than its market has them, with the spot held fixed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from smilecraft.engines.values import PRICE_ONLY, Values
from smilecraft.instruments.resolved import Resolved
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Bools, Floats, Indices
from smilecraft.valuation.value import Pricer, value, value_cost
from smilecraft.work import Cost

CARRY_MEASURES = "dividend_delta", "borrow_rho"
# A share of each dividend, and a yield.
_DIVIDEND_STEP, _BORROW_STEP = 1e-4, 1e-5
# Two slopes agree to this share of them, or of the spot.
_AGREEMENT, _NEGLIGIBLE = 0.01, 1e-7


def carry_sensitivities(pricer: Pricer, batch: Resolved, values: Values) -> dict[str, Floats]:
    """Of one unit of each row. The smile follows the pricer's rule, as it does for rho."""
    market, able = pricer.market, np.isfinite(values.price)
    by_dividends, by_borrow = np.zeros((2, len(batch)))
    for_dividends, for_borrow = (np.flatnonzero(able & rows) for rows in _revalued(market, batch))

    def richer(step: float) -> Market:
        return replace(market, dividend_amounts=market.dividend_amounts * (1.0 + step))

    def dearer(step: float) -> Market:
        return replace(market, yields=market.yields.shifted(step))

    if market.kind == "spot":
        # Moving the rate and the yield together only changes how a European's payoff is discounted.
        european = batch.is_live(market) & batch.is_vanilla
        by_borrow[european] = -((batch.years - market.now) * values.price + values.rho)[european]
    by_dividends[for_dividends] = _slopes(pricer, batch, for_dividends, values.price, richer, _DIVIDEND_STEP)
    by_borrow[for_borrow] = _slopes(pricer, batch, for_borrow, values.price, dearer, _BORROW_STEP)
    return dict(zip(CARRY_MEASURES, (by_dividends, by_borrow), strict=True))


def carry_cost(pricer: Pricer, batch: Resolved) -> Cost:
    chosen = (np.flatnonzero(rows) for rows in _revalued(pricer.market, batch))
    return sum(
        (value_cost(pricer, _some(pricer, batch, rows), PRICE_ONLY) * 2 for rows in chosen if rows.size),
        Cost(),
    )


def _revalued(market: Market, batch: Resolved) -> tuple[Bools, Bools]:
    """The rows that must be valued again for the dividends, and for the borrow."""
    live = batch.is_live(market) & (market.kind == "spot")
    return live & (batch.years >= market.first_ex_date), live & (~batch.is_vanilla | batch.is_american)


def _some(pricer: Pricer, batch: Resolved, rows: Indices) -> Resolved:
    if rows.size == len(batch):
        return batch
    return Resolved.of(pricer.market, [batch.instruments[row] for row in rows.tolist()])


def _slopes(
    pricer: Pricer,
    batch: Resolved,
    rows: Indices,
    prices: Floats,
    moved: Callable[[float], Market],
    step: float,
) -> Floats:
    """Over two small steps, and a third where they disagree: a price jumps a little when its grid is laid out anew."""
    if not rows.size:
        return np.empty(0)

    def prices_at(steps: int, some: Resolved) -> Floats:
        return value(pricer.at(moved(steps * step)), some, PRICE_ONLY).values.price

    some = _some(pricer, batch, rows)
    once, twice = prices_at(1, some), prices_at(2, some)
    first, second = (once - prices[rows]) / step, (twice - once) / step
    odd = np.flatnonzero(
        np.abs(second - first) > _AGREEMENT * np.abs(first) + _NEGLIGIBLE * pricer.market.spot
    )
    if odd.size:
        third = (prices_at(3, _some(pricer, batch, rows[odd])) - twice[odd]) / step
        first[odd] = np.median([first[odd], second[odd], third], axis=0)
    return first
