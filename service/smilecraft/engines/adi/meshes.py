"""Nodes along the spot and along the variance factor, and the weights that differentiate and interpolate on them."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.numerics.compiler.lanes import WIDTH
from smilecraft.numerics.lazy import scipy
from smilecraft.processes.motion import Factor

# Far out, cells stop growing at about this many spacings, in the logarithm.
_WIDEST_CELL = 2.5
# A cubic needs four nodes between two corners.
_FEWEST_CELLS = 3
# Below this deviation of y, it is taken to stay at 1. Above the other, the mesh reaches no further.
_LEAST_SPREAD, _MOST_SPREAD = 1e-4, 10.0
_OTHERS = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])


def spot_mesh(
    foci: Sequence[tuple[float, float, float]],
    pins: Sequence[float],
    ends: tuple[float, float],
    spacing: float,
) -> tuple[Floats, Indices]:
    """Logarithms that reach both `ends`, and where the rising `pins` are. Every second one is a mesh with those pins too.

    Each focus is a place, a core and a weight: alone, it has cells of spacing × core ÷ weight, which grow outside the core.
    """
    places, cores, weights = (column[:, None] for column in np.array(foci).T)

    def position(logs: Floats) -> Floats:
        return np.asarray((weights * np.arcsinh((logs - places) / cores)).sum(axis=0) + logs / _WIDEST_CELL)

    marks = position(np.array([ends[0], *pins, ends[1]])) / (2.0 * spacing)
    counts = np.maximum(np.ceil(np.diff(marks)), _FEWEST_CELLS).astype(np.intp)
    marks[0], marks[-1] = marks[1] - counts[0], marks[-2] + counts[-1]
    runs = [
        np.linspace(a, b, 2 * n, endpoint=False) for (a, b), n in zip(pairwise(marks), counts, strict=True)
    ]
    wanted = np.concatenate([*runs, marks[-1:]]) * (2.0 * spacing)
    samples = np.unique(places + np.sinh(np.linspace(-1.0, 1.0, 101) * np.arcsinh(40.0 / cores)) * cores)
    logs = np.interp(wanted, position(samples), samples)
    for _ in range(3):
        slope = (weights / np.hypot(logs - places, cores)).sum(axis=0) + 1.0 / _WIDEST_CELL
        logs -= (position(logs) - wanted) / slope
    logs[pinned := 2 * counts.cumsum()[:-1]] = pins
    return logs, pinned


def factor_spread(factor: Factor | None, start: float, end: float) -> float:
    """The largest deviation that y has between two trading times, or zero if it can be held."""
    if factor is None:
        return 0.0
    _, fixed, by_y = factor.transitions(
        np.array(start), start + (end - start) * np.linspace(0.05, 1.0, 12) ** 2
    )
    spread = math.sqrt((fixed + by_y).max())
    return min(spread, _MOST_SPREAD) if spread > _LEAST_SPREAD else 0.0


def factor_mesh(spread: float, blocks: int) -> tuple[Floats, int]:
    """Nodes of y that fit in that many rows of lanes, and where 1 is. They are even in √y up to there, and then widen."""
    lowest = max(1.0 - 2.5 * spread, 0.0)
    # y has about a gamma law, whose tail falls by e for each spread².
    highest = math.sqrt(1.0 + 5.0 * spread + 6.0 * spread**2)
    cells, one = WIDTH - 1, math.asinh(1.0)
    below = round(cells * one / math.asinh((highest - lowest) / (1.0 - lowest))) * blocks
    roots = lowest + (1.0 - lowest) * np.sinh(one * np.arange(cells * blocks + 1) / below)
    return roots**2, below


def differences(nodes: Floats) -> tuple[Floats, Floats]:
    """Stencils of the first and the second derivative. At each end the value is a straight line."""
    left, right = np.diff(nodes[:-1]), np.diff(nodes[1:])
    first, second = np.zeros((2, 3, nodes.size))
    second[0, 1:-1], second[2, 1:-1] = 2.0 / (left * (left + right)), 2.0 / (right * (left + right))
    first[0, 1:-1], first[2, 1:-1] = -0.5 * right * second[0, 1:-1], 0.5 * left * second[2, 1:-1]
    first[2, 0], first[0, -1] = 1.0 / left[0], -1.0 / right[-1]
    first[1], second[1] = -first[0] - first[2], -second[0] - second[2]
    return first, second


def cubics(nodes: Floats, corners: Indices, points: Floats) -> tuple[Indices, Floats]:
    """Four nodes for each point, across no corner, and their weights in its value, slope and convexity.

    Beyond the nodes the value goes on in a straight line.
    """
    cells = (nodes.searchsorted(points, side="right") - 1).clip(0, nodes.size - 2)
    walls = np.concatenate([[0], corners, [nodes.size - 1]])
    stretch = walls.searchsorted(cells, side="right")
    used = np.clip(cells - 1, walls[stretch - 1], walls[stretch] - 3)[:, None] + np.arange(4)
    near = nodes[used]
    a, b, c = (points[:, None, None] - near[:, _OTHERS]).transpose(2, 0, 1)
    weights = np.array([a * b * c, a * b + b * c + c * a, 2.0 * (a + b + c)])
    weights /= (near[:, :, None] - near[:, _OTHERS]).prod(axis=2)
    for outside, end, inner in ((points < nodes[0], 0, 1), (points > nodes[-1], -1, -2)):
        if outside.any():
            slope = np.zeros(4)
            slope[[end, inner]] = np.array([1.0, -1.0]) / (nodes[end] - nodes[inner])
            weights[0, outside] = np.eye(4)[end] + np.outer(points[outside] - nodes[end], slope)
            weights[1, outside], weights[2, outside] = slope, 0.0
    return used, weights


def jump_weights(nodes: Floats, log_mean: float, log_std: float) -> Floats:
    """Row i is what a lognormal jump from node i adds to a value that is straight between nodes and beyond them.

    Straight lines would overstate the jump's variance. Taking that excess off keeps small jumps exact on a parabola.
    """
    log_std, growth = max(log_std, 1e-9), math.exp(log_mean + 0.5 * log_std**2)
    starts, edges = nodes[:, None], np.concatenate([[1e-300], nodes[1:-1], [1e300]])
    bounds = (np.log(edges) - np.log(starts) - log_mean) / log_std
    # For each cell, the chance of landing in it, and the mean and the mean square of the landing there.
    chance, mean, square = (
        np.diff(scipy().special.ndtr(bounds - power * log_std))
        * (starts * growth) ** power
        * math.exp(0.5 * power * (power - 1) * log_std**2)
        for power in range(3)
    )
    low, high = nodes[:-1], nodes[1:]
    weights = -np.eye(nodes.size)
    weights[:, :-1] += (high * chance - mean) / (high - low)
    weights[:, 1:] += (mean - low * chance) / (high - low)
    excess = 0.25 * ((low + high) * mean - square - low * high * chance)
    excess[:, [0, -1]] = 0.0
    by_node, second = excess[:, :-1] + excess[:, 1:], differences(nodes)[1][:, 1:-1]
    for offset in range(3):
        weights[:, offset : nodes.size - 2 + offset] -= by_node * second[offset]
    return np.where(np.abs(weights) > 1e-11, weights, 0.0)
