"""Models that are a formula for a European call on the forward.

Early exercise and cash dividends are not in such a formula. An option that has either is valued by
Black-Scholes at the vol that the formula implies, which is how its quote was turned into a target.
"""

from typing import cast

import numpy as np

from smilecraft.engines.black_scholes import black_values
from smilecraft.engines.moving_smile import moving_values
from smilecraft.engines.values import Accuracy, Measures, Values
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.maths.black import black
from smilecraft.numerics.maths.implied_vols import implied_total_vols
from smilecraft.processes.smiles import CallFormula, Calls, MovingVols, OwnPricer

# Below this share of the forward, a time value may be rounding and implies no vol.
_LEAST_TIME_VALUE = 1e-11


def call_formula_values(
    process: CallFormula, market: Market, options: Vanillas, measures: Measures, accuracy: Accuracy
) -> Values:
    return formula_values(market, options, process.calls(market, options), measures, accuracy)


def own_values(
    process: OwnPricer, market: Market, options: Vanillas, measures: Measures, accuracy: Accuracy
) -> Values:
    return cast(Values, process.vanillas(market, options, measures, accuracy))


def formula_values(
    market: Market, options: Vanillas, calls: Calls, measures: Measures, accuracy: Accuracy
) -> Values:
    """Value options from the `calls` of their strikes and expiries. Puts follow by parity."""
    tenor, values = options.years - market.now, Values.unknown(len(options))
    forward, discount = market.forward(options.years), market.discount(options.years)
    growth, by_forward = market.growth(options.years), discount * (calls.by_forward - ~options.is_call)
    values.price[:] = discount * (calls.time_value + options.intrinsic(forward))
    values.delta[:], values.gamma[:] = by_forward * growth, discount * calls.curvature * growth**2
    values.theta[:] = (
        market.theta(values.price, values.delta, np.zeros(tenor.size), 0.0) - discount * calls.by_tenor
    )
    if "rho" in measures:
        values.rho[:] = by_forward * market.forward_by_rate(options.years) - tenor * values.price
    on_grid = options.is_american | (options.years >= market.first_ex_date)
    if not (measures or on_grid.any()):
        return values
    vols = _implied_vols(forward, options.strike, tenor, calls)
    faint = calls.time_value < _LEAST_TIME_VALUE * forward
    at_own_vol = black_values(market, options, np.where(faint, np.nan, vols.vol))
    values.put(
        slice(None),
        vega=np.nan_to_num(at_own_vol.vega),
        implied_vol=at_own_vol.implied_vol,
        implied_delta=at_own_vol.delta,
    )
    if on_grid.any():
        values[on_grid] = moving_values(market, options[on_grid], vols[on_grid], measures, accuracy)
        values.implied_vol[faint] = values.implied_delta[faint] = np.nan
    return values


def _implied_vols(forward: Floats, strike: Floats, tenor: Floats, calls: Calls) -> MovingVols:
    """Black's formula at these vols has the calls' prices and derivatives."""
    least = _LEAST_TIME_VALUE * np.minimum(forward, 1e3 * strike)
    total_vol = implied_total_vols(forward, strike, np.maximum(calls.time_value, least))
    _, delta, gamma, vega = black(forward, strike, total_vol, np.ones(forward.size, dtype=bool))
    per_vega = np.where(calls.time_value > _LEAST_TIME_VALUE * forward, 1.0 / np.maximum(vega, 1e-300), 0.0)
    d1 = np.log(forward / strike) / total_vol + 0.5 * total_vol
    d2 = d1 - total_vol
    slope = forward * (calls.by_forward - delta) * per_vega
    convexity = (
        forward**2 * (calls.curvature - gamma) * per_vega
        + slope
        + (2.0 - d1 * slope) * slope * d2 / total_vol
    )
    root = np.sqrt(tenor)
    by_tenor = np.where(per_vega > 0, calls.by_tenor * per_vega - 0.5 * total_vol / tenor, 0.0)
    return MovingVols(total_vol / root, slope / root, convexity / root, by_tenor / root)
