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
from smilecraft.numerics.compiling import kernel
from smilecraft.numerics.forward import march_with_tangents, sample
from smilecraft.numerics.lanes import WIDTH, aligned, load, store
from smilecraft.numerics.robust import median

# Rows of `quotes`: strike over forward; time value and its slack, over the discounted forward; the weight
# of the pull to the mid; the weights of the walls at the bid and the ask; and the share of the way from
# the mid to the bid or ask at which they start.
MONEYNESS, TARGET, SLACK, PULL, LOWER_WALL, UPPER_WALL, WALL_AT = range(7)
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
    count, points = coefficients.size, quotes[MONEYNESS].copy()
    loadings = aligned(basis.size).reshape((1, *basis.shape))
    for block in range(basis.shape[0]):
        for j in range(nodes.size):
            store(loadings[0, block], j, load(basis[block], j) * 2.0)
    hessian, gradient, step = np.empty((count, count)), np.empty(count), np.empty(count)
    values, prices, slopes = _evaluate(nodes, centre, shape, schedule, loadings, start, points, coefficients)
    damping, scale, small_gains = 1e-4, np.inf, 0
    least_gain, patience = _EXACT_STOP if exact else _STOP
    for iteration in range(_MOST_ITERATIONS):
        # While most quotes are still far off, none of them is an outlier.
        scale = max(min(scale, _typical_miss(quotes, prices)), _CAUCHY_SCALE)
        misfit = _loss(quotes, prices, scale, exact)
        loss, gain = misfit + _penalty(penalty, prior, coefficients), 0.0
        _normal_equations(quotes, prices, slopes, scale, exact, hessian, gradient)
        for a in range(count):
            gradient[a] -= prior[a]
            for b in range(count):
                hessian[a, b] += penalty[a, b]
                gradient[a] += penalty[a, b] * coefficients[b]
        # Stale quotes swell the loss, and must not make a real gain look small.
        small_gain = least_gain * (misfit if exact else min(misfit, 0.5 * points.size)) + _NEGLIGIBLE_LOSS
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
            tried = _evaluate(nodes, centre, shape, schedule, loadings, start, points, trial)
            gain = loss - _loss(quotes, tried[1], scale, exact) - _penalty(penalty, prior, trial)
            if gain > 0.0:
                coefficients, (values, prices, slopes), damping = trial, tried, 0.2 * damping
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
    points: Floats,
    coefficients: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Time values on the grid and at `points`, and blocks of the latter's derivatives."""
    blocks, values = loadings.shape[1], start.copy()
    tangents = aligned(loadings.size).reshape(loadings.shape[1:])
    tangents.fill(0.0)
    march_with_tangents(
        nodes, centre, shape, schedule, _variances(loadings[0], coefficients), loadings, values, tangents
    )
    slopes = np.empty((blocks, points.size, WIDTH))
    for block in range(blocks):
        sampled = sample(nodes, centre, shape, tangents[block], 0.0, points)
        for i in range(points.size):
            store(slopes[block], i, load(sampled, i))
    return values, sample(nodes, centre, shape, values, 1.0, points), slopes


@kernel
def _variances(loadings: Floats, coefficients: Floats) -> Floats:
    padded = np.zeros((loadings.shape[0], WIDTH))
    for a in range(coefficients.size):
        padded[a // WIDTH, a % WIDTH] = coefficients[a]
    result, terms = np.empty((1, loadings.shape[1])), np.empty((1, WIDTH))
    for j in range(loadings.shape[1]):
        products = load(loadings[0], j) * load(padded, 0)
        for block in range(1, loadings.shape[0]):
            products += load(loadings[block], j) * load(padded, block)
        store(terms, 0, products)
        log_variance = 0.0
        for lane in range(WIDTH):
            log_variance += terms[0, lane]
        result[0, j] = math.exp(min(max(log_variance, -40.0), 10.0))
    return result


@kernel
def _residuals(quotes: Floats, i: int, price: float) -> tuple[float, float, float, float]:
    """The miss, its derivative by the price, how far it is past a wall, and that wall's weight."""
    slack = quotes[SLACK, i]
    level, cushioned = quotes[TARGET, i] + slack, max(price, 0.0) + slack
    miss = math.log(cushioned / level) * level / slack
    slope = level / (slack * cushioned)
    if abs(price - quotes[TARGET, i]) <= quotes[WALL_AT, i] * slack:
        return miss, slope, 0.0, 0.0
    wall = math.log1p(math.copysign(quotes[WALL_AT, i], miss) * slack / level) * level / slack
    return miss, slope, miss - wall, quotes[UPPER_WALL if miss > 0.0 else LOWER_WALL, i]


@kernel
def _typical_miss(quotes: Floats, prices: Floats) -> float:
    """Three times the median root loss of a sample of the quotes."""
    stride = max(1, prices.size // 24)
    misses = np.empty((prices.size + stride - 1) // stride)
    for k in range(misses.size):
        miss, _, beyond, wall = _residuals(quotes, k * stride, prices[k * stride])
        misses[k] = math.sqrt(quotes[PULL, k * stride] * miss * miss + wall * beyond * beyond)
    return 3.0 * median(misses)


@kernel
def _loss(quotes: Floats, prices: Floats, scale: float, exact: bool) -> float:
    total = 0.0
    for i in range(prices.size):
        miss, _, beyond, wall = _residuals(quotes, i, prices[i])
        size = (quotes[PULL, i] * miss * miss + wall * beyond * beyond) / (scale * scale)
        total += 2.0 * (math.sqrt(1.0 + size) - 1.0) if exact else math.log1p(size)
    return total * scale * scale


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
    quotes: Floats,
    prices: Floats,
    slopes: Floats,
    scale: float,
    exact: bool,
    hessian: Floats,
    gradient: Floats,
) -> None:
    """Gauss-Newton's half Hessian and half gradient of the loss."""
    count = gradient.size
    curvatures, pulls = np.empty(prices.size), np.empty(prices.size)
    for i in range(prices.size):
        miss, slope, beyond, wall = _residuals(quotes, i, prices[i])
        trust = 1.0 / (1.0 + (quotes[PULL, i] * miss * miss + wall * beyond * beyond) / (scale * scale))
        if exact:
            trust = math.sqrt(trust)
        curvatures[i] = trust * (quotes[PULL, i] + wall) * slope * slope
        pulls[i] = trust * (quotes[PULL, i] * miss + wall * beyond) * slope
    sums = np.empty((1, WIDTH))
    for a in range(count):
        column = slopes[a // WIDTH, :, a % WIDTH]
        gradient[a] = 0.0
        for i in range(prices.size):
            gradient[a] += pulls[i] * column[i]
        for block in range(a // WIDTH + 1):
            others = slopes[block]
            total = load(others, 0) * 0.0
            for i in range(prices.size):
                total += load(others, i) * (curvatures[i] * column[i])
            store(sums, 0, total)
            for b in range(block * WIDTH, min((block + 1) * WIDTH, a + 1)):
                hessian[a, b] = hessian[b, a] = sums[0, b % WIDTH]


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
