"""Calls and puts under a sticky smile: Black-Scholes at a vol that is looked up where the smile is known."""

from dataclasses import replace

import numpy as np

from smilecraft.engines.cells import black_scholes_cells
from smilecraft.engines.moving_smile import moving_values
from smilecraft.engines.smile import smile_vols
from smilecraft.engines.values import IMPLIED_ONLY, Accuracy, Measures, Moves, Values
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.processes.base import Process
from smilecraft.processes.smiles import MovingVols
from smilecraft.processes.sticky import StickySmile, shifted_vols

# The smile's slope is read over this share of the strike, times √years: a fiftieth of σ√T at a 10% vol.
_SLOPE_STEP = 2e-3


def values(
    process: StickySmile, market: Market, options: Vanillas, measures: Measures, accuracy: Accuracy
) -> Values:
    slope, convexity, none = np.zeros((3, len(options)))
    if process.ratio != 1.0 and measures - IMPLIED_ONLY:
        slope, convexity = smile_derivatives(process, market, options, accuracy)
        slope, convexity = (process.ratio - 1.0) * slope, (process.ratio - 1.0) ** 2 * convexity
        if process.follows_spot:
            by_forward = market.forward(options.years) / (market.spot * market.growth(options.years))
            slope, convexity = by_forward * slope, by_forward * (by_forward * (convexity - slope) + slope)
    vols = MovingVols(_vols(process, market, options, accuracy), slope, convexity, none)
    return moving_values(market, options, vols, measures, accuracy)


def cells(
    process: StickySmile, market: Market, options: Vanillas, moves: Moves, accuracy: Accuracy
) -> Floats:
    markets = [market] if process.ratio == 1.0 else moves.markets(market)
    vols = np.array([_vols(process, each, options, accuracy) for each in markets])
    return black_scholes_cells(
        market, options, np.resize(vols, (moves.spots.size, len(options))), moves, accuracy
    )


def smile_derivatives(process: Process, market: Market, options: Vanillas, accuracy: Accuracy) -> Floats:
    """Rows: the first and second derivative of each implied vol by ln(strike)."""
    step = _SLOPE_STEP * np.sqrt(options.years - market.now)
    around = Vanillas.joined(
        [replace(options, strike=options.strike * np.exp(side * step)) for side in (-1, 0, 1)]
    )
    below, middle, above = smile_vols(process, market, around, accuracy).reshape(3, -1)
    return np.nan_to_num([(above - below) / (2.0 * step), (above - 2.0 * middle + below) / step**2])


def _vols(process: StickySmile, market: Market, options: Vanillas, accuracy: Accuracy) -> Floats:
    if process.ratio != 1.0:
        factor = np.exp((process.ratio - 1.0) * process.log_move(market, options.years))
        options = replace(options, strike=options.strike * factor)
    return shifted_vols(smile_vols(process.base, process.origin, options, accuracy), process.shift)
