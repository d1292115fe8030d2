"""American puts under one vol, from the integral equation of their exercise boundary, a row of lanes at a time.

Andersen, Lake and Offengenden (2016), "High-performance American option pricing". The strike is 1. Exercise earns the
rate r and loses the yield q, which are constant between knots. At the boundary B(t) delta is −1, which reads

    Q(T)·Φ(d(T, 1)) + ∫ Q(u)·[q·Φ(d) + (q − r ÷ B(u))·φ(d) ÷ (σ√(u − t))] du = 0

over u from t to the expiry T. Q discounts at the yield from t, and d is Black's d₁ from B(t) to the strike B(u).
The unknown is the boundary's `depth`, ln(ceiling ÷ B), whose square is a Chebyshev series in √(T − t). The paper
iterates to a fixed point. Here Newton's method solves for all nodes at once, so a price is smooth in its inputs.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.compiler.lanes import WIDTH, if_above, load, square_root, store, sum_of, zeros
from smilecraft.numerics.maths.special import between, exponential, logarithm, normal

# Rows of `puts`. The boundary never passes CEILING, and ends at LAST_LEVEL.
SPOT, TENOR, VOL, CEILING, LAST_LEVEL = range(5)
# Rows of the result. PREMIUM is over the European, and is NaN where Newton's method fails. MISMATCH is the value
# less the payoff at today's BOUNDARY: the equation does not ask for that to be 0, so it measures the error.
PREMIUM, DELTA, GAMMA, BOUNDARY, MISMATCH = range(5)
# Columns of `flows`. Its first row has today's rate and yield, and each other their changes at a time from now.
TIME, RATE, YIELD = range(3)

# Columns of `Scheme.points`, as shares of the tenor: where an integral starts, how far on the point lies, its
# weight, and the cell that it stands for.
_START, _AHEAD, _WEIGHT, _CELL_START, _CELL_END = range(5)
# What is kept of each point: σ√(u − t), its inverse, d less its share of ln(B(t) ÷ B(u)), the weights of r and q
# with Q, and the growth of the forward. The last is room for derivatives.
_DEVIATION, _INVERSE, _SHIFT, _EARNED, _LOST, _DRIFT, _BY_POINT = range(7)
# The error after a step is about its square.
_LAST_STEP, _MOST_STEPS = 1e-4, 24
# Nearer to the boundary than this share of σ√T, gamma's integrand is too sharp, and gamma is read at that distance.
_NEAREST = 0.01


class Scheme(NamedTuple):
    # For each node, its integral's points and then the expiry. The price's points come last.
    points: Floats
    # Each point's weights on the squared depths: at the nodes, and last at the expiry.
    interpolation: Floats
    per_node: int


@functools.cache
def scheme(nodes: int, per_node: int, for_price: int) -> Scheme:
    """Gauss-Legendre in θ, where u − t = (T − t)·sin²θ. That removes the square root at each end."""
    roots = 0.5 - 0.5 * np.cos(np.pi * np.append(np.arange(1, nodes + 1), 0) / nodes)
    parts = []
    for left in (roots[:-1] ** 2).tolist():
        parts += [_quadrature(left, per_node, 1.0), np.array([[1.0 - left, left, 0.0, 0.0, left]])]
    # A spot near the boundary feels it within moments, so the price's points crowd toward now.
    points = np.concatenate([*parts, _quadrature(1.0, for_price, 2.0)])
    places = np.sqrt((1.0 - points[:, _START] - points[:, _AHEAD]).clip(0.0))
    at_nodes, at_points = (chebyshev.chebvander(2.0 * each - 1.0, nodes) for each in (roots, places))
    return Scheme(points, np.ascontiguousarray(at_points @ np.linalg.inv(at_nodes)), per_node)


def _quadrature(left: float, count: int, power: float) -> Floats:
    places, weights = legendre.leggauss(count)
    places, weights = 0.5 * (places + 1.0), 0.5 * weights
    angles = 0.5 * np.pi * places**power
    edges = left * np.sin(0.5 * np.pi * np.append(0.0, weights.cumsum()) ** power) ** 2
    weights = weights * left * np.sin(2.0 * angles) * 0.5 * np.pi * power * places ** (power - 1.0)
    return np.column_stack(
        [np.full(count, 1.0 - left), left * np.sin(angles) ** 2, weights, edges[:-1], edges[1:]]
    )


@kernel
def exercise_premiums(
    points: Floats, interpolation: Floats, per_node: int, flows: Floats, puts: Floats
) -> Floats:
    """What early exercise adds to each column of `puts`, and to its delta and gamma. No lane affects another."""
    count, nodes = puts.shape[1], interpolation.shape[1] - 1
    result, rows = np.empty((5, count)), zeros(2, 5)
    block, answers = rows[0], rows[1]
    tables, system, work = zeros(7, points.shape[0]), zeros(nodes, nodes + 1), zeros(2, nodes + 1)
    depths, squares = work[0], work[1]
    for first in range(0, count, WIDTH):
        longest = 0.0
        for lane in range(WIDTH):
            for row in range(5):
                block[row, lane] = puts[row, min(first + lane, count - 1)]
            longest = max(longest, block[TENOR, lane])
        knots = 1
        while knots < flows.shape[0] and flows[knots, TIME] < longest:
            knots += 1
        _tabulate(points, flows[:knots], block, tables)
        _first_guess(per_node, block, tables, depths)
        is_open = _solve(interpolation, per_node, block, tables, depths, squares, system)
        _value(interpolation, nodes * (per_node + 1), block, tables, depths, squares, answers)
        store(answers, PREMIUM, if_above(is_open, 0.5, np.nan, load(answers, PREMIUM)))
        for lane in range(min(WIDTH, count - first)):
            for row in range(5):
                result[row, first + lane] = answers[row, lane]
    return result


@kernel
def _tabulate(points: Floats, flows: Floats, block: Floats, tables: Floats) -> None:
    """All that does not depend on the boundary. A point takes the mean rate and yield of its cell."""
    tenor, vol = load(block, TENOR), load(block, VOL)
    total_vol = vol * square_root(tenor)
    inverse_total, inverse_tenor = 1.0 / total_vol, 1.0 / tenor
    for j in range(points.shape[0]):
        start, ahead = points[j, _START], points[j, _AHEAD]
        rate, lost = tenor * 0.0 + flows[0, RATE], tenor * 0.0 + flows[0, YIELD]
        rate_sum, lost_sum = rate * ahead, lost * ahead
        per_cell = 1.0 / (points[j, _CELL_END] - points[j, _CELL_START])
        for knot in range(1, flows.shape[0]):
            wait = flows[knot, TIME] * inverse_tenor - start
            share = between((points[j, _CELL_END] - wait) * per_cell, 0.0, 1.0)
            share = if_above(tenor, flows[knot, TIME], share, 0.0)
            since = between(ahead - wait, 0.0, ahead)
            rate, lost = rate + share * flows[knot, RATE], lost + share * flows[knot, YIELD]
            rate_sum, lost_sum = rate_sum + since * flows[knot, RATE], lost_sum + since * flows[knot, YIELD]
        root = math.sqrt(ahead)
        deviation, inverse = total_vol * root, inverse_total * (1.0 / root)
        drift, discount = (rate_sum - lost_sum) * tenor, exponential(0.0 - lost_sum * tenor)
        weight = discount * tenor * points[j, _WEIGHT]
        store(tables[_DEVIATION], j, deviation)
        store(tables[_INVERSE], j, inverse)
        store(tables[_SHIFT], j, drift * inverse + 0.5 * deviation)
        store(tables[_DRIFT], j, drift)
        # The point at the expiry has no weight. It keeps the mean rate, for the first guess, and Q itself.
        store(tables[_EARNED], j, weight * rate if points[j, _WEIGHT] else rate_sum * tenor)
        store(tables[_LOST], j, weight * lost if points[j, _WEIGHT] else discount)


@kernel
def _first_guess(per_node: int, block: Floats, tables: Floats, depths: Floats) -> None:
    """The boundary's form near the expiry, levelling off at that of the perpetual put."""
    nodes, ceiling = depths.shape[0] - 1, load(block, CEILING)
    store(depths, nodes, logarithm(ceiling / load(block, LAST_LEVEL)))
    for node in range(nodes):
        j = node * (per_node + 1) + per_node
        deviation, drift = load(tables[_DEVIATION], j), load(tables[_DRIFT], j)
        earned, variance = between(load(tables[_EARNED], j), 1e-14, np.inf), deviation * deviation
        slope = drift - 0.5 * variance
        power = (slope + square_root(slope * slope + 2.0 * earned * variance)) / variance
        perpetual = logarithm(1.0 + 1.0 / between(power, 1e-14, np.inf))
        level = logarithm(between(earned / between(earned - drift, 1e-300, np.inf), 0.0, 1.0))
        # What a put that is exercised a deviation below the strike earns, in deviations.
        gain = (between(drift, 0.0, np.inf) + earned * deviation) * load(tables[_INVERSE], j)
        steep = square_root(logarithm(2.0 + 0.04 / between(gain * gain, 1e-60, np.inf))) * deviation
        early = between(steep + level, 0.64 * deviation, np.inf) + 0.25 * variance
        room = between(perpetual + level, 1e-12, np.inf)
        offset = between(logarithm(ceiling) - level, 0.0, np.inf)
        store(depths, node, offset + early * room / square_root(early * early + room * room + early * room))


