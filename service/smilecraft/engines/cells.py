"""Calls and puts at other spots, with their implied vols moved in parallel."""

import numpy as np

from smilecraft.engines.black_scholes import black_scholes_values
from smilecraft.engines.smile import smile_vols
from smilecraft.engines.table import value_parts
from smilecraft.engines.values import PRICE_ONLY, Accuracy, Moves
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.processes.base import Process
from smilecraft.processes.sticky import shifted_vols
from smilecraft.work import checkpoint

_MOST_OPTIONS_AT_ONCE = 200_000


def shifted_smile_cells(
    process: Process, market: Market, options: Vanillas, moves: Moves, accuracy: Accuracy
) -> Floats:
    """The process's own price at each spot, plus what each shift adds under Black-Scholes."""
    own, vols = np.empty((2, moves.spots.size, len(options)))
    # A spot's prices and vols come from one solution, which may be gone from the cache a few spots later.
    for row, moved in enumerate(moves.markets(market)):
        own[row] = value_parts(process, moved, options, PRICE_ONLY, accuracy).price
        if moves.shifts.any():
            vols[row] = smile_vols(process, moved, options, accuracy)
    if not moves.shifts.any():
        return own[None]
    with_none = moves._replace(shifts=np.append(0.0, moves.shifts))
    cells = black_scholes_cells(market, options, vols, with_none, accuracy)
    return np.asarray(own + (cells[1:] - cells[0]))


def black_scholes_cells(
    market: Market, options: Vanillas, vols: Floats, moves: Moves, accuracy: Accuracy
) -> Floats:
    """`vols` has a row for each spot."""
    shifts, rows = np.unique(moves.shifts, return_inverse=True)
    return np.array(
        [_at_spots(market, options, shifted_vols(vols, each), moves, accuracy) for each in shifts]
    )[rows]


def _at_spots(market: Market, options: Vanillas, vols: Floats, moves: Moves, accuracy: Accuracy) -> Floats:
    if market.ex_dates.size:
        pairs = zip(moves.markets(market), vols, strict=True)
        return np.array(
            [black_scholes_values(moved, options, row, PRICE_ONLY, accuracy).price for moved, row in pairs]
        )
    # With no cash dividends a price scales with spot and strike together, so one batch serves many spots.
    scales, result = moves.spots[:, None] / market.spot, np.empty_like(vols)
    stride = max(_MOST_OPTIONS_AT_ONCE // len(options), 1)
    for first in range(0, moves.spots.size, stride):
        checkpoint()
        rows = slice(first, first + stride)
        scaled = Vanillas.of(
            options.years, options.strike / scales[rows], options.is_call, options.is_american
        )
        prices = black_scholes_values(market, scaled, vols[rows].ravel(), PRICE_ONLY, accuracy).price
        result[rows] = prices.reshape(vols[rows].shape) * scales[rows]
    return result
