"""Natural cubic splines, through one column of values or a block of them (see `lanes`)."""

import math
from typing import Any

import numpy as np

from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiling import kernel
from smilecraft.numerics.lanes import load, store
from smilecraft.numerics.tridiagonal import factorise, solve


@kernel
def spline_factors(knots: Floats) -> Floats:
    """The factorised system that gives a spline's second derivatives; it depends on the knots alone."""
    bands = np.zeros((3, knots.size))
    bands[1] = 1.0
    for j in range(1, knots.size - 1):
        bands[0, j] = (knots[j] - knots[j - 1]) / 6.0
        bands[1, j] = (knots[j + 1] - knots[j - 1]) / 3.0
        bands[2, j] = (knots[j + 1] - knots[j]) / 6.0
    factorise(bands)
    return bands


@kernel
def curvatures(knots: Floats, factors: Floats, values: Floats, kink_at: int, kink: Any) -> Floats:
    """The spline's second derivative at each knot.

    The slope may drop by `kink` at knot `kink_at`, as an option's time value does at the money.
    """
    result = np.empty_like(values)
    store(result, 0, 0.0)
    store(result, knots.size - 1, 0.0)
    before = (load(values, 1) - load(values, 0)) * (1.0 / (knots[1] - knots[0]))
    for j in range(1, knots.size - 1):
        after = (load(values, j + 1) - load(values, j)) * (1.0 / (knots[j + 1] - knots[j]))
        store(result, j, after - before)
        before = after
    store(result, kink_at, load(result, kink_at) + kink)
    solve(factors, result)
    return result


@kernel
def cell_of(knots: Floats, point: float) -> int:
    """The index of the knot that starts the cell holding `point`, or of the nearest cell."""
    low, high = 0, knots.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        if knots[middle] <= point:
            low = middle
        else:
            high = middle
    return low


@kernel
def spline_value(knots: Floats, values: Floats, bends: Floats, cell: int, point: float) -> Any:
    """The spline at `point`, given its `curvatures`. It is flat beyond the end knots."""
    width = knots[cell + 1] - knots[cell]
    right = min(max((point - knots[cell]) / width, 0.0), 1.0)
    left = 1.0 - right
    sag = left * right * width * width / 6.0
    chord = load(values, cell) * left + load(values, cell + 1) * right
    return chord - load(bends, cell) * (sag * (1.0 + left)) - load(bends, cell + 1) * (sag * (1.0 + right))


@kernel
def spline_slope(knots: Floats, values: Floats, bends: Floats, cell: int, point: float) -> Any:
    width = knots[cell + 1] - knots[cell]
    right = min(max((point - knots[cell]) / width, 0.0), 1.0)
    left = 1.0 - right
    chord = (load(values, cell + 1) - load(values, cell)) * (1.0 / width)
    falling = load(bends, cell) * ((3.0 * left * left - 1.0) * width / 6.0)
    return chord - falling + load(bends, cell + 1) * ((3.0 * right * right - 1.0) * width / 6.0)


@kernel
def winged_value(knots: Floats, values: Floats, bends: Floats, wings: Floats, point: float) -> Any:
    """The spline, carried on past each end at its last slope and levelling off over `wings[side]`.

    tanh has no curvature at zero, like a natural spline's end, so the join is twice differentiable.
    """
    cell = cell_of(knots, point)
    value = spline_value(knots, values, bends, cell, point)
    if knots[0] <= point <= knots[-1]:
        return value
    beyond, length = (point - knots[0], wings[0]) if point < knots[0] else (point - knots[-1], wings[1])
    return value + spline_slope(knots, values, bends, cell, point) * (length * math.tanh(beyond / length))