@kernel
def _depth_at(weights: Floats, squares: Floats) -> Any:
    total = load(squares, 0) * weights[0]
    for node in range(1, weights.size):
        total += load(squares, node) * weights[node]
    return square_root(if_above(total, 1e-200, total, 1e-200))


@kernel
def _square(depths: Floats, squares: Floats) -> None:
    for node in range(depths.shape[0]):
        store(squares, node, load(depths, node) * load(depths, node))


@kernel
def _solve(
    interpolation: Floats,
    per_node: int,
    block: Floats,
    tables: Floats,
    depths: Floats,
    squares: Floats,
    system: Floats,
) -> Any:
    """Move `depths` to the solution. Returns 1 in the lanes that did not reach it."""
    nodes = system.shape[0]
    is_open = load(block, VOL) * 0.0 + 1.0
    for _ in range(_MOST_STEPS):
        _square(depths, squares)
        for node in range(nodes):
            _linearise(interpolation, per_node, node, block, tables, depths, squares, system[node])
        _eliminate(system)
        moved = is_open * 0.0
        for node in range(nodes):
            depth, step = load(depths, node), load(system[node], nodes)
            moved += step * step
            store(
                depths, node, if_above(is_open, 0.5, between(depth - step, 0.4 * depth, 2.0 * depth), depth)
            )
        is_open = if_above(_LAST_STEP**2 * load(squares, nodes - 1), moved, 0.0, is_open)
        if sum_of(is_open) == 0.0:
            break
    _square(depths, squares)
    return is_open


