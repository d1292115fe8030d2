"""Steps of the pricing equation in the spot and a variance factor y, or of its adjoint, which carries probability.

The scheme is the modified Craig-Sneyd of in 't Hout and Welfert (2009): second order, with the mixed derivative
and the jumps explicit. Early exercise is the splitting of Ikonen and Toivanen (2009).

A field is a `(rows, WIDTH)` array. Each spot node has one or more rows, whose lanes are the nodes of y. Without
a factor the lanes are different claims. A field has one spare node before the first and one after the last.
"""

import numpy as np

from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.compiler.lanes import TINY, WIDTH, copy, if_above, less_product, load, store, zeros

# The columns of a step, each integrated over it: the rate; the spot's drift and the jumps' rate, each as a constant
# and a multiple of y; and in dy = PULL·(1 − y) + √(NOISE·y)·dW, those two and the correlation times √NOISE.
RATE, DRIFT, DRIFT_BY_Y, JUMPS, JUMPS_BY_Y, PULL, NOISE, MIXED = range(8)
# What exercise is expected to add in this step, over what it added in the one before.
GROWTH, STEP_COLUMNS = 8, 9
# A stencil is three rows: each node's weight on the one below, on itself and on the one above.
# `by_spot` holds those of ½S²∂² and S∂, then a row that is 1 where the claim is alive.
SPREAD, CARRY, ALIVE = 0, 3, 6
# `by_factor` holds those of ½y∂², (1 − y)∂ and y∂, then y itself.
DIFFUSION, REVERSION, SKEW, LEVEL = 0, 3, 6, 9

_THETA = 1.0 / 3.0
# The rows of a step's stencils along the spot: what is times y, what is not, and the mixed derivative's.
_BY_Y, _FIXED, _CROSS = 0, 3, 6
_TILE = 8


@kernel
def _transpose(stencils: Floats) -> None:
    """Each stencil becomes that of its adjoint."""
    for first in range(0, stencils.shape[0], 3):
        below, above = stencils[first], stencils[first + 2]
        for i in range(below.size - 1):
            below[i + 1], above[i] = above[i], below[i + 1]


@kernel
def _apply(
    field: Floats,
    along_spot: Floats,
    along_y: Floats,
    levels: Floats,
    share: float,
    mixed_share: float,
    skewed: Floats,
    total: Floats,
) -> None:
    """Add those shares of the two directions' operators, and of the mixed derivative, to `total`."""
    blocks, nodes = levels.shape[0], along_spot.shape[1]
    if mixed_share:
        # The same lanes, one node of y lower and one higher.
        flat, size = field.reshape(-1), field.size - WIDTH
        lower, higher = (
            flat[WIDTH - 1 : size + WIDTH - 1].reshape(-1, WIDTH),
            flat[1 : size + 1].reshape(-1, WIDTH),
        )
        stencils = along_y.reshape(-1, WIDTH)
        for i in range(nodes):
            for b in range(blocks):
                row = (i + 1) * blocks + b
                down, here, up = load(lower, row - 1), load(field, row), load(higher, row)
                own = load(stencils, b) * down + load(stencils, blocks + b) * here
                store(total, row, load(total, row) + (own + load(stencils, 2 * blocks + b) * up) * share)
                slope = load(stencils, 3 * blocks + b) * down + load(stencils, 4 * blocks + b) * here
                store(skewed, row, (slope + load(stencils, 5 * blocks + b) * up) * mixed_share)
    for i in range(nodes):
        for b in range(blocks):
            row, y = (i + 1) * blocks + b, load(levels, b)
            own = cross = load(skewed, row) * 0.0
            for k in range(3):
                near = row + (k - 1) * blocks
                own += (y * along_spot[_BY_Y + k, i] + along_spot[_FIXED + k, i]) * load(field, near)
                cross += load(skewed, near) * along_spot[_CROSS + k, i]
            store(total, row, load(total, row) + own * share + cross + TINY)


@kernel
def _jump(field: Floats, jumps: Floats, step: Floats, levels: Floats, share: float, total: Floats) -> None:
    """`jumps[i]` is what a jump from node i adds to the value, as weights on the nodes."""
    blocks = levels.shape[0]
    for i in range(jumps.shape[0]):
        weights = jumps[i]
        for b in range(blocks):
            gain = load(levels, b) * 0.0
            for k in range(weights.size):
                if weights[k]:
                    gain += load(field, (k + 1) * blocks + b) * weights[k]
            row, rate = (i + 1) * blocks + b, load(levels, b) * step[JUMPS_BY_Y] + step[JUMPS]
            store(total, row, load(total, row) + gain * rate * share)


@kernel
def _factorise(along_spot: Floats, along_y: Floats, levels: Floats, bands: Floats, y_bands: Floats) -> None:
    """Of 1 − θ·operator in each direction: lower ÷ pivot, 1 ÷ pivot and upper ÷ pivot."""
    blocks, lower, inverses, upper = levels.shape[0], bands[0], bands[1], bands[2]
    for i in range(along_spot.shape[1]):
        for b in range(blocks):
            row, y = (i + 1) * blocks + b, load(levels, b) * -_THETA
            below = y * along_spot[_BY_Y, i] - _THETA * along_spot[_FIXED, i]
            middle = y * along_spot[_BY_Y + 1, i] + (1.0 - _THETA * along_spot[_FIXED + 1, i])
            above = y * along_spot[_BY_Y + 2, i] - _THETA * along_spot[_FIXED + 2, i]
            inverse = 1.0 / less_product(middle, below, load(upper, row - blocks))
            store(lower, row, below * inverse)
            store(inverses, row, inverse)
            store(upper, row, above * inverse)
    previous = 0.0
    for j in range(along_y.shape[1]):
        inverse = 1.0 / (1.0 - _THETA * (along_y[1, j] - along_y[0, j] * previous))
        previous = -_THETA * along_y[2, j] * inverse
        y_bands[0, j], y_bands[1, j], y_bands[2, j] = -_THETA * along_y[0, j] * inverse, inverse, previous


