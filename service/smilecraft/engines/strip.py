"""The strikes at which a strip of options out of the money is summed for a variance."""

import math

import numpy as np

from smilecraft.numerics.arrays import Floats

# The strip has this many strikes each side of the forward. It reaches this many at-the-money standard
# deviations, but no further than this in log moneyness.
STRIKES, _DEVIATIONS, REACH = 96, 100.0, 10.0
# A wing ends where an option is worth less than this share of the forward: further out, its price is rounding.
NEGLIGIBLE_PRICE = 1e-12
# There is no variance if the wing beyond the strip may hold more than this share of it.
_MOST_LEFT_OUT = 2e-3
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(STRIKES)


def wing(total_vol: float) -> tuple[Floats, Floats]:
    """Rising distances in log moneyness, and their weights. Each wing is a sum of its own: prices have a kink at the forward."""
    half_span = 0.5 * math.asinh(min(_DEVIATIONS, REACH / total_vol))
    positions = half_span * (_NODES + 1.0)
    return total_vol * np.sinh(positions), total_vol * np.cosh(positions) * half_span * _WEIGHTS


def leaves_out_much(heights: Floats, distances: Floats, steps: Floats) -> bool:
    """`heights` has a row of price ÷ strike for each wing. Beyond the strip, a wing is taken to fall no slower than it has."""
    return not heights[:, -1].sum() * distances[-1] < _MOST_LEFT_OUT * (heights.sum(axis=0) @ steps)
