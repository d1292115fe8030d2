"""Tridiagonal systems, for one right-hand side or a block of them (see `lanes`).

A matrix is `bands`: its lower, main and upper diagonal, stacked. Each band is 1-D when all lanes
share the matrix and `(nodes, WIDTH)` when each has its own.
"""

from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiling import kernel
from smilecraft.numerics.lanes import less_product, load, store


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