@kernel
def _solve_along_spot(bands: Floats, blocks: int, result: Floats) -> None:
    lower, inverses, upper, last = bands[0], bands[1], bands[2], result.shape[0] - blocks
    for row in range(blocks, last):
        scaled = load(result, row) * load(inverses, row)
        store(result, row, less_product(scaled, load(lower, row), load(result, row - blocks)))
    for row in range(last - 1, blocks - 1, -1):
        store(result, row, less_product(load(result, row), load(upper, row), load(result, row + blocks)))


@kernel
def _solve_along_y(y_bands: Floats, result: Floats) -> None:
    """A few spot nodes at a time, so that one's arithmetic fills the time that another waits."""
    count = y_bands.shape[1]
    table, carried = result.reshape(-1, count), np.zeros(_TILE)
    for first in range(1, table.shape[0] - 1, _TILE):
        tile = table[first : first + _TILE]
        for j in range(count):
            factor, inverse = y_bands[0, j], y_bands[1, j]
            for i in range(tile.shape[0]):
                carried[i] = tile[i, j] = tile[i, j] * inverse - factor * carried[i]
        for j in range(count - 1, -1, -1):
            factor = y_bands[2, j]
            for i in range(tile.shape[0]):
                carried[i] = tile[i, j] = tile[i, j] - factor * carried[i]


@kernel
def march(
    steps: Floats,
    variances: Floats,
    by_spot: Floats,
    by_factor: Floats,
    jumps: Floats,
    is_adjoint: bool,
    floor: Floats,
    gains: Floats,
    field: Floats,
) -> None:
    """Take `steps` in their order. `variances` has a row for each: the spot's variance over it where y is 1.

    `jumps` has no rows if there are none, and is the adjoint's own if `is_adjoint`. `floor` is what exercise pays,
    or has no rows. `gains` is what exercise added to `field` in the last step.
    """
    nodes, count = by_spot.shape[1], by_factor.shape[1]
    levels, blocks = by_factor[LEVEL].reshape(-1, WIDTH), count // WIDTH
    work = zeros(6, field.shape[0])
    bands, known, change, skewed = work[:3], work[3], work[4], work[5]
    along_spot, along_y, y_bands = np.empty((9, nodes)), np.empty((6, count)), np.empty((3, count))
    for index in range(steps.shape[0]):
        step, variance = steps[index], variances[index]
        has_factor = step[NOISE] > 0.0
        for k in range(3):
            discount = step[RATE] if k == 1 else 0.0
            for i in range(nodes):
                carry = by_spot[CARRY + k, i]
                along_spot[_BY_Y + k, i] = variance[i] * by_spot[SPREAD + k, i] + step[DRIFT_BY_Y] * carry
                along_spot[_FIXED + k, i] = step[DRIFT] * carry - discount * by_spot[ALIVE, i]
                along_spot[_CROSS + k, i] = np.sqrt(variance[i]) * carry if by_spot[SPREAD + 1, i] else 0.0
            for j in range(count):
                along_y[k, j] = (
                    step[NOISE] * by_factor[DIFFUSION + k, j] + step[PULL] * by_factor[REVERSION + k, j]
                )
                along_y[3 + k, j] = step[MIXED] * by_factor[SKEW + k, j]
        if is_adjoint:
            _transpose(along_spot)
            _transpose(along_y)
        _factorise(along_spot, along_y, levels, bands, y_bands)
        if is_adjoint:
            # The very transpose of a step. In the usual order, what flows into y = 0 would grow without bound.
            copy(field, known)
            for stage in range(2):
                copy(known, change)
                if has_factor:
                    _solve_along_y(y_bands, change)
                _solve_along_spot(bands, blocks, change)
                share, explicit_share, total = (1.0, 1.0, field) if stage else (0.5 - _THETA, 0.5, known)
                _apply(change, along_spot, along_y, levels, share, explicit_share * has_factor, skewed, total)
                _jump(change, jumps, step, levels, explicit_share, total)
            continue
        for row in range(field.shape[0]):
            store(known, row, load(gains, row) * step[GROWTH])
        for source, share, explicit_share in ((field, 1.0, 1.0), (change, 0.5 - _THETA, 0.5)):
            _apply(source, along_spot, along_y, levels, share, explicit_share * has_factor, skewed, known)
            _jump(source, jumps, step, levels, explicit_share, known)
            copy(known, change)
            _solve_along_spot(bands, blocks, change)
            if has_factor:
                _solve_along_y(y_bands, change)
        for row in range(blocks, field.shape[0] - blocks):
            held = load(field, row) + load(change, row)
            if floor.shape[0]:
                held -= load(gains, row) * step[GROWTH]
                gain = if_above(load(floor, row), held, load(floor, row) - held, 0.0)
                store(gains, row, gain)
                held += gain
            store(field, row, held)
