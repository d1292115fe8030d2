"""Knock-outs under Black-Scholes, by the method of images (Merton 1973; Reiner and Rubinstein 1991).

With x = ln(spot / barrier), each term is a multiple of exp(c + a·x)·N(b·x + d). It is summed through its
logarithm, since at a low vol the first factor overflows just as the second underflows.
"""

import math

import numpy as np

from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.maths.black import normal_cdf


@kernel
def knock_outs(
    spot: float,
    rate: float,
    carry: float,
    vol: float,
    terms: Floats,
    offsets: Indices,
    kinks: Floats,
    weights: Floats,
) -> Floats:
    """Rows: price, delta and gamma.

    A row of `terms` is the years left, the payoff's intercept and slope, the barrier, +1 if the claim lives
    above it or else −1, and the rebate. Claim i owns the rising kinks from `offsets[i]` to `offsets[i + 1]`.
    """
    result = np.empty((3, terms.shape[0]))
    mu = carry / (vol * vol) - 0.5
    for i in range(terms.shape[0]):
        years, intercept, slope, barrier, side, rebate = terms[i]
        x, total_vol = math.log(spot / barrier), vol * math.sqrt(years)
        sums, market = np.zeros(3), (x, side, mu, total_vol, rate * years, carry * years)
        for k in range(offsets[i], offsets[i + 1]):
            if kinks[k] < barrier:
                intercept, slope = intercept - weights[k] * kinks[k], slope + weights[k]
            if (kinks[k] < barrier) == (side < 0.0):
                size = side * weights[k]
                _add_line(sums, market, -size * kinks[k], size * barrier, math.log(kinks[k] / barrier))
        _add_line(sums, market, intercept, slope * barrier, 0.0)
        if rebate:
            # The two roots of p² + 2μp = 2r/σ², the smaller from their product so that it keeps its digits.
            root = math.copysign(math.sqrt(mu * mu + 2.0 * rate / (vol * vol)), mu)
            smaller = 2.0 * rate / (vol * vol * (mu + root)) if root else 0.0
            _add_term(sums, rebate, x, 0.0, -mu - root, -side / total_vol, side * root * total_vol)
            _add_term(sums, rebate, x, 0.0, smaller, -side / total_vol, -side * root * total_vol)
        result[0, i] = sums[0] if side * x > 0.0 else rebate
        result[1, i] = sums[1] / spot if side * x > 0.0 else 0.0
        result[2, i] = (sums[2] - sums[1]) / (spot * spot) if side * x > 0.0 else 0.0
    return result


@kernel
def _add_line(sums: Floats, market: tuple[float, ...], cash: float, asset: float, level: float) -> None:
    """Add the claim to cash + asset·spot ÷ barrier wherever ln(spot / barrier) ends past `level`, less its image."""
    x, side, mu, total_vol, interest, growth = market
    b = side / total_vol
    d = side * (mu * total_vol - level / total_vol)
    _add_term(sums, cash, x, -interest, 0.0, b, d)
    _add_term(sums, -cash, x, -interest, -2.0 * mu, -b, d)
    _add_term(sums, asset, x, growth - interest, 1.0, b, d + side * total_vol)
    _add_term(sums, -asset, x, growth - interest, -2.0 * mu - 1.0, -b, d + side * total_vol)


@kernel
def _add_term(sums: Floats, size: float, x: float, c: float, a: float, b: float, d: float) -> None:
    """Add the term and its two derivatives by x."""
    z = b * x + d
    density = math.exp(c + a * x - 0.5 * z * z) / math.sqrt(2.0 * math.pi)
    if z > -30.0:
        value = math.exp(c + a * x) * normal_cdf(z)
    else:
        # Mills's ratio, by Laplace's continued fraction.
        value = density / (-z + 1.0 / (-z + 2.0 / (-z + 3.0 / (-z + 4.0 / (-z + 5.0 / -z)))))
    sums[0] += size * value
    sums[1] += size * (a * value + b * density)
    sums[2] += size * (a * a * value + (2.0 * a - b * z) * b * density)
