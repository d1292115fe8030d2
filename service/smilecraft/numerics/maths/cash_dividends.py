"""Europeans under one vol when the spot drops by cash dividends.

With the spot as numeraire, a call is a put struck at the spot on a basket, Σ amount·N(time), of the dividends and the
strike, where N is lognormal with mean 1. Given the basket's linear part little of it is left to chance, so the basket
is replaced by its mean given that part (Curran 1994; Rogers and Shi 1995). That leaves a sum of Black's terms,
and a small correction for the basket's variance given that part.
"""

import math

import numpy as np

from smilecraft.numerics.arrays import Bools, Floats, Indices
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.maths.black import normal_cdf, normal_pdf

# More dividends than this are gathered into as many points.
_POINTS = 8
_AMOUNT, _TIME, _COVARIANCE = range(3)
# The correction's Greeks come from a step of this many deviations, and of this share of the vol.
_STEP = 1e-3


@kernel
def dividend_values(
    spot: float, times: Floats, amounts: Floats, counts: Indices, options: Floats, is_call: Bools
) -> Floats:
    """Rows: the value, its two derivatives by the spot, and that by the vol, all over the discounted growth.

    `options` has rows of strikes, tenors and vols, and each has the first of `counts` dividends. Strikes and
    `amounts` are divided by the spot's growth until they are paid.
    """
    result, points = np.empty((4, counts.size)), np.empty((3, _POINTS + 1))
    weights, times_of, work = points[_AMOUNT], points[_TIME], np.empty((3, _POINTS + 1))
    loadings, gathered, size = work[0], -1, 0
    for i in np.argsort(counts, kind="mergesort"):
        if counts[i] != gathered:
            gathered = counts[i]
            size = _gather(times[:gathered], amounts[:gathered], points) + 1
        strike, tenor, vol = options[0, i], options[1, i], options[2, i]
        # Each term's covariance with the linear part, and from those its loading on it.
        last = size - 1
        weights[last], times_of[last], loadings[last] = strike, tenor, strike * tenor
        for j in range(last):
            loadings[j] = strike * times_of[j] + points[_COVARIANCE, j]
            loadings[last] += weights[j] * times_of[j]
        _normalise(weights, loadings, size, vol)
        root, slope = _root(spot, weights, loadings, size)
        sign, density = 1.0 if is_call[i] else -1.0, normal_pdf(root)
        chance = normal_cdf(sign * root)
        value = spot * chance
        for j in range(size):
            value -= weights[j] * normal_cdf(sign * (root - loadings[j]))
        result[0, i], result[1, i] = max(sign * value, 0.0), sign * chance
        result[2, i], result[3, i] = density / (slope * spot), density * slope * spot / vol
        if density > 1e-100:
            _correct(points, size, vol, root, work, result[:, i])
    return result


@kernel
def _normalise(weights: Floats, loadings: Floats, size: int, vol: float) -> None:
    """Turn covariances with the linear part, at a vol of 1, into loadings on its deviations."""
    variance = 0.0
    for j in range(size):
        variance += weights[j] * loadings[j]
    for j in range(size):
        loadings[j] *= vol / math.sqrt(variance)


@kernel
def _correct(points: Floats, size: int, vol: float, root: float, work: Floats, values: Floats) -> None:
    """Add the correction and its Greeks. Its loadings are those of the gathered points themselves."""
    weights, times, loadings = points[_AMOUNT], points[_TIME], work[1]
    for j in range(size):
        loadings[j] = 0.0
        for k in range(size):
            loadings[j] += weights[k] * min(times[j], times[k])
    _normalise(weights, loadings, size, 1.0)
    low, below = _correction(points, size, vol, root - _STEP, work)
    spot, here = _correction(points, size, vol, root, work)
    high, above = _correction(points, size, vol, root + _STEP, work)
    moved, bumped = _correction(points, size, vol * (1.0 + _STEP), root, work)
    values[0] += here
    if high - low > 1e-9 * spot:
        delta = (above - below) / (high - low)
        values[1] += delta
        values[2] += 2.0 * ((above - here) / (high - spot) - (here - below) / (spot - low)) / (high - low)
        values[3] += (bumped - here - delta * (moved - spot)) / (vol * _STEP)


