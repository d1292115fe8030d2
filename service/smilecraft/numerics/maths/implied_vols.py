"""The inverse of Black's formula, a row of lanes at a time.

With `distance` = |ln(strike / forward)|, an out-of-the-money price is a `share` of the lesser of the two. The
iteration is on its logarithm, so a price of 1e-200 is solved as exactly as one of 10.
"""

import math
from typing import Any

import numpy as np

from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.compiler.lanes import WIDTH, if_above, load, square_root, store, sum_of
from smilecraft.numerics.maths.special import between, logarithm, scaled_erfc

_ROOT_HALF = math.sqrt(0.5)
_ROOT_TWO_PI = math.sqrt(2.0 * math.pi)
# The error after a step is that step to the fourth power: after one of this share of the vol, below rounding.
_LAST_STEP = 5e-5


@kernel
def implied_total_vols(forwards: Floats, strikes: Floats, time_values: Floats) -> Floats:
    """The σ√T that gives each out-of-the-money option its undiscounted price, or NaN where none does."""
    result, rows = np.empty(strikes.size), np.empty((3, WIDTH))
    for first in range(0, strikes.size, WIDTH):
        for lane in range(WIDTH):
            i = min(first + lane, strikes.size - 1)
            rows[0, lane], rows[1, lane], rows[2, lane] = forwards[i], strikes[i], time_values[i]
        forward, strike = load(rows, 0), load(rows, 1)
        lesser, greater = (
            if_above(forward, strike, strike, forward),
            if_above(forward, strike, forward, strike),
        )
        store(rows, 0, _solve(greater / lesser, load(rows, 2) / lesser))
        for lane in range(min(WIDTH, strikes.size - first)):
            result[first + lane] = rows[0, lane]
    return result


@kernel
def _solve(ratio: Any, share: Any) -> Any:
    """A lane stops when it is solved, so its answer does not depend on the others."""
    is_open = (
        if_above(share, 0.0, 1.0, 0.0) * if_above(1.0, share, 1.0, 0.0) * if_above(1e290, ratio, 1.0, 0.0)
    )
    distance, result = logarithm(ratio), share * np.nan
    # Near its ceiling the price carries no digits of the vol, but what is left to the ceiling does.
    side, target = if_above(0.5, share, 1.0, -1.0), logarithm(if_above(0.5, share, share, 1.0 - share) * 2.0)
    # A share under a half has d1 < 1, and a larger one d1 > 0. That keeps `scaled_erfc` in its domain.
    low = if_above(side, 0.0, 0.0, square_root(2.0 * distance))
    high = if_above(side, 0.0, 1.0 + square_root(1.0 + 2.0 * distance), np.inf)
    total_vol = between(_first_guess(distance, share, target), low, high)
    for _ in range(60):
        if sum_of(is_open) == 0.0:
            break
        inverse = 1.0 / total_vol
        d1 = 0.5 * total_vol - distance * inverse
        d2 = d1 - total_vol
        # Twice the price, or what is left of it, is exp(−d1²/2) times this.
        scaled = scaled_erfc(side * d1 * -_ROOT_HALF) - side * scaled_erfc(d2 * -_ROOT_HALF)
        slope = side * (2.0 / _ROOT_TWO_PI) / scaled
        newton = (target + 0.5 * d1 * d1 - logarithm(scaled)) * scaled * side * (0.5 * _ROOT_TWO_PI)
        # Householder's fourth-order step, from the second and third derivative over the first.
        convexity, reach = d1 * d2 * inverse, distance * inverse * inverse
        second = convexity - slope
        third = convexity * convexity - 3.0 * reach * reach - 0.25 - slope * (3.0 * convexity - 2.0 * slope)
        boost = (1.0 + 0.5 * second * newton) / (1.0 + newton * (second + third * newton * (1.0 / 6.0)))
        step = newton * if_above(boost, 0.25, if_above(4.0, boost, boost, 1.0), 1.0)
        # Rounding can leave nothing of the price at a tiny vol.
        step = if_above(scaled, 0.0, step, 0.05 * total_vol)
        total_vol = between(between(total_vol + step, 0.25 * total_vol, 4.0 * total_vol), low, high)
        is_done = is_open * if_above(_LAST_STEP**2, step * inverse * (step * inverse), 1.0, 0.0)
        result, is_open = if_above(is_done, 0.5, total_vol, result), is_open - is_done
    return result


@kernel
def _first_guess(distance: Any, share: Any, target: Any) -> Any:
    # In the tail, share ≈ distance · φ(depth) / depth³; the rest is a fit that holds near the money.
    exponent = 2.0 * logarithm(between(1.0 + distance / (share * square_root(1.0 + distance)), 1.0, 1e289))
    tail = between(exponent - 3.0 * logarithm(exponent + 0.6) + 7.2 / (exponent + 1.0) - 1.0, 0.1, np.inf)
    depth = square_root(if_above(0.5, share, tail, -2.0 * target))
    reach = depth + square_root(depth * depth + 2.0 * distance)
    near = _ROOT_TWO_PI * (share + 0.45 * distance) / (1.0 + 0.3 * between(distance, 0.0, 2.0))
    low_price = if_above(4.0 * share, distance, near, 2.0 * distance / reach)
    return if_above(0.5, share, low_price, between(reach, _ROOT_TWO_PI * share, np.inf))