@kernel
def _linearise(
    interpolation: Floats,
    per_node: int,
    node: int,
    block: Floats,
    tables: Floats,
    depths: Floats,
    squares: Floats,
    row: Floats,
) -> None:
    """One node's equation as ln(positive terms ÷ negative terms): its derivative by each depth, then its value.

    The terms are tails of the normal distribution, so the logarithm is much the straighter.
    """
    nodes, first = depths.shape[0] - 1, node * (per_node + 1)
    depth, per_ceiling, last = load(depths, node), 1.0 / load(block, CEILING), first + per_node
    inverse, discount = load(tables[_INVERSE], last), load(tables[_LOST], last)
    below, density = normal(load(tables[_SHIFT], last) - (depth + logarithm(per_ceiling)) * inverse)
    positive, negative = discount * below + 1e-280, depth * 0.0 + 1e-280
    positive_slope, negative_slope = 0.0 - discount * density * inverse, depth * 0.0
    by_point = tables[_BY_POINT]
    for k in range(per_node):
        j = first + k
        later, inverse = _depth_at(interpolation[j], squares), load(tables[_INVERSE], j)
        d = (later - depth) * inverse + load(tables[_SHIFT], j)
        below, density = normal(d)
        density *= inverse
        lost = load(tables[_LOST], j)
        earned = load(tables[_EARNED], j) * per_ceiling * exponential(later) * density
        paid, saved = if_above(lost, 0.0, lost, 0.0), if_above(lost, 0.0, 0.0, 0.0 - lost)
        turn = density * (1.0 - d * inverse)
        positive += paid * (below + density)
        negative += saved * (below + density) + earned
        up, down = paid * turn, saved * turn - earned * d * inverse
        positive_slope, negative_slope = positive_slope - up, negative_slope - down
        per_depth = if_above(later, 1e-90, 1.0 / later, 0.0)
        store(by_point, 2 * k, up * per_depth)
        store(by_point, 2 * k + 1, (down + earned) * per_depth)
    per_positive, per_negative = 1.0 / positive, 1.0 / negative
    for k in range(per_node):
        store(by_point, k, load(by_point, 2 * k) * per_positive - load(by_point, 2 * k + 1) * per_negative)
    for other in range(nodes):
        total = depth * 0.0
        for k in range(per_node):
            total += load(by_point, k) * interpolation[first + k, other]
        store(row, other, total * load(depths, other))
    store(row, node, load(row, node) + positive_slope * per_positive - negative_slope * per_negative)
    store(row, nodes, logarithm(positive * per_negative))


