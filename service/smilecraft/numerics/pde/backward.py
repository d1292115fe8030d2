"""The backward equation, for blocks of options that share an expiry and a grid.

The state x is the spot over a moving level (the forward), and values are discounted to the valuation
time, so V_t + ½σ²x²V_xx + drift·x·V_x = 0 with no drift but a rate bump's. Time steps are TR-BDF2:
second order, one matrix for both stages, and none of Crank-Nicolson's ringing in gamma.

A schedule has one row a step, from expiry back to the valuation time, with the columns below. A
payoff is a column `intercept, slope, kink, weight, kink, weight, ...`, which pays
intercept + slope·S + Σ weight·max(S − kink, 0).
"""

import math
from typing import Any

import numpy as np

from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.compiler.lanes import (
    TINY,
    WIDTH,
    aligned,
    if_above,
    less_product,
    load,
    store,
    zeros,
)
from smilecraft.numerics.maths.splines import cell_of
from smilecraft.numerics.maths.tridiagonal import explicit_half, solve_above_floor

# A row of zero YEARS is a cash dividend, and DROP its size over the level just before it. LEVEL and
# DISCOUNT each start two columns: at the end of the step's first stage, and of its second.
YEARS, DROP, DRIFT, LEVEL, DISCOUNT, SCHEDULE_COLUMNS = 0, 1, 2, 3, 5, 7

# How the holder may exercise: only at expiry; on one interval that touches the grid's lowest or
# highest node (Brennan-Schwartz, exact in one pass); or anywhere (policy iteration).
AT_EXPIRY, AT_LOW_SPOTS, AT_HIGH_SPOTS, ANYWHERE = 0, 1, 2, 3

# Blocks that are rolled back together share each factorisation; more than this spill out of the cache.
_COLUMNS_AT_ONCE = 8 * WIDTH

# The share of a step that the trapezoidal stage covers; this value makes the two matrices equal.
FIRST_STAGE = 2.0 - math.sqrt(2.0)
STAGE_WEIGHT = 1.0 / (FIRST_STAGE * (2.0 - FIRST_STAGE))


@kernel
def terminal_values(nodes: Floats, level: float, discount: float, payoffs: Floats) -> Floats:
    """Blocks of discounted payoffs. Kinks are averaged over their cell, which keeps second order."""
    values = aligned(payoffs.shape[0] * nodes.size * WIDTH).reshape((payoffs.shape[0], nodes.size, WIDTH))
    for block in range(payoffs.shape[0]):
        payoff, result = payoffs[block], values[block]
        for j in range(nodes.size):
            store(result, j, payoff_at(payoff, nodes[j] * level) * discount + TINY)
        for row in range(2, payoff.shape[0], 2):
            for lane in range(WIDTH):
                kink = payoff[row, lane] / level
                j = cell_of(nodes, kink)
                if kink - nodes[j] > nodes[j + 1] - kink:
                    j += 1
                if 1 < j < nodes.size - 1:
                    width = 0.5 * (nodes[j + 1] - nodes[j - 1])
                    overlap = max(0.5 * width - abs(kink - nodes[j]), 0.0)
                    result[j, lane] += discount * level * payoff[row + 1, lane] * overlap**2 / (2.0 * width)
    return values


@kernel
def payoff_at(payoff: Floats, spot: float) -> Any:
    value = load(payoff, 0) + load(payoff, 1) * spot
    for row in range(2, payoff.shape[0], 2):
        value += load(payoff, row + 1) * if_above(spot, load(payoff, row), spot - load(payoff, row), 0.0)
    return value


@kernel
def difference_weights(nodes: Floats) -> Floats:
    """Rows: each node's weight on the one before and after it, in ½x²V_xx and then in x·V_x."""
    weights = np.zeros((4, nodes.size))
    for j in range(1, nodes.size - 1):
        left, right = nodes[j] - nodes[j - 1], nodes[j + 1] - nodes[j]
        weights[0, j] = nodes[j] * nodes[j] / (left * (left + right))
        weights[1, j] = nodes[j] * nodes[j] / (right * (left + right))
        weights[2, j] = -nodes[j] * right / (left * (left + right))
        weights[3, j] = nodes[j] * left / (right * (left + right))
    return weights


