"""The backward equation on a grid that is fixed in spot, for barriers and early exercise of any payoff.

Each lane moves the nodes next to its barrier, and to the peaks of an American payoff, onto them.
The value has a corner at each, and one between two nodes would cost a whole order of accuracy.

A block is the arrays named below, each `(nodes, WIDTH)`. A schedule has one row a step, from expiry
back to the valuation time; a row of zero years is a cash dividend. Time steps are TR-BDF2.
"""

from typing import Any

import numpy as np

from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.compiler.lanes import TINY, WIDTH, copy, less_product, load, store, zeros
from smilecraft.numerics.maths.splines import cell_of
from smilecraft.numerics.maths.tridiagonal import explicit_half, solve, solve_above_floor
from smilecraft.numerics.pde.backward import FIRST_STAGE, STAGE_WEIGHT

# ALIVE is 0 at and past a barrier, where the value stays at the rebate. FLOOR is what exercise pays.
# SPREAD and CARRY each start two arrays: a node's weight on the one below and the one above it,
# in ½S²V_SS and in S·V_S.
SPOTS, CORNER, ALIVE, FLOOR, TERMINAL, SPREAD, CARRY, BLOCK_ARRAYS = 0, 1, 2, 3, 4, 5, 7, 9
# The columns of a claim's terms. It is knocked out at or below LOW and at or above HIGH.
INTERCEPT, SLOPE, LOW, HIGH, REBATE, AMERICAN = 0, 1, 2, 3, 4, 5
YEARS, DIVIDEND, RATE, DRIFT = 0, 1, 2, 3

_NEVER_EXERCISED = -1e200


@kernel
def lay_out(nodes: Floats, terms: Floats, offsets: Indices, kinks: Floats, weights: Floats) -> Floats:
    """The block of up to `WIDTH` claims. Claim i owns the rising kinks from `offsets[i]` to `offsets[i + 1]`."""
    block, last = zeros(BLOCK_ARRAYS, nodes.size), nodes.size - 1
    spots, is_corner = np.empty(nodes.size), np.empty(nodes.size)
    for lane in range(WIDTH):
        claim = min(lane, terms.shape[0] - 1)
        term, first, end = terms[claim], offsets[claim], offsets[claim + 1]
        for j in range(last + 1):
            spots[j], is_corner[j] = nodes[j], 0.0
        # A barrier shortens its last cell: stretching it would make an error five times as large.
        taken = _pin(nodes, term[LOW], 0.97, 0, spots, is_corner)
        for k in range(first, end):
            if term[AMERICAN] and weights[k] < 0.0:
                taken = _pin(nodes, kinks[k], 0.5, taken, spots, is_corner)
        _pin(nodes, term[HIGH], 0.03, taken, spots, is_corner)
        k, corner, paid, slope = first, 0.0, term[INTERCEPT], term[SLOPE]
        for j in range(last + 1):
            while k < end and kinks[k] <= spots[j]:
                corner, paid, slope, k = (
                    kinks[k],
                    paid + slope * (kinks[k] - corner),
                    slope + weights[k],
                    k + 1,
                )
            payoff, alive = paid + slope * (spots[j] - corner), term[LOW] < spots[j] < term[HIGH]
            block[SPOTS, j, lane], block[CORNER, j, lane], block[ALIVE, j, lane] = (
                spots[j],
                is_corner[j],
                alive,
            )
            block[FLOOR, j, lane] = payoff if term[AMERICAN] else _NEVER_EXERCISED
            block[TERMINAL, j, lane] = (payoff if alive else term[REBATE]) + TINY
        # A kink is averaged over the cell of each node near it, which keeps the error smooth in the cell size.
        for k in range(first, end):
            cell = cell_of(spots, kinks[k])
            for j in range(max(cell, 2), min(cell + 2, last)):
                width = 0.5 * (spots[j + 1] - spots[j - 1])
                overlap = max(0.5 * width - abs(kinks[k] - spots[j]), 0.0)
                block[TERMINAL, j, lane] += block[ALIVE, j, lane] * weights[k] * overlap**2 / (2.0 * width)
    for j in range(1, last):
        spot = load(block[SPOTS], j)
        left, right = spot - load(block[SPOTS], j - 1), load(block[SPOTS], j + 1) - spot
        scale = load(block[ALIVE], j) * spot / (left * right * (left + right))
        store(block[SPREAD], j, scale * spot * right)
        store(block[SPREAD + 1], j, scale * spot * left)
        store(block[CARRY], j, 0.0 - scale * right * right)
        store(block[CARRY + 1], j, scale * left * left)
    # At the top the value is a straight line, which still drifts.
    top = load(block[SPOTS], last)
    store(block[CARRY], last, load(block[ALIVE], last) * top / (load(block[SPOTS], last - 1) - top))
    return block


