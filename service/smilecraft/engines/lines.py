"""Cash and forwards, which are worth the same under every process."""

import numpy as np

from smilecraft.engines.values import Accuracy, Measures, Moves, Values
from smilecraft.instruments.parts import Lines, MarginedLines
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.processes.base import Process


def line_values(
    process: Process, market: Market, lines: Lines, measures: Measures, accuracy: Accuracy
) -> Values:
    price, none = _prices(market, lines), np.zeros(len(lines))
    by_forward = lines.slope * _discounts(market, lines)
    delta = by_forward * market.growth(lines.years)
    paid_later = none if isinstance(lines, MarginedLines) else price
    theta = market.theta(paid_later, delta, none, 0.0)
    rho = by_forward * market.forward_by_rate(lines.years) - (lines.years - market.now) * paid_later
    return Values.of(price, delta=delta, gamma=none, theta=theta, vega=none, rho=rho, implied_delta=delta)


def line_cells(process: Process, market: Market, lines: Lines, moves: Moves, accuracy: Accuracy) -> Floats:
    return np.array([[_prices(moved, lines) for moved in moves.markets(market)]])


def _prices(market: Market, lines: Lines) -> Floats:
    return _discounts(market, lines) * (lines.intercept + lines.slope * market.forward(lines.years))


def _discounts(market: Market, lines: Lines) -> Floats:
    return np.ones(len(lines)) if isinstance(lines, MarginedLines) else market.discount(lines.years)
