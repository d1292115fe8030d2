"""The adjoint of `claims.roll_back`: one pass gives a book's derivative by every variance of the grid."""

import numpy as np

from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.compiler.lanes import WIDTH, if_above, load, store, sum_of, zeros
from smilecraft.numerics.maths.tridiagonal import explicit_half, factorise, solve
from smilecraft.numerics.pde.backward import FIRST_STAGE, STAGE_WEIGHT
from smilecraft.numerics.pde.claims import (
    ALIVE,
    DIVIDEND,
    FLOOR,
    SPREAD,
    YEARS,
    after_dividend,
    assemble,
    stencil,
)


@kernel
def add_sensitivities(
    block: Floats,
    schedule: Floats,
    variances: Floats,
    history: Floats,
    spot: float,
    sizes: Floats,
    total: Floats,
) -> None:
    """Add to `total[step, node]` the derivative by that σ² of Σ sizes[lane] × the lane's value at `spot`.

    The adjoint is the discounted density of the paths that are still held, carried forward from the spot.
    """
    count, floor = block.shape[1], block[FLOOR]
    state, bands, transposed, work = zeros(3, count), zeros(3, count), zeros(3, count), zeros(3, count)
    density, stage, gains, weights = state[0], state[1], state[2], np.empty((2, 4))
    for lane in range(sizes.size):
        first = stencil(block, lane, count // 2, spot, weights)
        for a in range(4):
            density[first + a, lane] = sizes[lane] * weights[0, a]
    for index in range(schedule.shape[0] - 1, -1, -1):
        step, before, between, after = (
            schedule[index],
            history[index, 0],
            history[index, 1],
            history[index, 2],
        )
        if step[YEARS] == 0.0:
            _drop_by_dividend(block, step[DIVIDEND], after, density, stage)
            continue
        assemble(block, step, variances[index], bands)
        for j in range(count):
            store(transposed[1], j, load(bands[1], j))
            if j:
                store(transposed[0], j, load(bands[2], j - 1))
                store(transposed[2], j - 1, load(bands[0], j))
            store(gains, j, 0.0)
        _solve_where_held(transposed, after, floor, density, work)
        for j in range(count):
            store(stage, j, load(density, j) * STAGE_WEIGHT)
        _solve_where_held(transposed, between, floor, stage, work)
        _add_convexity(block, after, density, gains)
        _add_convexity(block, between, stage, gains)
        _add_convexity(block, before, stage, gains)
        explicit_half(transposed, stage, work[0])
        for j in range(count):
            store(density, j, load(density, j) * (1.0 - STAGE_WEIGHT) + load(work[0], j))
            total[index, j] += 0.5 * FIRST_STAGE * step[YEARS] * sum_of(load(gains, j))


@kernel
def _solve_where_held(bands: Floats, values: Floats, floor: Floats, density: Floats, work: Floats) -> None:
    """Solve for the density in place. It is zero where `values` are on the floor: those paths have ended."""
    lower, main, upper = work[0], work[1], work[2]
    for j in range(values.shape[0]):
        held = if_above(load(values, j), load(floor, j), 1.0, 0.0)
        store(lower, j, load(bands[0], j) * held)
        store(main, j, load(bands[1], j))
        store(upper, j, load(bands[2], j) * held)
        store(density, j, load(density, j) * held)
    factorise(work)
    solve(work, density)


@kernel
def _add_convexity(block: Floats, values: Floats, density: Floats, gains: Floats) -> None:
    """Add density × ½S²V_SS."""
    below, above = block[SPREAD], block[SPREAD + 1]
    for j in range(1, values.shape[0] - 1):
        here = load(values, j)
        convexity = load(below, j) * (load(values, j - 1) - here) + load(above, j) * (
            load(values, j + 1) - here
        )
        store(gains, j, load(gains, j) + load(density, j) * convexity)


@kernel
def _drop_by_dividend(block: Floats, amount: float, values: Floats, density: Floats, before: Floats) -> None:
    weights = np.empty((2, 4))
    for j in range(block.shape[1]):
        store(before, j, load(density, j))
        store(density, j, 0.0)
    for lane in range(WIDTH):
        first = 0
        for j in range(block.shape[1]):
            if block[ALIVE, j, lane] and values[j, lane] > block[FLOOR, j, lane]:
                first = stencil(block, lane, first, after_dividend(block, lane, j, amount), weights)
                for a in range(4):
                    density[first + a, lane] += weights[0, a] * before[j, lane]