@kernel
def _eliminate(system: Floats) -> None:
    """Solve in place, into the last column. A node depends mostly on those nearer the expiry, so no pivot is small."""
    nodes = system.shape[0]
    for pivot in range(nodes):
        row, inverse = system[pivot], 1.0 / load(system[pivot], pivot)
        for column in range(pivot + 1, nodes + 1):
            store(row, column, load(row, column) * inverse)
        for other in range(nodes):
            if other != pivot:
                target, factor = system[other], load(system[other], pivot)
                for column in range(pivot + 1, nodes + 1):
                    store(target, column, load(target, column) - factor * load(row, column))


@kernel
def _value(
    interpolation: Floats,
    first: int,
    block: Floats,
    tables: Floats,
    depths: Floats,
    squares: Floats,
    answers: Floats,
) -> None:
    """The premium is what exercise earns less what it loses, over the time spent under the boundary."""
    spot, ceiling, today = load(block, SPOT), load(block, CEILING), load(depths, depths.shape[0] - 2)
    boundary, height, last = ceiling * exponential(0.0 - today), logarithm(spot / ceiling), first - 1
    deviation, discount = load(tables[_DEVIATION], last), load(tables[_LOST], last)
    d = load(tables[_SHIFT], last) + (logarithm(ceiling) - today) * load(tables[_INVERSE], last)
    at_boundary = exponential(0.0 - load(tables[_DRIFT], last)) * normal(deviation - d)[0]
    at_boundary = discount * (at_boundary - boundary * normal(0.0 - d)[0])
    nearest = _NEAREST * between(deviation, 0.0, today) - today
    premium = delta = gamma = spot * 0.0
    for j in range(first, interpolation.shape[0]):
        later, inverse = _depth_at(interpolation[j], squares), load(tables[_INVERSE], j)
        deviation, shift = load(tables[_DEVIATION], j), load(tables[_SHIFT], j)
        earned, lost = load(tables[_EARNED], j), load(tables[_LOST], j)
        on_strike = earned * exponential(0.0 - load(tables[_DRIFT], j))
        d = (later - today) * inverse + shift
        at_boundary += on_strike * normal(deviation - d)[0] - lost * boundary * normal(0.0 - d)[0]
        d = (height + later) * inverse + shift
        above, density = normal(0.0 - d)
        premium += on_strike * normal(deviation - d)[0] - lost * spot * above
        gain = (earned * exponential(later) / ceiling - lost) * inverse
        delta -= lost * above + gain * density
        d = (if_above(height, nearest, height, nearest) + later) * inverse + shift
        gamma += exponential(-0.5 * d * d) * inverse * (lost + gain * d)
    store(answers, PREMIUM, premium)
    store(answers, DELTA, delta)
    store(answers, GAMMA, gamma / (spot * math.sqrt(2.0 * math.pi)))
    store(answers, BOUNDARY, boundary)
    store(answers, MISMATCH, at_boundary - (1.0 - boundary))


@kernel
def best_exercise(
    forwards: Floats, discounts: Floats, rows: Indices, strikes: Floats, signs: Floats
) -> Floats:
    """Each option's value with no volatility: its best payoff over the times in its row of the two tables."""
    result = np.zeros(rows.size)
    for i in range(rows.size):
        best = 0.0
        for j in range(forwards.shape[1]):
            best = max(best, discounts[rows[i], j] * (signs[i] * (forwards[rows[i], j] - strikes[i])))
        result[i] = best
    return result
