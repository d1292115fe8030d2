"""Means over time steps, from a table of running integrals."""

import numpy as np

from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.maths.splines import cell_of


@kernel
def read_means(
    times: Floats,
    knots: Floats,
    integrals: Floats,
    starts: Floats,
    ends: Floats,
    shifts: Floats,
    points: Floats,
) -> Floats:
    """The mean from `starts[row]` to `ends[row]`, at each of the rising `shifts[row] + points`.

    `integrals[i, j]` runs up to `times[i]` at `knots[j]`, and is linear between both. A step of no length gives 0.
    """
    result, mean = np.zeros((starts.size, points.size)), np.empty(knots.size)
    for row in range(starts.size):
        start, end = starts[row], ends[row]
        if end <= start:
            continue
        a, b = cell_of(times, start), cell_of(times, end)
        if end == times[b]:
            b -= 1
        past_a, past_b = (
            (start - times[a]) / (times[a + 1] - times[a]),
            (end - times[b]) / (times[b + 1] - times[b]),
        )
        cell, last = cell_of(knots, shifts[row] + points[0]), cell_of(knots, shifts[row] + points[-1])
        for j in range(cell, last + 2):
            whole = integrals[b, j] - integrals[a, j]
            added = past_b * (integrals[b + 1, j] - integrals[b, j]) - past_a * (
                integrals[a + 1, j] - integrals[a, j]
            )
            mean[j] = (whole + added) / (end - start)
        for j in range(points.size):
            point = shifts[row] + points[j]
            while cell < last and knots[cell + 1] <= point:
                cell += 1
            right = min(max((point - knots[cell]) / (knots[cell + 1] - knots[cell]), 0.0), 1.0)
            result[row, j] = mean[cell] + right * (mean[cell + 1] - mean[cell])
    return result
