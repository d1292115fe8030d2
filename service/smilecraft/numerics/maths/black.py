"""Black's formula on a forward. Prices here are undiscounted."""

import math

import numpy as np

from smilecraft.numerics.arrays import Bools, Floats
from smilecraft.numerics.compiler.compiling import kernel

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
