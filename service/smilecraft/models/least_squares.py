"""Least squares on prices, for local volatilities with a handful of parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from smilecraft.engines.forward import Schedule, schedule_between
from smilecraft.market.columns import groups
from smilecraft.models.targets import Problem
from smilecraft.numerics import forward
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.grids import stretched_grid
from smilecraft.numerics.lanes import WIDTH, from_blocks

# From parameters to prices and their Jacobian, one column a parameter.
Pricing = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Solution:
    parameters: Floats
    # Half the sum of squared weighted errors.
    cost: float
    converged: bool
    iterations: int


class ForwardPricer:
    """Prices a problem's targets, with their exact Jacobian, in one solve of the forward equation.

    A model gives σ at `spots[step, node]` and `years[step]`, which are fixed, so whatever does not depend
    on its parameters can be worked out once.
    """

    def __init__(self, problem: Problem, spacing: float = 0.08, steps_per_doubling: int = 5) -> None:
        market, targets = problem.market, problem.targets
        self._expiries = list(groups(targets.years))
        forwards = market.forward(targets.years)
        self._moneyness, self._units = targets.strike / forwards, forwards * market.discount(targets.years)
        self._intrinsic = market.discount(targets.years) * targets.options.intrinsic(forwards)
        shortest, longest = (problem.typical_vol * math.sqrt(self._expiries[end][0]) for end in (0, -1))
        above = min(max(8.0 * longest, 1.5 * math.log(self._moneyness.max())), 14.0)
        below = min(max(24.0 * longest, -2.0 * math.log(self._moneyness.min())), 12.0)
        self._nodes, self._centre = stretched_grid(max(0.5 * shortest, 1e-9), spacing, below, above)
        self._shape = forward.geometry(self._nodes)
        self._schedules: list[Schedule] = []
        start = 0.0
        for end, _ in self._expiries:
            doublings = min(math.log2(end / start), 3.0) if start else 2.0
            steps = math.ceil(steps_per_doubling * max(doublings, min(end - start, 8.0)))
            self._schedules.append(schedule_between(market, start, end, steps))
            start = end
        self.years: Floats = np.concatenate([s.starts + 0.5 * s.lengths for s in self._schedules])
        self.spots: Floats = np.outer(market.forward(self.years), np.maximum(self._nodes, self._nodes[1]))

    def price(self, vols: Floats, sensitivities: Floats) -> tuple[Floats, Floats]:
        """Prices and Jacobian, from `vols[step, node]` and ∂σ/∂parameter as `[step, node, parameter]`."""
        steps, size, count = sensitivities.shape
        blocks = -(-count // WIDTH)
        padded = np.zeros((steps, size, blocks * WIDTH))
        np.multiply(sensitivities, (2.0 / vols)[:, :, None], out=padded[:, :, :count])
        loadings = np.ascontiguousarray(padded.reshape(steps, size, blocks, WIDTH).transpose(0, 2, 1, 3))
        variances = np.ascontiguousarray(np.square(vols).clip(1e-18, 1e14))
        grid = self._nodes, self._centre, self._shape
        values, tangents = forward.start_time_values(*grid[:2]), np.zeros((blocks, size, WIDTH))
        prices, jacobian = np.empty(self._units.size), np.empty((self._units.size, count))
        first = 0
        for (_, rows), schedule in zip(self._expiries, self._schedules, strict=True):
            part = slice(first, first := first + schedule.starts.size)
            forward.march_with_tangents(
                *grid, schedule.rows, variances[part], loadings[part], values, tangents
            )
            points = self._moneyness[rows]
            prices[rows] = forward.sample(*grid, values, 1.0, points)
            if blocks:
                jacobian[rows] = from_blocks(
                    np.array([forward.sample(*grid, block, 0.0, points) for block in tangents]), count
                )
        return prices * self._units + self._intrinsic, jacobian * self._units[:, None]


def fit_prices(
    pricing: Pricing,
    prices: Floats,
    start: Floats,
    lower: Floats | float = -np.inf,
    upper: Floats | float = np.inf,
    weights: Floats | float = 1.0,
    tolerance: float = 1e-9,
    most_iterations: int = 100,
) -> Solution:
    """Minimise Σ (weight × (model − price))² within bounds. A parameter whose bounds meet is held there."""
    lows, highs = np.broadcast_to(lower, start.shape), np.broadcast_to(upper, start.shape)
    parameters, free = start.clip(lows, highs), lows < highs
    # The optimiser's tolerances then mean the same whatever the currency.
    size = float(np.sqrt(np.mean(np.square(weights * prices))))
    scales = np.broadcast_to(weights / size, prices.shape)
    latest: dict[bytes, tuple[Floats, Floats]] = {}

    def evaluate(values: Floats) -> tuple[Floats, Floats]:
        if (key := values.tobytes()) not in latest:
            parameters[free] = values
            model, jacobian = pricing(parameters.copy())
            latest.clear()
            latest[key] = scales * (model - prices), scales[:, None] * jacobian[:, free]
        return latest[key]

    result = least_squares(
        lambda values: evaluate(values)[0],
        parameters[free],
        lambda values: evaluate(values)[1],
        (lows[free], highs[free]),
        ftol=tolerance,
        xtol=tolerance,
        gtol=1e-14,
        max_nfev=most_iterations,
    )
    parameters[free] = result.x
    return Solution(parameters, float(result.cost) * size**2, bool(result.status > 0), int(result.nfev))


def held_or(given: float | None, lower: float, upper: float) -> tuple[float, float]:
    """Bounds for `fit_prices` that hold a parameter which the request gives."""
    return (lower, upper) if given is None else (given, given)