@kernel
def _correction(points: Floats, size: int, vol: float, root: float, work: Floats) -> tuple[float, float]:
    """The basket's mean at that `root`, and half its variance there times the density of that mean."""
    times, loadings, terms = points[_TIME], work[1], work[2]
    mean = slope = variance = 0.0
    for j in range(size):
        loading = vol * loadings[j]
        terms[j] = points[_AMOUNT, j] * math.exp(loading * (root - 0.5 * loading))
        mean, slope = mean + terms[j], slope + terms[j] * loading
        for k in range(j + 1):
            covariance = vol * vol * (times[k] - loadings[j] * loadings[k])
            exponential = covariance * (1.0 + covariance * (0.5 + covariance / 6.0))
            variance += (2.0 if k < j else 1.0) * terms[j] * terms[k] * exponential
    return mean, 0.5 * max(variance, 0.0) * normal_pdf(root) / slope


@kernel
def _root(spot: float, weights: Floats, loadings: Floats, size: int) -> tuple[float, float]:
    """Where the basket's mean equals the spot, in deviations of the linear part, and the slope of its log there.

    The log is convex, so Newton's steps from where the strike alone would reach the spot fall straight to it.
    """
    last = loadings[size - 1]
    root, slope = math.log(spot / weights[size - 1]) / last + 0.5 * last, last
    for _ in range(60):
        # Taken from the largest term, so that a tiny vol overflows nothing.
        largest = -math.inf
        for j in range(size):
            largest = max(largest, loadings[j] * (root - 0.5 * loadings[j]))
        total = slope = 0.0
        for j in range(size):
            term = weights[j] * math.exp(loadings[j] * (root - 0.5 * loadings[j]) - largest)
            total, slope = total + term, slope + term * loadings[j]
        slope /= total
        step = (math.log(total / spot) + largest) / slope
        root -= step
        if abs(step) < 1e-8 * (1.0 + abs(root)):
            break
    return root, slope


@kernel
def _gather(times: Floats, amounts: Floats, points: Floats) -> int:
    """Fill `points` and count them. A stretch of dividends becomes two that keep its mean and its spread in time.

    A dividend's covariance is Σ amount·min(its time, the other's), over all of them.
    """
    count, earlier, later = times.size, 0.0, amounts.sum()
    covariances = np.empty(count)
    for j in range(count):
        covariances[j] = earlier + times[j] * later
        earlier, later = earlier + amounts[j] * times[j], later - amounts[j]
    if count <= _POINTS:
        for j in range(count):
            points[_AMOUNT, j], points[_TIME, j], points[_COVARIANCE, j] = (
                amounts[j],
                times[j],
                covariances[j],
            )
        return count
    for pair in range(_POINTS // 2):
        first, end = 2 * pair * count // _POINTS, 2 * (pair + 1) * count // _POINTS
        total = time = covariance = spread = together = skew = 0.0
        for j in range(first, end):
            total += amounts[j]
            time, covariance = time + amounts[j] * times[j], covariance + amounts[j] * covariances[j]
        time, covariance = time / total, covariance / total
        for j in range(first, end):
            share, away = amounts[j] / total, times[j] - time
            spread, skew = spread + share * away**2, skew + share * away**3
            together += share * away * (covariances[j] - covariance)
        # Gauss's rule for these amounts, whose two points lie among them.
        spread += 1e-30
        middle = 0.5 * skew / spread
        half = math.sqrt(middle * middle + spread)
        for side in range(2):
            away, point = middle + (2 * side - 1) * half, 2 * pair + side
            points[_AMOUNT, point] = 0.5 * total * (1.0 - (2 * side - 1) * middle / half)
            points[_TIME, point], points[_COVARIANCE, point] = (
                time + away,
                covariance + away * together / spread,
            )
    return _POINTS
