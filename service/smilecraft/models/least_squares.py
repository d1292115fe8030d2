"""Least squares on prices, for models with a handful of parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from smilecraft.engines.flat import black_values
from smilecraft.engines.forward import Schedule, schedule_between
from smilecraft.errors import InvalidInput
from smilecraft.market.columns import groups
from smilecraft.models.targets import Problem, Targets
from smilecraft.numerics import forward
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.grids import stretched_grid
from smilecraft.numerics.lanes import WIDTH, from_blocks
from smilecraft.numerics.lazy import scipy

# From parameters to prices and their Jacobian, one column a parameter.
Pricing = Callable[[Floats], tuple[Floats, Floats]]
Weighting = Literal["equal", "spread", "vega"]

_FOLDS = 5
_SPOT_BUMP = 1e-7
# Errors of this share of a usual price are the solver's own: a fit that reaches them is done.
_EXACT = 1e-6


@dataclass(frozen=True)
class Solution:
    parameters: Floats
    # Half the sum of squared weighted errors.
    cost: float
    converged: bool
    iterations: int
    # The weighted errors, and their derivatives by the parameters that are neither held nor on a bound.
    errors: Floats
    jacobian: Floats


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
        above = min(max(8.0 * longest, 1.5 * math.log(moneyness.max())), 14.0)
        below = min(max(24.0 * longest, -2.0 * math.log(moneyness.min())), 12.0)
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
        moneyness, grid = self._options.strike / forwards, (self._nodes, self._centre, self._shape)
        values, tangents = forward.start_time_values(*grid[:2]), np.zeros(blocks.shape[1:])
        time_values, jacobian = np.empty(forwards.shape), np.empty((forwards.shape[1], count))
        first = 0
        for (_, rows), schedule in zip(self._expiries, self._schedules, strict=True):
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

    if not free.any():
        errors, jacobian = evaluate(parameters[free])
        return Solution(parameters, 0.5 * float(errors @ errors) * size**2, True, 0, errors * size, jacobian)
    result = scipy().optimize.least_squares(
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
    inside = np.minimum(result.x - lows[free], highs[free] - result.x) > 1e-3 * np.abs(result.x)
    return Solution(
        parameters,
        float(result.cost) * size**2,
        bool(result.status > 0 or result.cost < 0.5 * prices.size * _EXACT**2),
        int(result.nfev),
        result.fun * size,
        result.jac[:, inside] * size,
    )


def held_or(given: float | None, lower: float, upper: float) -> tuple[float, float]:
    """Bounds for `fit_prices` that hold a parameter which the request gives."""
    return (lower, upper) if given is None else (given, given)


def price_weights(problem: Problem, weighting: Weighting) -> Floats:
    """What multiplies each price error, with a root mean square of 1."""
    targets = problem.targets
    if weighting == "equal":
        return np.ones(len(targets))
    if weighting == "vega":
        vols = np.nan_to_num(problem.vols, nan=problem.typical_vol)
        sizes = black_values(problem.market, targets.options, vols).vega
    elif (sizes := targets.half_spread).max() == 0:
        detail = "The quotes have no bid-ask spreads to weigh by. Use the weights equal or vega."
        raise InvalidInput("no_spreads", detail, "/model/weights")
    # A locked market or a worthless wing must not outweigh everything else.
    weights = 1.0 / np.maximum(sizes, 0.05 * sizes.mean())
    return np.asarray(weights / np.sqrt(np.mean(weights**2)))


def cross_validation_score(solution: Solution, targets: Targets) -> float:
    """Root mean square of the weighted errors on quotes that were left out, a fifth at a time.

    Contracts are dealt into the folds in order of expiry and strike, a call with its put. Each refit is
    one Gauss-Newton step from the whole fit, which is exact as far as prices are linear in the parameters.
    """
    folds = targets.contracts % _FOLDS
    errors, jacobian, unseen = solution.errors, solution.jacobian, solution.errors.copy()
    for fold in range(_FOLDS if jacobian.size else 0):
        out = folds == fold
        unseen[out] -= jacobian[out] @ np.linalg.lstsq(jacobian[~out], errors[~out], rcond=1e-6)[0]
    return float(np.sqrt(np.mean(unseen**2)))