@kernel
def _pin(nodes: Floats, level: float, divide: float, taken: int, spots: Floats, is_corner: Floats) -> int:
    """Move a node after `taken` onto `level`: its cell's upper one if it lies past the share `divide` of the cell.

    Returns the last node now taken.
    """
    if not nodes[1] <= level <= nodes[-1]:
        return taken
    nearest = cell_of(nodes, level)
    if level - nodes[nearest] > divide * (nodes[nearest + 1] - nodes[nearest]):
        nearest += 1
    j = max(nearest, taken + 1)
    # Peaks that crowd closer than the nodes make a smooth curve, which needs no corners.
    if j > nearest + 2 or j >= nodes.size:
        return taken
    spots[j], is_corner[j] = level, 1.0
    return j


@kernel
def stencil(block: Floats, lane: int, cell: int, point: float, weights: Floats) -> int:
    """Cubic interpolation at `point` that crosses no corner, searching from `cell`. Returns its first node.

    Fills the two rows of `weights`, for the value and its slope; spare columns are zero.
    """
    last = block.shape[1] - 1
    while cell > 0 and block[SPOTS, cell, lane] > point:
        cell -= 1
    while cell < last - 1 and block[SPOTS, cell + 1, lane] <= point:
        cell += 1
    low, high = cell, cell + 1
    # The cell that reaches zero is far wider than its neighbours, so it is read as a straight line.
    for _ in range(2 if cell > 0 else 0):
        if high - low < 3 and low > 1 and not block[CORNER, low, lane]:
            low -= 1
        if high - low < 3 and high < last and not block[CORNER, high, lane]:
            high += 1
    first = min(low, last - 3)
    for a in range(first, first + 4):
        value, slope = 1.0 if low <= a <= high else 0.0, 0.0
        for b in range(low, high + 1):
            if a != b:
                inverse = 1.0 / (block[SPOTS, a, lane] - block[SPOTS, b, lane])
                factor = (point - block[SPOTS, b, lane]) * inverse
                slope = slope * factor + value * inverse
                value *= factor
        weights[0, a - first], weights[1, a - first] = value, slope
    return first


@kernel
def read(block: Floats, values: Floats, points: Floats) -> Floats:
    """The value, delta and gamma of each lane at each point, as `(3, points, WIDTH)`."""
    result, weights = np.zeros((3, points.size, WIDTH)), np.empty((2, 4))
    first, inside = block.shape[1] // 2, np.empty(4, dtype=np.bool_)
    for i in range(points.size):
        for lane in range(WIDTH):
            first = stencil(block, lane, first, points[i], weights)
            for a in range(4):
                result[0, i, lane] += weights[0, a] * values[first + a, lane]
                result[1, i, lane] += weights[1, a] * values[first + a, lane]
                j = first + a
                inside[a] = block[SPREAD, j, lane] > 0.0 and not block[CORNER, j, lane]
                inside[a] = inside[a] and (weights[0, a] != 0.0 or weights[1, a] != 0.0)
            # The equation keeps the nodes' own second differences smooth, even beside the odd cell at a corner.
            for a in range(4):
                if inside[a]:
                    j = first + a
                    spot, here = block[SPOTS, j, lane], values[j, lane]
                    convexity = block[SPREAD, j, lane] * (values[j - 1, lane] - here)
                    convexity += block[SPREAD + 1, j, lane] * (values[j + 1, lane] - here)
                    for b in range(4):
                        if inside[b] and a != b:
                            other = block[SPOTS, first + b, lane]
                            convexity *= (points[i] - other) / (spot - other)
                    result[2, i, lane] += 2.0 * convexity / spot**2
    return result


@kernel
def _matrix_row(block: Floats, j: int, spread: float, drift: float, interest: float) -> tuple[Any, Any, Any]:
    """`spread`, `drift` and `interest` are σ², the drift and the rate, each times a stage's implicit years."""
    below = 0.0 - load(block[SPREAD], j) * spread - load(block[CARRY], j) * drift
    above = 0.0 - load(block[SPREAD + 1], j) * spread - load(block[CARRY + 1], j) * drift
    return below, load(block[ALIVE], j) * interest + 1.0 - below - above, above