@kernel
def _couple(weights: Floats, variances: Floats, step: Floats, couplings: Floats) -> None:
    """Scale `difference_weights` to the matrix of both stages of a step."""
    half = 0.5 * FIRST_STAGE * step[YEARS]
    for side in range(2):
        for j in range(variances.size):
            couplings[side, j] = -half * variances[j] * weights[side, j]
            couplings[2 + side, j] = -half * step[DRIFT] * weights[2 + side, j]


@kernel
def _neighbours(couplings: Floats, scale: Any, j: int) -> tuple[Any, Any]:
    """Row j's entries before and after the diagonal, with σ² times `scale`. The row sums to 1."""
    return scale * couplings[0, j] + couplings[2, j], scale * couplings[1, j] + couplings[3, j]


@kernel
def pay_dividend(nodes: Floats, drop: float, values: Floats) -> None:
    """Step back over an ex-date: cubic interpolation at the spot less the dividend."""
    after = values.copy()
    for j in range(nodes.size):
        point = (nodes[j] - drop) / (1.0 - drop)
        cell = cell_of(nodes, point)
        first, count = (cell - 1, 4) if 1 < cell < nodes.size - 2 else (cell, 2)
        value = load(after, 0) * 0.0
        for a in range(first, first + count):
            weight = 1.0
            for b in range(first, first + count):
                if a != b:
                    weight *= (point - nodes[b]) / (nodes[a] - nodes[b])
            value += load(after, a) * weight
        store(values, j, value)


@kernel
def _step_at_edge(
    nodes: Floats,
    couplings: Floats,
    scale: Any,
    inverses: Floats,
    is_factorised: bool,
    step: Floats,
    line: Floats,
    values: Floats,
    stage: Floats,
) -> None:
    """One step, never falling below the straight `line` (intercept, slope) near the last node.

    Only the matrix's inverse pivots are kept. With a vol in each lane, reading its bands from memory takes
    longer than making them again from `couplings`.
    """
    last = nodes.size - 1
    carried, upper = load(values, 0), scale * 0.0
    for j in range(last + 1):
        before, after = _neighbours(couplings, scale, j)
        if not is_factorised:
            store(inverses, j, 1.0 / less_product(1.0 - before - after, before, upper))
        inverse = load(inverses, j)
        carried, upper = less_product(load(values, j) * inverse, before * inverse, carried), after * inverse
        store(stage, j, carried)
    intercept, slope = load(line, 0) * step[DISCOUNT], load(line, 1) * (step[DISCOUNT] * step[LEVEL])
    for j in range(last, -1, -1):
        # The trapezoidal stage is twice an implicit half-stage, less where it began.
        began, upper = load(values, j), _neighbours(couplings, scale, j)[1] * load(inverses, j)
        held, exercised = (
            less_product(load(stage, j), upper, carried),
            (intercept + slope * nodes[j] + began) * 0.5,
        )
        carried = if_above(held, exercised, held, exercised)
        store(values, j, carried * (2.0 * STAGE_WEIGHT) + began * (1.0 - 2.0 * STAGE_WEIGHT))
    for j in range(last + 1):
        inverse = load(inverses, j)
        carried = less_product(
            load(values, j) * inverse, _neighbours(couplings, scale, j)[0] * inverse, carried
        )
        store(values, j, carried)
    intercept = load(line, 0) * step[DISCOUNT + 1]
    slope = load(line, 1) * (step[DISCOUNT + 1] * step[LEVEL + 1])
    for j in range(last, -1, -1):
        upper = _neighbours(couplings, scale, j)[1] * load(inverses, j)
        held, exercised = less_product(load(values, j), upper, carried), intercept + slope * nodes[j]
        carried = if_above(held, exercised, held, exercised)
        store(values, j, carried)


