"""Levenberg-Marquardt for the local volatility between two expiries.

ln σ on the grid is linear in the coefficients. A quote's residual is its miss in ln(time value + slack),
scaled to count half-spreads near the mid: in the wings that is nearly linear in the coefficients, where the
price itself is exponential. The loss is quadratic near the mid, steeper near the bid and the ask, and
logarithmic far outside (Cauchy), so that a stale quote cannot bend the surface. For `exact` quotes it is
linear far outside instead, which minimises the mean error.
"""

import math

import numpy as np

from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.compiler.lanes import WIDTH, aligned, load, store, sum_of, zeros
from smilecraft.numerics.maths.robust import median
from smilecraft.numerics.maths.splines import places_among
from smilecraft.numerics.pde.forward import march_with_tangents, sample_into

# Rows of `quotes`: strike over forward; time value and its slack, over the discounted forward; the weight
# of the pull to the mid; the weights of the penalties at the bid and the ask; and the share of the way from
# the mid to the bid or ask at which they start.
MONEYNESS, TARGET, SLACK, PULL, BID_PENALTY, ASK_PENALTY, PENALTY_FROM = range(7)
QUOTE_ROWS = 7

_CAUCHY_SCALE = 4.0
_MOST_ITERATIONS = 800
# The fit ends when a step promises less than this share of the loss, so many times in a row.
_STOP, _EXACT_STOP = (0.01, 1), (6e-4, 5)
_NEGLIGIBLE_LOSS = 0.02


@kernel
def fit_slice(
    nodes: Floats,
    centre: int,
    shape: Floats,
    schedule: Floats,
    basis: Floats,
    quotes: Floats,
    penalty: Floats,
    prior: Floats,
    bounds: tuple[float, float],
    exact: bool,
    coefficients: Floats,
    start: Floats,
) -> tuple[Floats, Floats, Floats, int, bool]:
    """Fit the slice that carries the time values `start` to the quotes, beginning from `coefficients`.

    `basis` is blocks of ∂ ln σ / ∂ coefficient on the grid. The loss gains c'·penalty·c − 2·prior'·c.
    Returns the coefficients, the time values on the grid and at the quotes, the number of iterations, and
    whether they converged.
    """
    count, places = coefficients.size, places_among(nodes, quotes[MONEYNESS])
    loadings = aligned(basis.size).reshape((1, *basis.shape))
    for block in range(basis.shape[0]):
        for j in range(nodes.size):
            store(loadings[0, block], j, load(basis[block], j) * 2.0)
    hessian, gradient, step = np.empty((count, count)), np.empty(count), np.empty(count)
    values, tangents, prices = _evaluate(
        nodes, centre, shape, schedule, loadings, start, places, coefficients
    )
    residuals, damping, scale, small_gains = _residuals(quotes, prices), 1e-4, np.inf, 0
    least_gain, patience = _EXACT_STOP if exact else _STOP
    for iteration in range(_MOST_ITERATIONS):
        # While most quotes are still far off, none of them is an outlier.
        scale = max(min(scale, _typical_miss(residuals)), _CAUCHY_SCALE)
        misfit = _loss(residuals, scale, exact)
        loss, gain = misfit + _penalty(penalty, prior, coefficients), 0.0
        slopes = aligned(tangents.shape[0] * prices.size * WIDTH).reshape(
            (tangents.shape[0], prices.size, WIDTH)
        )
        for block in range(tangents.shape[0]):
            sample_into(nodes, centre, shape, tangents[block], 0.0, places, slopes[block])
        _normal_equations(residuals, slopes, scale, exact, hessian, gradient)
        for a in range(count):
            gradient[a] -= prior[a]
            for b in range(count):
                hessian[a, b] += penalty[a, b]
                gradient[a] += penalty[a, b] * coefficients[b]
        # Stale quotes swell the loss, and must not make a real gain look small.
        small_gain = least_gain * (misfit if exact else min(misfit, 0.5 * prices.size)) + _NEGLIGIBLE_LOSS
        for attempt in range(16):
            _damped_step(hessian, gradient, damping, coefficients, bounds, step)
            trial, expected_gain = np.empty(count), 0.0
            for a in range(count):
                trial[a] = min(max(coefficients[a] + step[a], bounds[0]), bounds[1])
                expected_gain -= gradient[a] * step[a]
            if attempt == 0 and expected_gain < small_gain:
                small_gains += 1
                if small_gains == patience:
                    break
            elif attempt == 0:
                small_gains = 0
            tried = _evaluate(nodes, centre, shape, schedule, loadings, start, places, trial)
            left = _residuals(quotes, tried[2])
            gain = loss - _loss(left, scale, exact) - _penalty(penalty, prior, trial)
            if gain > 0.0:
                coefficients, (values, tangents, prices), residuals, damping = (
                    trial,
                    tried,
                    left,
                    0.2 * damping,
                )
                break
            damping = max(damping * 5.0, 1e-7)
        if not gain > 0.0:
            return coefficients, values, prices, iteration, math.isfinite(loss)
    return coefficients, values, prices, _MOST_ITERATIONS, False


