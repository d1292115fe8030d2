"""The normals that paths are made from. They are fixed, so the same request always gives the same number.

Each lane is its own random shift of one scrambled Sobol sequence. The lanes' means are then independent estimates,
and their spread is an honest standard error.
"""

import functools
import heapq

import numpy as np

from smilecraft.memory import cached
from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.numerics.compiler.lanes import WIDTH
from smilecraft.numerics.lazy import scipy, sobol

# Sobol points serve the coarsest features of a path, and the first jumps. A batch is this many points.
COORDINATES, BATCH = 48, 128
_BITS, _POOL = 30, 1 << 17


@cached(64, lambda normals: normals.nbytes)
def quasi_normals(seed: int, batch: int) -> Floats:
    """`(points, coordinates, lanes)`."""
    random = np.random.default_rng([seed, 0])
    sequence = sobol(COORDINATES, _BITS, random)
    shifts = random.integers(1 << _BITS, size=(COORDINATES, WIDTH))
    points = (sequence.fast_forward(batch * BATCH) if batch else sequence).random(BATCH)
    shifted = (points * (1 << _BITS)).astype(np.int64)[:, :, None] ^ shifts
    return np.asarray(scipy().special.ndtri((shifted + 0.5) / (1 << _BITS)))


@functools.lru_cache(maxsize=2)
def pool(seed: int) -> Floats:
    """Evenly spaced quantiles in a random order. A draw is a run of them from a random place, which may wrap around."""
    quantiles = scipy().special.ndtri((np.arange(_POOL) + 0.5) / _POOL)
    shuffled = np.random.default_rng([seed, 1]).permutation(quantiles / quantiles.std())
    return np.append(shuffled, shuffled[:WIDTH])


def bridge_points(times: Floats) -> Indices:
    """Rows of a point and the two known ones around it: the last first, and then the middle of the longest gap."""
    last, marks = times.size - 1, times.tolist()
    rows, gaps = [(last, 0, 0)], [(0.0, 0, last)]
    while gaps:
        _, left, right = heapq.heappop(gaps)
        if right - left > 1:
            middle = (
                left + 1 + int(np.abs(times[left + 1 : right] - 0.5 * (marks[left] + marks[right])).argmin())
            )
            rows.append((middle, left, right))
            heapq.heappush(gaps, (marks[left] - marks[middle], left, middle))
            heapq.heappush(gaps, (marks[middle] - marks[right], middle, right))
    return np.array(rows)


def bridge_weights(points: Indices, times: Floats) -> Floats:
    """For each point, the weights of the two around it and of its own normal."""
    here, left, right = times[points.T]
    share = (here - left) / (right - left).clip(1e-300)
    share[0] = 0.0
    return np.column_stack([1.0 - share, share, np.sqrt((here - left) * (1.0 - share))])
