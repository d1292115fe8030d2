"""A claim's European twin: the same payoff, with no barrier and no early exercise. It keeps a grid honest."""

import numpy as np

from smilecraft.engines.table import price_cells, value_parts
from smilecraft.engines.values import Accuracy, Measures, Moves, Values
from smilecraft.instruments.claims import Claims
from smilecraft.instruments.parts import Lines
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.processes.base import Process


def twin_values(
    process: Process, market: Market, claims: Claims, measures: Measures, accuracy: Accuracy
) -> Values:
    line, options = twin_parts(claims)
    legs = value_parts(process, market, options, measures, accuracy)
    return Values(claims.payoffs.total(legs.table) + value_parts(process, market, line, measures).table)


def twin_cells(process: Process, market: Market, claims: Claims, moves: Moves, accuracy: Accuracy) -> Floats:
    line, legs = (price_cells(process, market, parts, moves, accuracy) for parts in twin_parts(claims))
    return line + claims.payoffs.total(legs)


def with_twins(claims: Claims) -> Claims:
    return claims.followed_by(Claims.european(claims.years, claims.payoffs))


def bounded(claims: Claims, prices: Floats, twins: Floats) -> Floats:
    """Grid error must not put an American below its twin, or a knock-out above it or below zero."""
    knock_outs = prices.clip(0.0, np.where(claims.rebate == 0.0, np.maximum(twins, 0.0), np.inf))
    return np.where(claims.is_american, np.maximum(prices, twins), knock_outs)


def tied_to_twins(claims: Claims, solved: Floats, twins: Floats, paid: Floats) -> Floats:
    """Each claim takes its share of the grid's miss on its twin: a control variate.

    `solved` are the grid's prices `with_twins`, `twins` their true prices and `paid` what exercise pays. So in
    plus out is the vanilla even where a moved smile holds arbitrage, which no local volatility can follow.
    """
    own, on_grid = np.split(solved, 2, axis=-1)
    survival = (own / np.where(on_grid > 0.0, on_grid, np.inf)).clip(0.0, 1.0)
    tied = own + np.where(claims.is_american, own > paid, survival) * (twins - on_grid)
    return bounded(claims, np.where(claims.is_american, np.maximum(tied, paid), tied), twins)


def twin_parts(claims: Claims) -> tuple[Lines, Vanillas]:
    payoffs, is_call = claims.payoffs, claims.is_call
    options = Vanillas.of(claims.years[payoffs.owner], payoffs.kink, is_call[payoffs.owner])
    return Lines(claims.years, *payoffs.beyond_kinks(is_call)), options
