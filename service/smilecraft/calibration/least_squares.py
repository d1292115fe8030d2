"""Least squares on prices, for models with a handful of parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from smilecraft.calibration.problem import Problem, Targets
from smilecraft.engines.black_scholes import black_values
from smilecraft.errors import InvalidInput
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.lazy import scipy
from smilecraft.work import checkpoint

# From parameters to prices and their Jacobian, one column a parameter.
Pricing = Callable[[Floats], tuple[Floats, Floats]]
Weighting = Literal["equal", "spread", "vega"]

_FOLDS = 5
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
            checkpoint()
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
