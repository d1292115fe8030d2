"""A process's implied vols at any strike, however far from the money."""

import math
from functools import lru_cache

import numpy as np

from smilecraft.engines.table import value_parts
from smilecraft.engines.values import IMPLIED_ONLY, Accuracy
from smilecraft.market.columns import Vanillas, groups
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.processes.base import Process

# ln(strike / forward) over √years, for the ladder that finds where a smile ends.
_LADDER = np.concatenate([-np.geomspace(4.0, 0.01, 48), [0.0], np.geomspace(0.01, 4.0, 48)])
# Within this many standard deviations of the forward, a smile has not ended.
_NEAR = 5.0


def smile_vols(process: Process, market: Market, options: Vanillas, accuracy: Accuracy) -> Floats:
    """The Europeans' vols. One with no time value has none, yet a move can bring it to life: the wings are flat."""
    options = options.as_european()
    vols = value_parts(process, market, options, IMPLIED_ONLY, accuracy).implied_vol
    distances = np.abs(np.log(options.strike / market.forward(options.years)))
    far = np.flatnonzero(~(distances < _NEAR * vols * np.sqrt(options.years - market.now)))
    for expiry, part in groups(options.years[far]):
        rows, (strikes, ladder) = far[part], _known_smile(process, market, expiry, accuracy)
        beyond = (options.strike[rows] < strikes[0]) | (options.strike[rows] > strikes[-1])
        rows = rows[beyond | np.isnan(vols[rows])]
        vols[rows] = np.interp(options.strike[rows], strikes, ladder)
    return vols


@lru_cache(maxsize=1024)
def _known_smile(
    process: Process, market: Market, expiry: float, accuracy: Accuracy
) -> tuple[Floats, Floats]:
    """The ladder's strikes and vols, out to where the vols first give out. A side where they do not has no end."""
    forward = float(market.forward(expiry))
    strikes = forward * np.exp(_LADDER * math.sqrt(min(expiry - market.now, 4.0)))
    options = Vanillas.of(expiry, strikes, strikes >= forward)
    vols = value_parts(process, market, options, IMPLIED_ONLY, accuracy).implied_vol
    strikes[[0, -1]] = 0.0, 1e300
    known = known_span(vols, _LADDER.size // 2)
    return strikes[known], vols[known]


def known_span(vols: Floats, at_the_money: int) -> slice:
    """The run of vols around the money that has no gap. Any vol further out is noise."""
    gaps = np.flatnonzero(np.isnan(vols))
    return slice(
        gaps[gaps < at_the_money].max(initial=-1) + 1, gaps[gaps > at_the_money].min(initial=vols.size)
    )