@kernel
def assemble(block: Floats, step: Floats, variances: Floats, bands: Floats) -> None:
    """Fill `bands` with the matrix of both stages of a step."""
    half, lower, main, upper = 0.5 * FIRST_STAGE * step[YEARS], bands[0], bands[1], bands[2]
    for j in range(variances.size):
        below, middle, above = _matrix_row(
            block, j, half * variances[j], half * step[DRIFT], half * step[RATE]
        )
        store(lower, j, below)
        store(main, j, middle)
        store(upper, j, above)


@kernel
def _step_held(
    block: Floats, step: Floats, variances: Floats, factors: Floats, stage: Floats, values: Floats
) -> None:
    """One step with no early exercise. The matrix is made, factorised and first used in one sweep."""
    half, last = 0.5 * FIRST_STAGE * step[YEARS], variances.size - 1
    lower, inverses, upper = factors[0], factors[1], factors[2]
    carried = previous = load(values, 0) * 0.0
    for j in range(last + 1):
        below, middle, above = _matrix_row(
            block, j, half * variances[j], half * step[DRIFT], half * step[RATE]
        )
        inverse = 1.0 / less_product(middle, below, previous)
        previous, factor = above * inverse, below * inverse
        carried = less_product(load(values, j) * inverse, factor, carried)
        store(lower, j, factor)
        store(inverses, j, inverse)
        store(upper, j, previous)
        store(stage, j, carried)
    for j in range(last, -1, -1):
        # The trapezoidal stage is twice an implicit half-stage, less where it began.
        carried, began = less_product(load(stage, j), load(upper, j), carried), load(values, j)
        store(stage, j, carried * 2.0 - began)
        store(values, j, carried * (2.0 * STAGE_WEIGHT) + began * (1.0 - 2.0 * STAGE_WEIGHT))
    solve(factors, values)


@kernel
def roll_back(block: Floats, schedule: Floats, variances: Floats, american: bool, history: Floats) -> Floats:
    """The block's values at the valuation time. `variances` has a row of σ² for each step.

    `history` is empty, or takes the values before each step, after its first stage and after its second.
    """
    count, floor = block.shape[1], block[FLOOR]
    state, bands, work = zeros(3, count), zeros(3, count), zeros(3, count)
    values: Floats = state[0]
    stage, exercised = state[1], state[2]
    copy(block[TERMINAL], values)
    for index in range(schedule.shape[0]):
        step = schedule[index]
        if history.shape[0]:
            copy(values, history[index, 0])
        if step[YEARS] == 0.0:
            copy(values, stage)
            _pay_dividend(block, step[DIVIDEND], stage, values)
        elif american:
            assemble(block, step, variances[index], bands)
            explicit_half(bands, values, stage)
            solve_above_floor(bands, floor, exercised, stage, work)
            for j in range(count):
                store(values, j, load(stage, j) * STAGE_WEIGHT + load(values, j) * (1.0 - STAGE_WEIGHT))
            solve_above_floor(bands, floor, exercised, values, work)
        else:
            _step_held(block, step, variances[index], bands, stage, values)
        if history.shape[0]:
            copy(stage, history[index, 1])
            copy(values, history[index, 2])
    return values


@kernel
def _pay_dividend(block: Floats, amount: float, after: Floats, values: Floats) -> None:
    """Step back over an ex-date. A drop through a barrier reads the rebate that lies beyond it."""
    weights = np.empty((2, 4))
    for lane in range(WIDTH):
        first = 0
        for j in range(block.shape[1]):
            if block[ALIVE, j, lane]:
                first = stencil(block, lane, first, after_dividend(block, lane, j, amount), weights)
                held = 0.0
                for a in range(4):
                    held += weights[0, a] * after[first + a, lane]
                values[j, lane] = max(held, block[FLOOR, j, lane])


@kernel
def after_dividend(block: Floats, lane: int, j: int, amount: float) -> float:
    """Where node j drops to. A dividend is paid even past zero, where the value goes on in a straight line."""
    spot = float(block[SPOTS, j, lane] - amount)
    return spot if block[ALIVE, 0, lane] else max(spot, 0.0)
