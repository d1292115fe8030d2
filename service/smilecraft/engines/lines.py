"""Cash and forwards, which are worth the same under every process."""

import numpy as np

from smilecraft.engines.values import Accuracy, Measures, Moves, Values
from smilecraft.instruments.parts import Lines
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.processes.base import Process


def line_values(
    process: Process, market: Market, lines: Lines, measures: Measures, accuracy: Accuracy
) -> Values:
    price, none = _prices(market, lines), np.zeros(len(lines))
    by_forward = lines.slope * market.discount(lines.years)
    delta = by_forward * market.growth(lines.years)
    theta = market.theta(price, delta, none, 0.0)
    rho = by_forward * market.forward_by_rate(lines.years) - (lines.years - market.now) * price
    return Values.of(price, delta=delta, gamma=none, theta=theta, vega=none, rho=rho, implied_delta=delta)


def line_cells(process: Process, market: Market, lines: Lines, moves: Moves, accuracy: Accuracy) -> Floats:
    return np.array([[_prices(moved, lines) for moved in moves.markets(market)]])


def _prices(market: Market, lines: Lines) -> Floats:
    return market.discount(lines.years) * (lines.intercept + lines.slope * market.forward(lines.years))
