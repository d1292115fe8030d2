"""Paths of the spot over its forward, `WIDTH` at a time, with a variance factor y and jumps.

The logarithm takes Euler steps, and y the quadratic-exponential steps of Andersen (2008). Each path is run
twice on one Brownian motion, the second time with each two steps as one, so that the bias can be extrapolated away.
"""

import math
from typing import Any

import numpy as np

from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.compiler.lanes import WIDTH, if_above, load, square_root, store, sum_of, zeros
from smilecraft.numerics.maths.special import between, exponential, logarithm, normal

# The columns of a step. It runs between the points FIRST and LAST of the Brownian motion, whose move times SCALE is
# a standard normal. Its row of deviations is read at ln(spot ÷ forward) ÷ (|that| + REACH), from −1 to 1.
FIRST, LAST, SCALE, REACH = range(4)
# After it, y has the mean 1 + KEPT·(y − 1) and the variance NOISE + NOISE_BY_Y·y. It expects JUMPS + JUMPS_BY_Y·y jumps.
KEPT, NOISE, NOISE_BY_Y, JUMPS, JUMPS_BY_Y = range(4, 9)
# It ends with a dividend of DROP times the forward, and is then OBSERVED or not. The control gains LOADING × its normal.
DROP, OBSERVED, LOADING, STEP_COLUMNS = range(9, 13)
# The first jumps take their times and sizes from this many of the last quasi-random coordinates.
JUMP_COORDINATES = 8

# In variance over squared mean, one of Andersen's laws fades into the other. A switch would make paths leap under a bump.
_FADE_FROM, _FADE_TO = 1.3, 1.7
_LEAST = 1e-30


@kernel
def _next_place(state: Indices, size: int) -> int:
    """A random place in the pool, from the high bits of Knuth's linear congruential generator."""
    state[0] = state[0] * 6364136223846793005 + 1442695040888963407
    return int((state[0] >> 33) & (size - 1))


@kernel
def _bridge(
    points: Indices, weights: Floats, quasi: Floats, pool: Floats, state: Indices, motions: Floats
) -> None:
    """Fill in each point between two known ones. The first take quasi-random normals, and the rest the pool's."""
    factors, size = motions.shape[0], pool.size - WIDTH
    for factor in range(factors):
        motion = motions[factor]
        for k in range(points.shape[0]):
            if k * factors + factor < quasi.shape[0] - JUMP_COORDINATES:
                shock = load(quasi, k * factors + factor)
            else:
                shock = load(pool[_next_place(state, size) :][:WIDTH].reshape(1, WIDTH), 0)
            mean = load(motion, points[k, 1]) * weights[k, 0] + load(motion, points[k, 2]) * weights[k, 1]
            store(motion, points[k, 0], mean + shock * weights[k, 2])


@kernel
def _next_factor(mean: Any, variance: Any, shock: Any) -> Any:
    """A draw that is never negative, and has that mean and variance."""
    ratio = between(variance / (mean * mean), _LEAST, 1.0 / _LEAST)
    twice = 2.0 / if_above(ratio, _FADE_TO, _FADE_TO, ratio)
    square = twice - 1.0 + square_root(twice * (twice - 1.0))
    root = square_root(square) + shock
    draw = mean * root * root / (1.0 + square)
    share = between((ratio - _FADE_FROM) * (1.0 / (_FADE_TO - _FADE_FROM)), 0.0, 1.0)
    if sum_of(share):
        positive = 2.0 / (ratio + 1.0)
        tail = logarithm(positive / (normal(0.0 - shock)[0] + _LEAST))
        draw = draw * (1.0 - share) + if_above(tail, 0.0, tail * mean / positive, 0.0) * share
    return draw


@kernel
def _jump_normal(quasi: Floats, pool: Floats, salt: int, lane: int, index: int) -> float:
    """A path's normals for its jumps, the same in both runs: a wait, a size, a wait and so on."""
    if index < JUMP_COORDINATES:
        return float(quasi[quasi.shape[0] - JUMP_COORDINATES + index, lane])
    mixed = (salt + index) * 6364136223846793005
    mixed = (mixed ^ (mixed >> 29)) * 6364136223846793005
    return float(pool[((mixed >> 33) & (pool.size - WIDTH - 1)) + lane])


