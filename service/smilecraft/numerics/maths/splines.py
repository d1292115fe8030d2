"""Natural cubic splines, through one column of values or a block of them (see `lanes`)."""

import math
from typing import Any

import numpy as np

from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.compiler.lanes import load, store
from smilecraft.numerics.maths.tridiagonal import factorise, solve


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
def cell_near(knots: Floats, point: float, cell: int) -> int:
    """`cell_of`, which is quick where the point is in `cell` or the next: as it is along rising points."""
    if cell + 2 < knots.size and knots[cell + 1] <= point:
        cell += 1
    is_above = cell == 0 or knots[cell] <= point
    return cell if is_above and (cell + 2 == knots.size or point < knots[cell + 1]) else cell_of(knots, point)


@kernel
def _shares(knots: Floats, cell: int, point: float) -> tuple[float, float, float, float]:
    """The weights at `point` of the cell's two values, and of minus its two curvatures."""
    width = knots[cell + 1] - knots[cell]
    right = min(max((point - knots[cell]) / width, 0.0), 1.0)
    left = 1.0 - right
    sag = left * right * width * width * (1.0 / 6.0)
    return left, right, sag * (1.0 + left), sag * (1.0 + right)


@kernel
def spline_value(knots: Floats, values: Floats, bends: Floats, cell: int, point: float) -> Any:
    """The spline at `point`, given its `curvatures`. It is flat beyond the end knots."""
    left, right, left_sag, right_sag = _shares(knots, cell, point)
    chord = load(values, cell) * left + load(values, cell + 1) * right
    return chord - load(bends, cell) * left_sag - load(bends, cell + 1) * right_sag


@kernel
def places_among(knots: Floats, points: Floats) -> Floats:
    """A row for each point: its cell and its four `_shares`, for reading many splines at the same points."""
    places, cell = np.empty((points.size, 5)), 0
    for i in range(points.size):
        cell = cell_near(knots, points[i], cell)
        places[i, 0] = cell
        places[i, 1], places[i, 2], places[i, 3], places[i, 4] = _shares(knots, cell, points[i])
    return places


@kernel
def spline_slope(knots: Floats, values: Floats, bends: Floats, cell: int, point: float) -> Any:
    width = knots[cell + 1] - knots[cell]
    right = min(max((point - knots[cell]) / width, 0.0), 1.0)
    left = 1.0 - right
    chord = (load(values, cell + 1) - load(values, cell)) * (1.0 / width)
    falling = load(bends, cell) * ((3.0 * left * left - 1.0) * width / 6.0)
    return chord - falling + load(bends, cell + 1) * ((3.0 * right * right - 1.0) * width / 6.0)


@kernel
def winged_values(
    knots: Floats, values: Floats, bends: Floats, wings: Floats, points: Floats, result: Floats
) -> None:
    """Fill `result` with the spline, carried on past each end at its last slope and levelling off over `wings[side]`.

    tanh has no curvature at zero, like a natural spline's end, so the join is twice differentiable.
    """
    last, cell = knots.size - 1, 0
    fall = spline_slope(knots, values, bends, 0, knots[0]) * wings[0]
    rise = spline_slope(knots, values, bends, last - 1, knots[last]) * wings[1]
    for i in range(points.size):
        point = points[i]
        if point < knots[0]:
            store(result, i, load(values, 0) - fall * _tanh((knots[0] - point) / wings[0]))
        elif point > knots[last]:
            store(result, i, load(values, last) + rise * _tanh((point - knots[last]) / wings[1]))
        else:
            cell = cell_near(knots, point, cell)
            store(result, i, spline_value(knots, values, bends, cell, point))


@kernel
def _tanh(x: float) -> float:
    """For positive x, to an absolute error of rounding, in a third of the library's time."""
    decay = math.exp(-2.0 * min(x, 20.0))
    return (1.0 - decay) / (1.0 + decay)
