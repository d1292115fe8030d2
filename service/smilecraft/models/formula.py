"""Models that are a formula for a European call on the forward.

Early exercise and cash dividends are not in such a formula. An option that has either is valued by
Black-Scholes at the vol that the formula implies, which is how its quote was turned into a target.
"""

from dataclasses import dataclass

import numpy as np

from smilecraft.engines.flat import black_values
from smilecraft.engines.values import Accuracy, Measures, Values
from smilecraft.market.columns import Columns, Vanillas
from smilecraft.market.market import Market
from smilecraft.models.moving_smile import MovingVols, moving_values
from smilecraft.models.targets import Problem
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.black import black
from smilecraft.numerics.implied_vols import implied_total_vols

# Below this share of the forward, a time value may be rounding and implies no vol.
_LEAST_TIME_VALUE = 1e-11


@dataclass(frozen=True, eq=False)
class Calls(Columns):
    """Undiscounted calls: the value over intrinsic, and the whole price's derivatives."""

    time_value: Floats
    by_forward: Floats
    curvature: Floats
    by_life: Floats


def formula_values(
    market: Market, options: Vanillas, calls: Calls, measures: Measures, accuracy: Accuracy
) -> Values:
    """Value options from the `calls` of their strikes and expiries. Puts follow by parity."""
    life, values = options.years - market.now, Values.unknown(len(options))
    forward, discount = market.forward(options.years), market.discount(options.years)
    growth, by_forward = market.growth(options.years), discount * (calls.by_forward - ~options.is_call)
    values.price[:] = discount * (calls.time_value + options.intrinsic(forward))
    values.delta[:], values.gamma[:] = by_forward * growth, discount * calls.curvature * growth**2
    values.theta[:] = (
        market.theta(values.price, values.delta, np.zeros(life.size), 0.0) - discount * calls.by_life
    )
    if "rho" in measures:
        values.rho[:] = by_forward * market.forward_by_rate(options.years) - life * values.price
    on_grid = options.is_american | (options.years >= market.first_ex_date)
    if not (measures or on_grid.any()):
        return values
    vols = _implied_vols(forward, options.strike, life, calls)
    faint = calls.time_value < _LEAST_TIME_VALUE * forward
    flat = black_values(market, options, np.where(faint, np.nan, vols.vol))
    values.vega[:], values.implied_vol[:], values.implied_delta[:] = (
        np.nan_to_num(flat.vega),
        flat.implied_vol,
        flat.delta,
    )
    if on_grid.any():
        values[on_grid] = moving_values(market, options[on_grid], vols[on_grid], measures, accuracy)
        values.implied_vol[faint] = values.implied_delta[faint] = np.nan
    return values


def _implied_vols(forward: Floats, strike: Floats, life: Floats, calls: Calls) -> MovingVols:
    """Black's formula at these vols has the calls' prices and derivatives."""
    least = _LEAST_TIME_VALUE * np.minimum(forward, 1e3 * strike)
    total_vol = implied_total_vols(forward, strike, np.maximum(calls.time_value, least))
    _, delta, gamma, vega = black(forward, strike, total_vol, np.ones(forward.size, dtype=bool))
    per_vega = np.where(calls.time_value > _LEAST_TIME_VALUE * forward, 1.0 / np.maximum(vega, 1e-300), 0.0)
    d1 = np.log(forward / strike) / total_vol + 0.5 * total_vol
    d2 = d1 - total_vol
    slope = forward * (calls.by_forward - delta) * per_vega
    bend = (
        forward**2 * (calls.curvature - gamma) * per_vega
        + slope
        + (2.0 - d1 * slope) * slope * d2 / total_vol
    )
    root = np.sqrt(life)
    by_life = np.where(per_vega > 0, calls.by_life * per_vega - 0.5 * total_vol / life, 0.0)
    return MovingVols(total_vol / root, slope / root, bend / root, by_life / root)


def formula_targets(problem: Problem) -> Floats:
    """The discounted time values that a formula must give for the targets to be repriced."""
    market, targets = problem.market, problem.targets
    prices = targets.price
    if (after_dividend := targets.years >= market.first_ex_date).any():
        on_forward = black_values(market, targets.options, np.nan_to_num(problem.vols)).price
        prices = np.where(after_dividend, on_forward, prices)
    return prices - market.discount(targets.years) * targets.options.intrinsic(market.forward(targets.years))
