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
from smilecraft.numerics.compiling import kernel
from smilecraft.numerics.lanes import WIDTH, aligned, if_above, less_product, load, store
from smilecraft.numerics.splines import cell_of
from smilecraft.numerics.tridiagonal import factorise, solve

# A row of zero YEARS is a cash dividend, and DROP its size over the level just before it. LEVEL and
# DISCOUNT each start two columns: at the end of the step's first stage, and of its second.
YEARS, DROP, DRIFT, LEVEL, DISCOUNT, SCHEDULE_COLUMNS = 0, 1, 2, 3, 5, 7

# How the holder may exercise: only at expiry; on one interval that touches the grid's lowest or
# highest node (Brennan-Schwartz, exact in one pass); or anywhere (policy iteration).
AT_EXPIRY, AT_LOW_SPOTS, AT_HIGH_SPOTS, ANYWHERE = 0, 1, 2, 3

# Keeps values far out of the money from decaying into subnormal numbers, which are very slow.
_TINY = 1e-200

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
            store(result, j, payoff_at(payoff, nodes[j] * level) * discount + _TINY)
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
def assemble(weights: Floats, variances: Floats, scale: Any, step: Floats, bands: Floats) -> None:
    """Fill `bands` with the matrix of both stages, for a local variance of `scale * variances`."""
    half = 0.5 * FIRST_STAGE * step[YEARS]
    lower, main, upper = bands[0], bands[1], bands[2]
    drift = -half * step[DRIFT]
    for j in range(variances.size):
        spread = scale * (-half * variances[j])
        before = spread * weights[0, j] + drift * weights[2, j]
        after = spread * weights[1, j] + drift * weights[3, j]
        store(lower, j, before)
        store(upper, j, after)
        store(main, j, 1.0 - before - after)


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
    nodes: Floats, bands: Floats, factors: Floats, step: Floats, line: Floats, values: Floats, stage: Floats
) -> None:
    """One step, never falling below the straight `line` (intercept, slope) near the last node.

    The right-hand sides are built inside the elimination sweeps, so each array is walked once a sweep.
    """
    last = nodes.size - 1
    lower, inverse, upper = factors[0], factors[1], factors[2]
    band_before, band_after = bands[0], bands[2]
    before = here = carried = load(values, 0)
    for j in range(last + 1):
        after = load(values, min(j + 1, last))
        explicit = here - load(band_before, j) * (before - here) - load(band_after, j) * (after - here)
        carried = less_product(explicit * load(inverse, j), load(lower, j), carried)
        store(stage, j, carried)
        before, here = here, after
    intercept, slope = load(line, 0) * step[DISCOUNT], load(line, 1) * (step[DISCOUNT] * step[LEVEL])
    for j in range(last, -1, -1):
        held, exercised = load(stage, j) - load(upper, j) * carried, intercept + slope * nodes[j]
        carried = if_above(held, exercised, held, exercised)
        store(values, j, carried * STAGE_WEIGHT + load(values, j) * (1.0 - STAGE_WEIGHT))
    for j in range(last + 1):
        carried = less_product(load(values, j) * load(inverse, j), load(lower, j), carried)
        store(values, j, carried)
    intercept = load(line, 0) * step[DISCOUNT + 1]
    slope = load(line, 1) * (step[DISCOUNT + 1] * step[LEVEL + 1])
    for j in range(last, -1, -1):
        held, exercised = load(values, j) - load(upper, j) * carried, intercept + slope * nodes[j]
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
    shared, own = (
        np.empty((2, 3, nodes.size)),
        aligned(6 * nodes.size * WIDTH).reshape((2, 3, nodes.size, WIDTH)),
    )
    stage, variance = aligned(nodes.size * WIDTH).reshape((nodes.size, WIDTH)), np.empty(nodes.size)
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
        if scales.shape[0] == 0:
            _prepare(weights, variance, 1.0, step, shared)
        for block in range(values.shape[0]):
            if scales.shape[0] == 0:
                _step_at_edge(ordered, shared[0], shared[1], step, lines[block], values[block], stage)
            else:
                _prepare(weights, variance, load(scales, block), step, own)
                _step_at_edge(ordered, own[0], own[1], step, lines[block], values[block], stage)
    if mirrored:
        for block in range(values.shape[0]):
            _reverse(values[block])


