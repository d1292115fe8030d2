"""The local volatility between two expiries: ln σ is a natural spline in asinh(ln moneyness ÷ width)."""

import math

import numpy as np

from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.compiler.lanes import WIDTH, store
from smilecraft.numerics.maths.splines import cell_of, curvatures, spline_factors, spline_slope, winged_values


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
    all_convexities, rises = np.empty((count, blocks * WIDTH)), np.empty((blocks, 2, WIDTH))
    for block in range(blocks):
        units = np.zeros((count, WIDTH))
        for a in range(block * WIDTH, min((block + 1) * WIDTH, count)):
            units[a, a % WIDTH] = 1.0
        convexities = curvatures(knots, factors, units, 0, 0.0)
        winged_values(knots, units, convexities, wings, positions, basis[block])
        for side in range(2):
            end = knots[side * (count - 1)]
            store(
                rises[block],
                side,
                spline_slope(knots, units, convexities, cell_of(knots, end), end) * wings[side],
            )
        for a in range(count):
            for lane in range(WIDTH):
                all_convexities[a, block * WIDTH + lane] = convexities[a, lane]
    for b in range(count):
        # By parts, ∫f''g'' is the sum over knots of f's jump in chord slope times g''.
        for j in range(1, count - 1):
            left, right = (
                all_convexities[j, b] / (knots[j] - knots[j - 1]),
                all_convexities[j, b] / (knots[j + 1] - knots[j]),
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
def slice_convexities(offsets: Indices, knots: Floats, log_vols: Floats) -> Floats:
    """`curvatures` of slices that are packed end to end; slice i spans `offsets[i]:offsets[i + 1]`."""
    convexities = np.empty(knots.size)
    for i in range(offsets.size - 1):
        own = knots[offsets[i] : offsets[i + 1]]
        result = curvatures(own, spline_factors(own), log_vols[offsets[i] : offsets[i + 1]], 0, 0.0)
        for j in range(own.size):
            convexities[offsets[i] + j] = result[j]
    return convexities


@kernel
def slice_log_vols(
    offsets: Indices, packed: Floats, wings: Floats, slices: Indices, positions: Floats
) -> Floats:
    """ln σ at `positions[row]` in slice `slices[row]`. `packed` has rows of knots, ln σ and curvatures."""
    result = np.empty_like(positions)
    for row in range(slices.size):
        i = slices[row]
        part = slice(offsets[i], offsets[i + 1])
        winged_values(
            packed[0, part], packed[1, part], packed[2, part], wings[i], positions[row], result[row]
        )
    return result


@kernel
def log_vols_at(knots: Floats, vols: Floats, wings: Floats, positions: Floats) -> Floats:
    """`slice_log_vols` for one slice, from its vols."""
    log_vols, result = np.empty(knots.size), np.empty(positions.size)
    for j in range(knots.size):
        log_vols[j] = math.log(vols[j])
    winged_values(
        knots, log_vols, curvatures(knots, spline_factors(knots), log_vols, 0, 0.0), wings, positions, result
    )
    return result
