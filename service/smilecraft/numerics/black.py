"""Black's formula on a forward, and its inverse. Prices here are undiscounted."""

import math

import numpy as np

from smilecraft.numerics.arrays import Bools, Floats
from smilecraft.numerics.compiling import kernel

_ROOT_HALF = math.sqrt(0.5)
_ROOT_TWO_PI = math.sqrt(2.0 * math.pi)


@kernel
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * _ROOT_HALF)


@kernel
def normal_pdf(x: float) -> float:
    return math.exp(-0.5 * x * x) / _ROOT_TWO_PI


@kernel
def black(forwards: Floats, strikes: Floats, total_vols: Floats, is_call: Bools) -> Floats:
    """Rows: the price, its first and second derivative by forward, and its derivative by σ√T."""
    result = np.empty((4, strikes.size))
    for i in range(strikes.size):
        forward, strike = forwards[i], strikes[i]
        total_vol = max(total_vols[i], 1e-150) if total_vols[i] >= 0.0 else np.nan
        sign = 1.0 if is_call[i] else -1.0
        d1 = math.log(forward / strike) / total_vol + 0.5 * total_vol
        # The out-of-the-money side has no large terms to cancel; parity gives the other.
        side = 1.0 if strike >= forward else -1.0
        time_value = side * (forward * normal_cdf(side * d1) - strike * normal_cdf(side * (d1 - total_vol)))
        density = normal_pdf(d1)
        result[0, i] = (0.0 if time_value < 0.0 else time_value) + max(sign * (forward - strike), 0.0)
        result[1, i] = sign * normal_cdf(sign * d1)
        result[2, i] = density / (forward * total_vol)
        result[3, i] = forward * density
    return result


@kernel
def implied_total_vol(forward: float, strike: float, time_value: float) -> float:
    """The σ√T that gives the out-of-the-money option this price, or NaN where none does.

    The iteration is on the logarithm of the price, so a price of 1e-200 is solved as exactly as
    one of 10.
    """
    share = time_value / min(forward, strike)
    if not 0.0 < share < 1.0:
        return np.nan
    ratio = max(forward, strike) / min(forward, strike)
    distance = math.log(ratio)
    # Near its ceiling the price carries no digits of the vol, but what is left to the ceiling does.
    side = 1.0 if share < 0.5 else -1.0
    target = share if share < 0.5 else 1.0 - share
    total_vol = _first_guess(distance, share)
    for _ in range(60):
        d1 = 0.5 * total_vol - distance / total_vol
        d2 = d1 - total_vol
        value = normal_cdf(side * d1) - side * ratio * normal_cdf(d2)
        if value <= 0.0:
            total_vol *= 1.05 if side > 0.0 else 0.95
            continue
        # Householder's fourth-order step on ln(value / target).
        slope = side * normal_pdf(d1) / value
        newton = -math.log(value / target) / slope
        inverse = 1.0 / total_vol
        bend = d1 * d2 * inverse
        second = bend - slope
        third = (
            bend * bend
            - 3.0 * (distance * inverse * inverse) ** 2
            - 0.25
            - slope * (3.0 * bend - 2.0 * slope)
        )
        boost = (1.0 + 0.5 * second * newton) / (1.0 + newton * (second + third * newton / 6.0))
        step = newton * boost if 0.25 < boost < 4.0 else newton
        total_vol = min(max(total_vol + step, 0.25 * total_vol), 4.0 * total_vol)
        # The next error is this step to the fourth power: below rounding.
        if abs(step) * inverse < 5e-5:
            return total_vol
    return np.nan


@kernel
def _first_guess(distance: float, share: float) -> float:
    if share >= 0.5:
        depth = math.sqrt(-2.0 * math.log(2.0 * (1.0 - share)))
        return max(depth + math.sqrt(depth * depth + 2.0 * distance), _ROOT_TWO_PI * share)
    if distance < 4.0 * share:
        return _ROOT_TWO_PI * (share + 0.45 * distance) / (1.0 + 0.3 * min(distance, 2.0))
    # In the tail, share ≈ distance · φ(depth) / depth³; the rest is a fit that holds near the money.
    exponent = 2.0 * math.log(1.0 + distance / (share * math.sqrt(1.0 + distance)))
    depth = math.sqrt(
        max(exponent - 3.0 * math.log(exponent + 0.6) + 0.9 * 8.0 / (exponent + 1.0) - 1.0, 0.1)
    )
    return 2.0 * distance / (depth + math.sqrt(depth * depth + 2.0 * distance))


@kernel
def implied_total_vols(forwards: Floats, strikes: Floats, time_values: Floats) -> Floats:
    result = np.empty(strikes.size)
    for i in range(strikes.size):
        result[i] = implied_total_vol(forwards[i], strikes[i], time_values[i])
    return result
