"""How sure a gain is, when its days overlap and the options of one day move together."""

import math

import numpy as np

from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.lazy import scipy

_LEVEL = 0.95


def gain_interval(squares: Floats, baseline: Floats, horizon: int) -> tuple[float, float] | None:
    """The 95% interval of 1 − Σ squares ÷ Σ baseline, from the sums of consecutive opening days.

    The variance of the ratio's logarithm comes from the slowest cosine waves in the daily series, and
    only from those much longer than the horizon, on which overlap has no effect. Their number is the
    degrees of freedom of a t distribution (the equal-weighted cosine estimator). None with under two.
    """
    if not (squares.sum() > 0 and baseline.sum() > 0):
        return None
    # A crash that makes most of the total is one observation, however many quiet days surround it.
    weighty_days = baseline.sum() ** 2 / (baseline @ baseline)
    waves = min(round(0.4 * squares.size ** (2 / 3)), squares.size // (3 * horizon), int(weighty_days / 2))
    if waves < 2:
        return None
    shares = squares / squares.sum() - baseline / baseline.sum()
    variance = squares.size * np.mean(scipy().fft.dct(shares, norm="ortho")[1 : waves + 1] ** 2)
    factor = math.exp(scipy().special.stdtrit(waves, 0.5 + _LEVEL / 2) * math.sqrt(variance))
    ratio = float(squares.sum() / baseline.sum())
    return 1.0 - ratio * factor, 1.0 - ratio / factor
