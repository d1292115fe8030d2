"""Prices under a local volatility with a handful of parameters, and their exact Jacobian."""

import math

import numpy as np

from smilecraft.calibration.least_squares import Pricing
from smilecraft.calibration.problem import Problem
from smilecraft.engines.pde.mesher import Mesh
from smilecraft.engines.pde.time_grid import Schedule, schedule_between
from smilecraft.market.columns import groups
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiler.lanes import WIDTH, from_blocks
from smilecraft.numerics.pde import forward
from smilecraft.work import checkpoint

_SPOT_BUMP = 1e-7


class ForwardPricer:
    """Prices a problem's targets, with their exact Jacobian, in one solve of the forward equation.

    A model gives σ at `spots[step, node]` and `years[step]`, which are fixed, so whatever does not depend
    on its parameters can be worked out once.
    """

    def __init__(self, problem: Problem, spacing: float = 0.08, steps_per_doubling: int = 5) -> None:
        market, targets = problem.market, problem.targets
        self._expiries = list(groups(targets.years))
        self._market, self._options = market, targets.options
        self._forwards, self._discounts = market.forward(targets.years), market.discount(targets.years)
        moneyness = targets.strike / self._forwards
        shortest, longest = (problem.typical_vol * math.sqrt(self._expiries[end][0]) for end in (0, -1))
        above = max(8.0 * longest, 1.5 * math.log(moneyness.max()))
        below = max(24.0 * longest, -2.0 * math.log(moneyness.min()))
        self._mesh = Mesh.stretched(max(0.5 * shortest, 1e-9), spacing, below, above)
        self._schedules: list[Schedule] = []
        start = 0.0
        for end, _ in self._expiries:
            doublings = min(math.log2(market.clock.at(end) / market.clock.at(start)), 3.0) if start else 2.0
            steps = math.ceil(steps_per_doubling * max(doublings, min(end - start, 8.0)))
            self._schedules.append(schedule_between(market, start, end, steps, market.clock))
            start = end
        self.years: Floats = np.concatenate([s.starts + 0.5 * s.lengths for s in self._schedules])
        self.spots: Floats = np.outer(market.forward(self.years), self._mesh.nodes.clip(self._mesh.nodes[1]))

    def price(self, vols: Floats, sensitivities: Floats) -> tuple[Floats, Floats]:
        """Prices and Jacobian, from `vols[step, node]` and ∂σ/∂parameter as `[step, node, parameter]`."""
        return self._solve(vols, _in_blocks(sensitivities), 2.0 / vols, sensitivities.shape[2])

    def linear(self, basis: Floats, floor: float, cap: float) -> Pricing:
        """The pricing of σ = `basis[step, node]` · parameters, kept from `floor` to `cap`.

        One parameter more than the basis has is a factor on the spot, which moves every forward and σ with it.
        """
        blocks, count = _in_blocks(basis), basis.shape[2]

        def pricing(parameters: Floats) -> tuple[Floats, Floats]:
            free = basis @ parameters[:count]
            vols = free.clip(floor, cap)
            return self._solve(vols, blocks, (free == vols) * 2.0 / vols, count, *parameters[count:])

        return pricing

    def _solve(
        self, vols: Floats, blocks: Floats, factors: Floats, count: int, spot_factor: float | None = None
    ) -> tuple[Floats, Floats]:
        """`blocks` times `factors` is ∂ ln σ² / ∂ parameter."""
        loadings = blocks * factors[:, None, :, None]
        variances = np.ascontiguousarray(np.square(vols).clip(1e-18, 1e14))
        levels = [self._forwards]
        if spot_factor is not None:
            spots = self._market.spot * (spot_factor + np.array([0.0, _SPOT_BUMP]))
            levels = [self._market.moved(spot).forward(self._options.years) for spot in spots]
        forwards = np.array(levels)
        moneyness, grid = self._options.strike / forwards, self._mesh
        values, tangents = forward.start_time_values(*grid[:2]), np.zeros(blocks.shape[1:])
        time_values, jacobian = np.empty(forwards.shape), np.empty((forwards.shape[1], count))
        first = 0
        for (_, rows), schedule in zip(self._expiries, self._schedules, strict=True):
            checkpoint()
            part = slice(first, first := first + schedule.starts.size)
            forward.march_with_tangents(
                *grid, schedule.rows, variances[part], loadings[part], values, tangents
            )
            for level, points in enumerate(moneyness):
                time_values[level, rows] = forward.sample(*grid, values, 1.0, points[rows])
            sampled = [forward.sample(*grid, block, 0.0, moneyness[0, rows]) for block in tangents]
            jacobian[rows] = from_blocks(np.array(sampled), count)
        prices = self._discounts * (forwards * time_values + self._options.intrinsic(forwards))
        jacobian *= (self._discounts * forwards[0])[:, None]
        return prices[0], np.hstack([jacobian, np.diff(prices, axis=0).T / _SPOT_BUMP])


def _in_blocks(columns: Floats) -> Floats:
    """`[step, node, parameter]` as the kernel's `[step, block, node, lane]`."""
    steps, size, count = columns.shape
    padded = np.zeros((steps, size, -(-count // WIDTH) * WIDTH))
    padded[:, :, :count] = columns
    return np.ascontiguousarray(padded.reshape(steps, size, -1, WIDTH).transpose(0, 2, 1, 3))