@kernel
def _evaluate(
    nodes: Floats,
    centre: int,
    shape: Floats,
    schedule: Floats,
    loadings: Floats,
    start: Floats,
    places: Floats,
    coefficients: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Time values on the grid, blocks of their derivatives, and the time values at `places`."""
    values, tangents = start.copy(), zeros(loadings.shape[1], nodes.size)
    march_with_tangents(
        nodes, centre, shape, schedule, _variances(loadings[0], coefficients), loadings, values, tangents
    )
    prices = np.empty(places.shape[0])
    sample_into(nodes, centre, shape, values, 1.0, places, prices)
    return values, tangents, prices


@kernel
def _variances(loadings: Floats, coefficients: Floats) -> Floats:
    padded = np.zeros((loadings.shape[0], WIDTH))
    for a in range(coefficients.size):
        padded[a // WIDTH, a % WIDTH] = coefficients[a]
    result = np.empty((1, loadings.shape[1]))
    for j in range(loadings.shape[1]):
        products = load(loadings[0], j) * load(padded, 0)
        for block in range(1, loadings.shape[0]):
            products += load(loadings[block], j) * load(padded, block)
        result[0, j] = math.exp(min(max(sum_of(products), -40.0), 10.0))
    return result


@kernel
def _residuals(quotes: Floats, prices: Floats) -> Floats:
    """Rows: each quote's weighted squared miss, and half its first and Gauss-Newton second derivative by price."""
    result = np.empty((3, prices.size))
    for i in range(prices.size):
        slack, pull = quotes[SLACK, i], quotes[PULL, i]
        level, cushioned = quotes[TARGET, i] + slack, max(prices[i], 0.0) + slack
        unit = level / slack
        miss, slope, beyond, weight = math.log(cushioned / level) * unit, unit / cushioned, 0.0, 0.0
        if abs(prices[i] - quotes[TARGET, i]) > quotes[PENALTY_FROM, i] * slack:
            beyond = miss - math.log1p(math.copysign(quotes[PENALTY_FROM, i], miss) / unit) * unit
            weight = quotes[ASK_PENALTY if miss > 0.0 else BID_PENALTY, i]
        result[0, i] = pull * miss * miss + weight * beyond * beyond
        result[1, i] = (pull * miss + weight * beyond) * slope
        result[2, i] = (pull + weight) * slope * slope
    return result


@kernel
def _typical_miss(residuals: Floats) -> float:
    """Three times the median root loss of a sample of the quotes."""
    stride = max(1, residuals.shape[1] // 24)
    misses = np.empty((residuals.shape[1] + stride - 1) // stride)
    for k in range(misses.size):
        misses[k] = math.sqrt(residuals[0, k * stride])
    return 3.0 * median(misses)


@kernel
def _loss(residuals: Floats, scale: float, exact: bool) -> float:
    total, product, per_square = 0.0, 1.0, 1.0 / (scale * scale)
    for i in range(residuals.shape[1]):
        growth = 1.0 + residuals[0, i] * per_square
        if exact:
            total += 2.0 * (math.sqrt(growth) - 1.0)
        elif product < 1e100:
            # A sum of logarithms, for the cost of one.
            product *= growth
        else:
            total, product = total + math.log(product), growth
    return (total + math.log(product)) * scale * scale


@kernel
def _penalty(penalty: Floats, prior: Floats, coefficients: Floats) -> float:
    total = 0.0
    for a in range(coefficients.size):
        row = -2.0 * prior[a]
        for b in range(coefficients.size):
            row += penalty[a, b] * coefficients[b]
        total += row * coefficients[a]
    return total


@kernel
def _normal_equations(
    residuals: Floats, slopes: Floats, scale: float, exact: bool, hessian: Floats, gradient: Floats
) -> None:
    """Gauss-Newton's half Hessian and half gradient of the loss."""
    count, trusts, sums = gradient.size, np.empty(residuals.shape[1]), np.empty((4, WIDTH))
    for i in range(trusts.size):
        trust = 1.0 / (1.0 + residuals[0, i] * (1.0 / (scale * scale)))
        trusts[i] = math.sqrt(trust) if exact else trust
    for block in range(slopes.shape[0]):
        rows, low = slopes[block], block * WIDTH
        total = load(rows, 0) * 0.0
        for i in range(trusts.size):
            total += load(rows, i) * (trusts[i] * residuals[1, i])
        store(sums, 0, total)
        for b in range(low, min(low + WIDTH, count)):
            gradient[b] = sums[0, b - low]
        # Four columns at a time: one sum alone would wait for each addition to finish.
        for a in range(low, count, 4):
            columns, lane = slopes[a // WIDTH], a % WIDTH
            first = second = third = fourth = load(rows, 0) * 0.0
            for i in range(trusts.size):
                weighted = load(rows, i) * (trusts[i] * residuals[2, i])
                first += weighted * columns[i, lane]
                second += weighted * columns[i, lane + 1]
                third += weighted * columns[i, lane + 2]
                fourth += weighted * columns[i, lane + 3]
            for k, total in enumerate((first, second, third, fourth)):
                store(sums, k, total)
            for k in range(min(4, count - a)):
                for b in range(low, min(low + WIDTH, a + k + 1)):
                    hessian[a + k, b] = hessian[b, a + k] = sums[k, b - low]


@kernel
def _damped_step(
    hessian: Floats,
    gradient: Floats,
    damping: float,
    coefficients: Floats,
    bounds: tuple[float, float],
    step: Floats,
) -> None:
    """Solve (hessian + damping)·step = −gradient by Cholesky, holding coefficients that press on a bound."""
    count = gradient.size
    typical = 0.0
    for a in range(count):
        typical += math.log(hessian[a, a]) / count
    factor = np.empty((count, count))
    for a in range(count):
        pressed = coefficients[a] <= bounds[0] if gradient[a] > 0.0 else coefficients[a] >= bounds[1]
        for b in range(a + 1):
            entry = hessian[a, b]
            for k in range(b):
                entry -= factor[a, k] * factor[b, k]
            if b < a:
                factor[a, b] = entry / factor[b, b]
            else:
                factor[a, a] = (
                    1e100
                    if pressed
                    else math.sqrt(max(entry, 0.0) + damping * math.exp(typical) + 1e-14 * hessian[a, a])
                )
        step[a] = -gradient[a]
        for k in range(a):
            step[a] -= factor[a, k] * step[k]
        step[a] /= factor[a, a]
    longest = 1.0
    for a in range(count - 1, -1, -1):
        for k in range(a + 1, count):
            step[a] -= factor[k, a] * step[k]
        step[a] /= factor[a, a]
        longest = max(longest, abs(step[a]))
    # No vol moves by more than a factor of e at once: the linear model does not hold further.
    for a in range(count):
        step[a] /= longest