@kernel
def _take_jumps(law: Floats, quasi: Floats, pool: Floats, salt: int, work: Floats) -> None:
    """The rows of `work` are the logarithms, the expected jumps left before the next, and the normals used so far."""
    for lane in range(WIDTH):
        while work[1, lane] <= 0.0:
            used = int(work[2, lane])
            if used:
                work[0, lane] += law[1] + law[2] * _jump_normal(quasi, pool, salt, lane, used)
                used += 1
            work[1, lane] -= math.log(
                0.5 * math.erfc(_jump_normal(quasi, pool, salt, lane, used) * math.sqrt(0.5))
            )
            work[2, lane] = used + 1


@kernel
def simulate(
    steps: Floats,
    deviations: Floats,
    law: Floats,
    points: Indices,
    weights: Floats,
    quasi: Floats,
    pool: Floats,
    seed: int,
    result: Floats,
) -> None:
    """Fill `result[row, block]`: the control, then each observation of each run. A run starts where FIRST is 0.

    `deviations` are those of the logarithm over each step where y is 1. `law` is the correlation, and the mean and the
    deviation of a jump's logarithm. `quasi[block]` are quasi-random normals, and `pool` has 2ⁿ + WIDTH random ones.
    """
    has_factor, has_jumps = steps[0, NOISE] + steps[0, NOISE_BY_Y] > 0.0, law[1] != 0.0 or law[2] != 0.0
    motions, work = zeros(2 if has_factor else 1, points.shape[0] + 1), zeros(1, 5)[0]
    first_motion, second_motion = motions[0], motions[-1]
    rows, state = result.reshape(-1, WIDTH), np.full(1, seed)
    correlation, apart = law[0], math.sqrt(1.0 - law[0] ** 2)
    mean_jump, middle = math.expm1(law[1] + 0.5 * law[2] ** 2), 0.5 * (deviations.shape[1] - 1)
    for block in range(quasi.shape[0]):
        _bridge(points, weights, quasi[block], pool, state, motions)
        logs = control = y = load(first_motion, 0)
        written, salt = 0, _next_place(state, 1 << 30)
        for index in range(steps.shape[0]):
            step, table = steps[index], deviations[index]
            first, last = int(step[FIRST]), int(step[LAST])
            if first == 0:
                logs = load(first_motion, 0)
                y = logs + 1.0
                store(work, 1, logs)
                store(work, 2, logs)
            shock = (load(first_motion, last) - load(first_motion, first)) * step[SCALE]
            control += shock * step[LOADING]
            if step[REACH]:
                place = logs / (if_above(logs, 0.0, logs, 0.0 - logs) + step[REACH])
                store(work, 3, between(place * middle + middle, 0.0, 2.0 * middle - 1e-9))
                for lane in range(WIDTH):
                    cell = np.uint32(work[3, lane])
                    work[4, lane] = table[cell] + (work[3, lane] - cell) * (table[cell + 1] - table[cell])
                deviation = load(work, 4)
            else:
                deviation = y * 0.0 + table[0]
            mean_y = y
            if has_factor:
                other = (load(second_motion, last) - load(second_motion, first)) * step[SCALE]
                mean, variance = (
                    y * step[KEPT] + (1.0 - step[KEPT] + _LEAST),
                    y * step[NOISE_BY_Y] + step[NOISE],
                )
                after = _next_factor(mean, variance, shock * correlation + other * apart)
                mean_y = (y + after) * 0.5
                # The share of the spot's shock that y's own move reveals, and then the rest.
                revealed = (after - mean) * square_root((y + mean) * 0.5 / (variance + _LEAST))
                rest = square_root(mean_y) * (shock * apart - other * correlation)
                shock, y = revealed * correlation + rest * apart, after
            logs += deviation * (shock - deviation * mean_y * 0.5)
            if has_jumps:
                expected = mean_y * step[JUMPS_BY_Y] + step[JUMPS]
                store(work, 0, logs - expected * mean_jump)
                store(work, 1, load(work, 1) - expected)
                _take_jumps(law, quasi[block], pool, salt << 16, work)
                logs = load(work, 0)
            if step[DROP]:
                logs = logarithm(
                    between((exponential(logs) - step[DROP]) / (1.0 - step[DROP]), _LEAST, 1e200)
                )
            if step[OBSERVED]:
                written += 1
                store(rows, written * quasi.shape[0] + block, exponential(logs))
        store(rows, block, control)
