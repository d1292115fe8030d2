"""Tridiagonal systems, for one right-hand side or a block of them (see `lanes`).

A matrix is `bands`: its lower, main and upper diagonal, stacked. Each band is 1-D when all lanes
share the matrix and `(nodes, WIDTH)` when each has its own.
"""

from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.compiler.lanes import copy, if_above, less_product, load, store, sum_of


@kernel
def factorise(bands: Floats) -> None:
    """Overwrite the bands with lower/pivot, 1/pivot and upper/pivot."""
    lower, main, upper = bands[0], bands[1], bands[2]
    previous = load(upper, 0) * 0.0
    for j in range(main.shape[0]):
        inverse = 1.0 / less_product(load(main, j), load(lower, j), previous)
        previous = load(upper, j) * inverse
        store(lower, j, load(lower, j) * inverse)
        store(main, j, inverse)
        store(upper, j, previous)


@kernel
def solve(factors: Floats, values: Floats) -> None:
    """Overwrite the right-hand side with the solution."""
    lower, inverse, upper = factors[0], factors[1], factors[2]
    count = values.shape[0]
    carried = load(values, 0) * 0.0
    for j in range(count):
        carried = less_product(load(values, j) * load(inverse, j), load(lower, j), carried)
        store(values, j, carried)
    for j in range(count - 2, -1, -1):
        carried = load(values, j) - load(upper, j) * carried
        store(values, j, carried)


@kernel
def explicit_half(bands: Floats, values: Floats, result: Floats) -> None:
    """(2 − bands)·values: the right-hand side of the trapezoidal stage."""
    last, lower, main, upper = values.shape[0] - 1, bands[0], bands[1], bands[2]
    for j in range(last + 1):
        below, above = load(values, max(j - 1, 0)), load(values, min(j + 1, last))
        neighbours = load(lower, j) * below + load(upper, j) * above
        store(result, j, load(values, j) * (2.0 - load(main, j)) - neighbours)


@kernel
def solve_above_floor(bands: Floats, floor: Floats, exercised: Floats, values: Floats, work: Floats) -> None:
    """Overwrite the right-hand side with the V that solves min(bands·V − values, V − floor) = 0.

    This is policy iteration on the 0/1 mask `exercised`. Each back-substitution also revises the mask
    as it goes, so a boundary can move many nodes in a pass.
    """
    last, lower, main, upper = values.shape[0] - 1, bands[0], bands[1], bands[2]
    known, offset, factor = work[0], work[1], work[2]
    copy(values, known)
    for _ in range(last + 2):
        carried = previous = changed = load(exercised, 0) * 0.0
        for j in range(last + 1):
            inverse = 1.0 / less_product(load(main, j), load(lower, j), previous)
            carried, previous = (
                (load(known, j) - load(lower, j) * carried) * inverse,
                load(upper, j) * inverse,
            )
            store(offset, j, carried)
            store(factor, j, previous)
            carried = if_above(load(exercised, j), 0.5, load(floor, j), carried)
            previous = if_above(load(exercised, j), 0.5, 0.0, previous)
        for j in range(last, -1, -1):
            held, paid, mask = (
                less_product(load(offset, j), load(factor, j), carried),
                load(floor, j),
                load(exercised, j),
            )
            carried = if_above(held, paid, held, paid)
            store(values, j, carried)
            # Ties are left as they are: rounding alone must not flip a node back and forth.
            margin = if_above(held, 0.0, held, 0.0 - held) * 1e-13 + 1e-100
            update = if_above(paid - held, margin, 1.0, if_above(held - paid, margin, 0.0, mask))
            changed += (update - mask) * (update - mask)
            store(exercised, j, update)
        if sum_of(changed) == 0.0:
            return
