"""Europeans under one vol and cash dividends by a formula, wherever that is closer than the grid."""

import numpy as np

from smilecraft.engines.values import RATE_BUMP, Accuracy, Measures, Values
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.maths.cash_dividends import dividend_values

# With s = σ√T and d the dividends' share of the spot, the formula's error over the spot was measured to be under
# this many times d²·s⁵·exp(s²/4).
_ERROR = 1.2e-3
_ALLOWED: dict[Accuracy, float] = {"fast": 3e-5, "standard": 3e-6, "high": 3e-7}


def shares(market: Market, options: Vanillas, vols: Floats, accuracy: Accuracy) -> Floats:
    """How much of each option's European value is the formula's. It fades into the grid's, so prices have no step."""
    paid = 1.0 - market.forward(options.years) / (market.spot * market.growth(options.years))
    variances = np.minimum(vols**2 * (options.years - market.now), 400.0)
    errors = _ERROR * paid**2 * variances**2.5 * np.exp(0.25 * variances)
    fading = (errors / _ALLOWED[accuracy] - 1.0).clip(0.0, 1.0)
    return np.where(
        (options.years >= market.first_ex_date) & (vols > 0), 0.5 + 0.5 * np.cos(np.pi * fading), 0.0
    )


def european_values(market: Market, options: Vanillas, vols: Floats, measures: Measures) -> Values:
    """Whatever the options' exercise style."""
    price, delta, gamma, vega = _values(market, options, vols)
    result = Values.of(price, delta=delta, gamma=gamma, vega=vega, implied_vol=vols, implied_delta=delta)
    result.theta[:] = market.theta(price, delta, gamma, vols**2)
    if "rho" in measures:
        result.rho[:] = (_values(market.with_rate_shift(RATE_BUMP), options, vols)[0] - price) / RATE_BUMP
    return result


def _values(market: Market, options: Vanillas, vols: Floats) -> Floats:
    growth, ex_dates = market.growth(options.years), market.ex_dates
    amounts = market.dividend_amounts[market.dividend_years > market.now] / market.growth(ex_dates)
    columns = np.array([options.strike / growth, options.years - market.now, vols])
    counts = ex_dates.searchsorted(options.years, side="right")
    values = dividend_values(
        float(market.spot),
        ex_dates - market.now,
        amounts,
        counts,
        columns,
        np.ascontiguousarray(options.is_call),
    )
    return np.asarray(values * (growth * market.discount(options.years)))
