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
from smilecraft.numerics.lanes import WIDTH, load, store
from smilecraft.numerics.robust import median

# Rows of `quotes`: strike over forward; time value and its slack, over the discounted forward; the weight
# of the pull to the mid; the weights of the walls at the bid and the ask; and the share of the way from
# the mid to the bid or ask at which they start.
MONEYNESS, TARGET, SLACK, PULL, LOWER_WALL, UPPER_WALL, WALL_AT = range(7)
QUOTE_ROWS = 7

_CAUCHY_SCALE = 4.0
_MOST_ITERATIONS = 500
# The fit ends when the loss has fallen by less than this share so many times in a row.
_STOP, _EXACT_STOP = (0.01, 1), (1e-3, 5)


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
    values: Floats,
) -> tuple[int, bool]:
    """Improve `coefficients` and advance the time `values` to the expiry, both in place.

    `basis` is blocks of ∂ ln σ / ∂ coefficient on the grid. The loss gains c'·penalty·c − 2·prior'·c.
    Returns the number of iterations, and whether they converged.
    """
    count, blocks = coefficients.size, basis.shape[0]
    start, points = values.copy(), quotes[MONEYNESS].copy()
    loadings = (2.0 * basis).reshape((1, *basis.shape))
    tangents, slopes = np.empty(basis.shape), np.empty((blocks, points.size, WIDTH))
    hessian, gradient = np.empty((count, count)), np.empty(count)
    trial, trial_values, step = coefficients.copy(), values.copy(), np.empty(count)
    damping, scale, small_gains = 1e-4, np.inf, 0
    least_gain, patience = _EXACT_STOP if exact else _STOP
    for iteration in range(1, _MOST_ITERATIONS + 1):
        values[:] = start
        tangents[:] = 0.0
        march_with_tangents(
            nodes, centre, shape, schedule, _variances(basis, coefficients), loadings, values, tangents
        )
        prices = sample(nodes, centre, shape, values, 1.0, points)
        for block in range(blocks):
            slopes[block] = sample(nodes, centre, shape, tangents[block], 0.0, points)
        # While most quotes are still far off, none of them is an outlier.
        scale = max(min(scale, _typical_miss(quotes, prices)), _CAUCHY_SCALE)
        misfit = _loss(quotes, prices, scale, exact)
        loss = misfit + _penalty(penalty, prior, coefficients)
        _normal_equations(quotes, prices, slopes, scale, exact, hessian, gradient)
        for a in range(count):
            gradient[a] -= prior[a]
            for b in range(count):
                hessian[a, b] += penalty[a, b]
                gradient[a] += penalty[a, b] * coefficients[b]
        gain = -1.0
        for _ in range(16):
            _damped_step(hessian, gradient, damping, coefficients, bounds, step)
            for a in range(count):
                trial[a] = min(max(coefficients[a] + step[a], bounds[0]), bounds[1])
            trial_values[:] = start
            march_with_tangents(
                nodes, centre, shape, schedule, _variances(basis, trial), loadings, trial_values, tangents[:0]
            )
            trial_prices = sample(nodes, centre, shape, trial_values, 1.0, points)
            gain = loss - _loss(quotes, trial_prices, scale, exact) - _penalty(penalty, prior, trial)
            if gain > 0.0:
                coefficients[:] = trial
                values[:] = trial_values
                damping *= 0.2
                break
            damping = max(damping * 5.0, 1e-7)
        settled = scale == _CAUCHY_SCALE or _typical_miss(quotes, prices) > 0.7 * scale
        small_gains = small_gains + 1 if settled and gain < least_gain * misfit + 0.02 else 0
        if not gain > 0.0 or small_gains == patience:
            return iteration, bool(np.isfinite(loss))
    return _MOST_ITERATIONS, False


@kernel
def _variances(basis: Floats, coefficients: Floats) -> Floats:
    padded = np.zeros((basis.shape[0], WIDTH))
    for a in range(coefficients.size):
        padded[a // WIDTH, a % WIDTH] = coefficients[a]
    result, terms = np.empty((1, basis.shape[1])), np.empty((1, WIDTH))
    for j in range(basis.shape[1]):
        products = load(basis[0], j) * load(padded, 0)
        for block in range(1, basis.shape[0]):
            products += load(basis[block], j) * load(padded, block)
        store(terms, 0, products)
        log_vol = 0.0
        for lane in range(WIDTH):
            log_vol += terms[0, lane]
        result[0, j] = math.exp(2.0 * min(max(log_vol, -20.0), 5.0))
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
