"""Calls and puts under a sticky smile: Black-Scholes at a vol that is looked up where the smile is known."""

from dataclasses import replace

import numpy as np

from smilecraft.engines.cells import black_scholes_cells
from smilecraft.engines.decay import decay_factors, in_calendar_time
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
        slope, convexity = smile_derivatives(
            process.base, process.origin, _at_origin(process, market, options), accuracy
        )
        slope, convexity = (process.ratio - 1.0) * slope, (process.ratio - 1.0) ** 2 * convexity
        if process.follows_spot:
            by_forward = market.forward(options.years) / (market.spot * market.growth(options.years))
            slope, convexity = by_forward * slope, by_forward * (by_forward * (convexity - slope) + slope)
    vols = MovingVols(_looked_up(process, market, options, accuracy), slope, convexity, none)
    if not process.clock.is_calendar:
        vols = in_calendar_time(vols, *_decay(process, market, options, accuracy))
    if process.shift:
        vols = replace(vols, vol=shifted_vols(vols.vol, process.shift))
    return moving_values(market, options, vols, measures, accuracy)


def cells(
    process: StickySmile, market: Market, options: Vanillas, moves: Moves, accuracy: Accuracy
) -> Floats:
    markets = [market] if process.ratio == 1.0 else moves.markets(market)
    vols = np.array([_looked_up(process, each, options, accuracy) for each in markets])
    if not process.clock.is_calendar:
        vols *= _decay(process, market, options, accuracy)[0]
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


def _at_origin(process: StickySmile, market: Market, options: Vanillas) -> Vanillas:
    """The options whose vols these now have."""
    if process.ratio == 1.0:
        return options
    return replace(
        options,
        strike=options.strike * np.exp((process.ratio - 1.0) * process.log_move(market, options.years)),
    )


def _looked_up(process: StickySmile, market: Market, options: Vanillas, accuracy: Accuracy) -> Floats:
    return smile_vols(process.base, process.origin, _at_origin(process, market, options), accuracy)


def _decay(
    process: StickySmile, market: Market, options: Vanillas, accuracy: Accuracy
) -> tuple[Floats, Floats]:
    origin = process.origin

    def at_the_money(years: Floats) -> Floats:
        return smile_vols(process.base, origin, Vanillas.of(years, origin.forward(years), True), accuracy)

    return decay_factors(process.clock, origin.now, market.now, options.years, at_the_money)