@kernel
def _exercise_lines(payoffs: Floats, exercise: int) -> Floats:
    """Each payoff's straight piece at the edge where it is exercised."""
    lines = payoffs[:, :2].copy()
    if exercise == AT_EXPIRY:
        lines[:, 0], lines[:, 1] = -1e200, 0.0
    if exercise == AT_HIGH_SPOTS:
        for row in range(2, payoffs.shape[1], 2):
            lines[:, 0] -= payoffs[:, row] * payoffs[:, row + 1]
            lines[:, 1] += payoffs[:, row + 1]
    return lines


@kernel
def _reverse(values: Floats) -> None:
    last = values.shape[0] - 1
    for j in range((last + 1) // 2):
        low, high = load(values, j), load(values, last - j)
        store(values, j, high)
        store(values, last - j, low)


@kernel
def _cross_ex_date(nodes: Floats, step: Floats, payoff: Floats, exercise: int, values: Floats) -> None:
    pay_dividend(nodes, step[DROP], values)
    if exercise != AT_EXPIRY:
        for j in range(nodes.size):
            exercised = payoff_at(payoff, nodes[j] * step[LEVEL + 1]) * step[DISCOUNT + 1]
            store(values, j, if_above(load(values, j), exercised, load(values, j), exercised))


@kernel
def roll_back(
    nodes: Floats,
    schedule: Floats,
    variances: Floats,
    scales: Floats,
    payoffs: Floats,
    exercise: int,
    values: Floats,
) -> None:
    """Carry blocks of `terminal_values` back to the valuation time, in place.

    `variances` has a row of σ² for each step, or one for all. `scales` is empty, or has a row for
    each block that multiplies σ² lane by lane: options that each have their own volatility.
    """
    if exercise == ANYWHERE:
        _roll_back_anywhere(nodes, schedule, variances, scales, payoffs, values)
        return
    # Back-substitution must start inside the exercise region, so puts are solved on a reversed grid.
    mirrored = exercise == AT_LOW_SPOTS
    ordered = nodes[::-1].copy() if mirrored else nodes
    weights = difference_weights(ordered)
    lines = _exercise_lines(payoffs, exercise)
    couplings, variance, shared_inverses = np.empty_like(weights), np.empty(nodes.size), np.empty(nodes.size)
    work = zeros(2, nodes.size)
    stage, own_inverses = work[0], work[1]
    if mirrored:
        for block in range(values.shape[0]):
            _reverse(values[block])
    for index in range(schedule.shape[0]):
        step = schedule[index]
        if step[YEARS] == 0.0:
            for block in range(values.shape[0]):
                if mirrored:
                    _reverse(values[block])
                _cross_ex_date(nodes, step, payoffs[block], exercise, values[block])
                if mirrored:
                    _reverse(values[block])
            continue
        row = variances[min(index, variances.shape[0] - 1)]
        for j in range(nodes.size):
            variance[j] = row[nodes.size - 1 - j] if mirrored else row[j]
        _couple(weights, variance, step, couplings)
        for block in range(values.shape[0]):
            line, value = lines[block], values[block]
            if scales.shape[0] == 0:
                _step_at_edge(ordered, couplings, 1.0, shared_inverses, block > 0, step, line, value, stage)
            else:
                _step_at_edge(
                    ordered, couplings, load(scales, block), own_inverses, False, step, line, value, stage
                )
    if mirrored:
        for block in range(values.shape[0]):
            _reverse(values[block])


@kernel
def values_at_spot(
    nodes: Floats,
    centre: int,
    schedule: Floats,
    variances: Floats,
    vols: Floats,
    payoffs: Floats,
    exercise: int,
    level: float,
    discount: float,
) -> Floats:
    """Rows: the value of each payoff column at node `centre`, and its first and second derivative by x.

    `vols` is empty, or multiplies σ for each column. `level` and `discount` are the expiry's.
    """
    count = payoffs.shape[1]
    result, down, up = (
        np.empty((3, count)),
        nodes[centre] - nodes[centre - 1],
        nodes[centre + 1] - nodes[centre],
    )
    for first in range(0, count, _COLUMNS_AT_ONCE):
        size = min(_COLUMNS_AT_ONCE, count - first)
        blocks = np.empty(((size + WIDTH - 1) // WIDTH, payoffs.shape[0], WIDTH))
        scales = np.empty((blocks.shape[0] if vols.size else 0, WIDTH))
        for place in range(blocks.shape[0] * WIDTH):
            # Spare lanes repeat the last column.
            column = first + min(place, size - 1)
            for row in range(payoffs.shape[0]):
                blocks[place // WIDTH, row, place % WIDTH] = payoffs[row, column]
            if vols.size:
                scales[place // WIDTH, place % WIDTH] = vols[column] ** 2
        values = terminal_values(nodes, level, discount, blocks)
        roll_back(nodes, schedule, variances, scales, blocks, exercise, values)
        for place in range(size):
            value = values[place // WIDTH, :, place % WIDTH]
            falling, rising = (
                (value[centre] - value[centre - 1]) / down,
                (value[centre + 1] - value[centre]) / up,
            )
            result[0, first + place] = value[centre]
            result[1, first + place] = (falling * up + rising * down) / (down + up)
            result[2, first + place] = 2.0 * (rising - falling) / (down + up)
    return result


@kernel
def settle_exercised(payoffs: Floats, delivered: float, spot: float, table: Floats) -> None:
    """An option that is exercised now is its payoff at the `delivered` level: it has that slope and no other Greek.

    `table` has rows of prices, deltas and four more Greeks.
    """
    for i in range(payoffs.shape[1]):
        paid, slope = payoffs[0, i] + payoffs[1, i] * delivered, payoffs[1, i]
        for row in range(2, payoffs.shape[0], 2):
            if delivered > payoffs[row, i]:
                paid += payoffs[row + 1, i] * (delivered - payoffs[row, i])
                slope += payoffs[row + 1, i]
        if table[0, i] <= paid + 1e-13 * (delivered + abs(paid)) and abs(paid) > 1e-13 * delivered:
            table[0, i], table[1, i] = paid, slope * (delivered / spot)
            for row in range(2, 6):
                table[row, i] = 0.0


@kernel
def _roll_back_anywhere(
    nodes: Floats, schedule: Floats, variances: Floats, scales: Floats, payoffs: Floats, values: Floats
) -> None:
    weights, couplings = difference_weights(nodes), np.empty((4, nodes.size))
    bands, work = zeros(3, nodes.size), zeros(3, nodes.size)
    if scales.shape[0] == 0:
        scales = np.ones((values.shape[0], WIDTH))
    for block in range(values.shape[0]):
        value, payoff, state = values[block], payoffs[block], zeros(3, nodes.size)
        stage, floor, exercised = state[0], state[1], state[2]
        for index in range(schedule.shape[0]):
            step = schedule[index]
            if step[YEARS] == 0.0:
                _cross_ex_date(nodes, step, payoff, ANYWHERE, value)
                continue
            _couple(weights, variances[min(index, variances.shape[0] - 1)], step, couplings)
            for j in range(nodes.size):
                before, after = _neighbours(couplings, load(scales, block), j)
                store(bands[0], j, before)
                store(bands[1], j, 1.0 - before - after)
                store(bands[2], j, after)
                store(floor, j, payoff_at(payoff, nodes[j] * step[LEVEL]) * step[DISCOUNT])
            explicit_half(bands, value, stage)
            solve_above_floor(bands, floor, exercised, stage, work)
            for j in range(nodes.size):
                store(value, j, load(stage, j) * STAGE_WEIGHT + load(value, j) * (1.0 - STAGE_WEIGHT))
                store(floor, j, payoff_at(payoff, nodes[j] * step[LEVEL + 1]) * step[DISCOUNT + 1])
            solve_above_floor(bands, floor, exercised, value, work)
