"""The local volatility between two expiries: ln σ is a natural spline in asinh(ln moneyness ÷ width)."""

import math

import numpy as np

from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.numerics.compiling import kernel
from smilecraft.numerics.lanes import WIDTH, store
from smilecraft.numerics.splines import cell_of, curvatures, spline_factors, spline_slope, winged_value


@kernel
def slice_basis(
    knots: Floats, wings: Floats, positions: Floats, wing_penalty: float
) -> tuple[Floats, Floats]:
    """Blocks of the spline's derivative by each knot's value at `positions`, and its roughness matrix.

    Roughness is the integral of the squared second derivative, plus `wing_penalty` times the square of
    what each wing adds beyond its last knot.
    """
    count = knots.size
    blocks = (count + WIDTH - 1) // WIDTH
    factors = spline_factors(knots)
    basis, roughness = np.empty((blocks, positions.size, WIDTH)), np.zeros((count, count))
    all_bends, rises = np.empty((count, blocks * WIDTH)), np.empty((blocks, 2, WIDTH))
    for block in range(blocks):
        units = np.zeros((count, WIDTH))
        for a in range(block * WIDTH, min((block + 1) * WIDTH, count)):
            units[a, a % WIDTH] = 1.0
        bends = curvatures(knots, factors, units, 0, 0.0)
        for j in range(positions.size):
            store(basis[block], j, winged_value(knots, units, bends, wings, positions[j]))
        for side in range(2):
            end = knots[side * (count - 1)]
            store(
                rises[block], side, spline_slope(knots, units, bends, cell_of(knots, end), end) * wings[side]
            )
        for a in range(count):
            for lane in range(WIDTH):
                all_bends[a, block * WIDTH + lane] = bends[a, lane]
    for b in range(count):
        # By parts, ∫f''g'' is the sum over knots of f's jump in chord slope times g''.
        for j in range(1, count - 1):
            left, right = (
                all_bends[j, b] / (knots[j] - knots[j - 1]),
                all_bends[j, b] / (knots[j + 1] - knots[j]),
            )
            roughness[j - 1, b] += left
            roughness[j, b] -= left + right
            roughness[j + 1, b] += right
        for a in range(count):
            for side in range(2):
                roughness[a, b] += (
                    wing_penalty * rises[a // WIDTH, side, a % WIDTH] * rises[b // WIDTH, side, b % WIDTH]
                )
    return basis, roughness


@kernel
def slice_bends(offsets: Indices, knots: Floats, log_vols: Floats) -> Floats:
    """`curvatures` of slices that are packed end to end; slice i spans `offsets[i]:offsets[i + 1]`."""
    bends = np.empty(knots.size)
    for i in range(offsets.size - 1):
        own = knots[offsets[i] : offsets[i + 1]]
        result = curvatures(own, spline_factors(own), log_vols[offsets[i] : offsets[i + 1]], 0, 0.0)
        for j in range(own.size):
            bends[offsets[i] + j] = result[j]
    return bends


@kernel
def slice_variances(
    offsets: Indices, packed: Floats, scales: Floats, slices: Indices, shifts: Floats, log_nodes: Floats
) -> Floats:
    """σ² at ln moneyness `shifts[row] + log_nodes[j]` in slice `slices[row]`.

    `packed` has rows of knots, ln σ and curvatures; `scales[i]` is slice i's width and two wing lengths.
    """
    result = np.empty((slices.size, log_nodes.size))
    for row in range(slices.size):
        i = slices[row]
        # On a grid that follows the forward, all steps of a slice are the same.
        if row > 0 and i == slices[row - 1] and abs(shifts[row] - shifts[row - 1]) < 1e-14:
            for j in range(log_nodes.size):
                result[row, j] = result[row - 1, j]
            continue
        part = slice(offsets[i], offsets[i + 1])
        knots, log_vols, bends, wings = packed[0, part], packed[1, part], packed[2, part], scales[i, 1:]
        for j in range(log_nodes.size):
            position = math.asinh((shifts[row] + log_nodes[j]) / scales[i, 0])
            log_vol = winged_value(knots, log_vols, bends, wings, position)
            result[row, j] = math.exp(2.0 * min(max(log_vol, -20.0), 5.0))
    return result