@kernel
def _prepare(weights: Floats, variances: Floats, scale: Any, step: Floats, matrices: Floats) -> None:
    assemble(weights, variances, scale, step, matrices[0])
    assemble(weights, variances, scale, step, matrices[1])
    factorise(matrices[1])


@kernel
def _roll_back_anywhere(
    nodes: Floats, schedule: Floats, variances: Floats, scales: Floats, payoffs: Floats, values: Floats
) -> None:
    last = nodes.size - 1
    weights = difference_weights(nodes)
    bands, work = np.empty((3, nodes.size, WIDTH)), np.empty((3, nodes.size, WIDTH))
    known, floor = np.empty((nodes.size, WIDTH)), np.empty((nodes.size, WIDTH))
    stage = np.empty((nodes.size, WIDTH))
    if scales.shape[0] == 0:
        scales = np.ones((values.shape[0], WIDTH))
    for block in range(values.shape[0]):
        value, lower, upper = values[block], bands[0], bands[2]
        exercised = np.zeros((nodes.size, WIDTH))
        for index in range(schedule.shape[0]):
            step = schedule[index]
            if step[YEARS] == 0.0:
                _cross_ex_date(nodes, step, payoffs[block], ANYWHERE, value)
                continue
            assemble(weights, variances[min(index, variances.shape[0] - 1)], load(scales, block), step, bands)
            for part in range(2):
                for j in range(last + 1):
                    here = load(value, j)
                    if part == 0:
                        before, after = load(value, max(j - 1, 0)), load(value, min(j + 1, last))
                        store(
                            known,
                            j,
                            here - load(lower, j) * (before - here) - load(upper, j) * (after - here),
                        )
                    else:
                        store(known, j, load(stage, j) * STAGE_WEIGHT + here * (1.0 - STAGE_WEIGHT))
                    store(
                        floor,
                        j,
                        payoff_at(payoffs[block], nodes[j] * step[LEVEL + part]) * step[DISCOUNT + part],
                    )
                _iterate_policy(bands, known, floor, exercised, stage if part == 0 else value, work)


@kernel
def _iterate_policy(
    bands: Floats, known: Floats, floor: Floats, exercised: Floats, result: Floats, work: Floats
) -> None:
    """Solve min(bands·V − known, V − floor) = 0, starting from and updating the 0/1 mask `exercised`."""
    last = known.shape[0] - 1
    lower, main, upper = bands[0], bands[1], bands[2]
    changes = np.empty((1, WIDTH))
    for _ in range(last + 2):
        for j in range(last + 1):
            mask = load(exercised, j)
            store(work[0], j, if_above(mask, 0.5, 0.0, load(lower, j)))
            store(work[1], j, if_above(mask, 0.5, 1.0, load(main, j)))
            store(work[2], j, if_above(mask, 0.5, 0.0, load(upper, j)))
            store(result, j, if_above(mask, 0.5, load(floor, j), load(known, j)))
        factorise(work)
        solve(work, result)
        changed = load(exercised, 0) * 0.0
        for j in range(last + 1):
            here, mask = load(result, j), load(exercised, j)
            neighbours = load(lower, j) * load(result, max(j - 1, 0)) + load(upper, j) * load(
                result, min(j + 1, last)
            )
            held = (load(known, j) - neighbours) / load(main, j)
            # Ties are left as they are: rounding alone must not flip a node back and forth.
            margin = if_above(here, 0.0, here, 0.0 - here) * 1e-13 + 1e-100
            gain = load(floor, j) - held
            update = if_above(gain, margin, 1.0, if_above(0.0 - gain, margin, 0.0, mask))
            changed += (update - mask) * (update - mask)
            store(exercised, j, update)
        store(changes, 0, changed)
        if changes.sum() == 0.0:
            return
