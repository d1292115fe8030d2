"""Grids in moneyness for both solvers."""

import math

import numpy as np

from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiler.compiling import kernel

# Past this distance in ln(moneyness) cells stop growing, so neighbours never differ by a large factor.
_STRETCH_LIMIT = 2.5


@kernel
def stretched_grid(core: float, spacing: float, below: float, above: float) -> tuple[Floats, int]:
    """Moneyness nodes, and the index of the one at 1. The first node is 0, where the spot is absorbed.

    In k = ln(moneyness), cells measure `spacing * core` at the centre and about `spacing * |k|`
    outside `core`; the grid reaches at least from `-below` to `above`.
    """
    left = _cells(below, core, spacing)
    right = _cells(above, core, spacing)
    centre = left + 1
    nodes = np.zeros(centre + right + 1)
    nodes[centre] = 1.0
    log_moneyness = 0.0
    for j in range(1, max(left, right) + 1):
        # One Runge-Kutta step along dk/dξ: any smooth map will do, so it need not be exact.
        halfway = log_moneyness + 0.5 * spacing * _stretch(log_moneyness, core)
        log_moneyness += spacing * _stretch(halfway, core)
        growth = math.exp(log_moneyness)
        if j <= right:
            nodes[centre + j] = growth
        if j <= left:
            nodes[centre - j] = 1.0 / growth
    return nodes, centre


@kernel
def _stretch(log_moneyness: float, core: float) -> float:
    distance = math.sqrt(core * core + log_moneyness * log_moneyness)
    return distance * _STRETCH_LIMIT / (distance + _STRETCH_LIMIT)


@kernel
def _cells(reach: float, core: float, spacing: float) -> int:
    return max(4, math.ceil((math.asinh(reach / core) + reach / _STRETCH_LIMIT) / spacing) + 1)
