"""Early-exercise premiums to about a percent, and when exercise happens, on a trinomial tree in lanes.

It serves searches that value the same options in many markets. Exercise at time t delivers scale(t)·X + escrow(t),
where X has mean 1 and the escrow is the dividends still to come. All amounts are discounted to now.

X has a smile. Its nodes are even in ln(X) over the implied vol there, so their spacing is the local volatility
whose harmonic mean is that implied vol (Berestycki, Busca and Florent 2002), and every node has the same chance
of a move.
"""

import math
from typing import Any

import numpy as np

from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.compiler.lanes import TINY, WIDTH, if_above, load, store, zeros
from smilecraft.numerics.maths.special import between, exponential

# Rows of a schedule, which has a column for each time from now to the expiry. VARIANCE is the share of the
# expiry's that has passed, and IS_CUM is 1 just before an ex-date.
VARIANCE, SCALE, ESCROW, DISCOUNT, IS_CUM = range(5)
# Rows of a block of options. SIGN is +1 for a call, TOTAL_VOL is σ√T at the money, and EARLY is 1 for an American.
STRIKE, SIGN, TOTAL_VOL, EARLY = range(4)
# Rows of a block's history: the chance of exercise at each time, that chance weighted by X, and the derivative
# of the value by the variance of the step that ends then.
CHANCE, WEIGHTED, BY_VARIANCE = range(3)
# A smile is ln σ = ln σ(0) + slope·u + curvature·u², where u is the deviations from the money, levelling off at this.
SMILE_REACH = 3.5

# A cell's square over the variance of the longest step, and the deviations that the tree reaches.
_CELL_VARIANCE, _DEVIATIONS = 1.5, 4.5
# The least local volatility, over that at the money.
_LEAST_CELL = 0.2
_LEVELS, _UP, _AMERICAN, _EUROPEAN, _SPARE = range(5)


@kernel
def exercise_on_tree(
    schedules: Floats, smiles: Floats, of_block: Indices, blocks: Floats, with_history: bool
) -> tuple[Floats, Floats]:
    """Each block's values as Americans and as Europeans and, if asked for, its history.

    `of_block` names each block's schedule, and its row of slope and curvature in `smiles`.
    """
    count, times = blocks.shape[0], schedules.shape[2]
    values = np.empty((2, count, WIDTH))
    history = np.zeros((count if with_history else 0, 3, times, WIDTH))
    most = 2 * math.ceil(_DEVIATIONS * math.sqrt(times / _CELL_VARIANCE)) + 5
    work, convexities, shares = zeros(5, most), zeros(times, most), zeros(times, most)
    for index in range(count):
        schedule, block, longest, last = schedules[of_block[index]], blocks[index], 0.0, 1
        for i in range(1, times):
            longest = max(longest, schedule[VARIANCE, i] - schedule[VARIANCE, i - 1])
            # Later dividends leave spare columns at the expiry.
            if schedule[VARIANCE, i - 1] < 1.0 or schedule[IS_CUM, i - 1]:
                last = i
        span = _CELL_VARIANCE * longest
        reach = min(math.ceil(_DEVIATIONS / math.sqrt(span)), (most - 3) // 2)
        _lay_out(smiles[of_block[index]], load(block, TOTAL_VOL), span, reach, work)
        _roll_back(schedule, last, block, span, 2 * reach + 3, work, convexities, shares)
        store(values[0], index, load(work[_AMERICAN], reach + 1))
        store(values[1], index, load(work[_EUROPEAN], reach + 1))
        if with_history:
            _roll_forward(schedule, last, span, reach, work, convexities, shares, history[index])
    return values, history


@kernel
def _lay_out(smile: Floats, total_vol: Any, span: float, reach: int, work: Floats) -> None:
    """The nodes of X, and the share of each one's moves that must go up to keep its mean."""
    levels, cell = work[_LEVELS], math.sqrt(span)
    for side in (-1, 1):
        distance = 0.0
        for j in range(reach + 2):
            u = side * j * cell / math.sqrt(1.0 + (j * cell / SMILE_REACH) ** 2)
            if j:
                distance = max(
                    j * cell * math.exp(u * (smile[0] + u * smile[1])), distance + _LEAST_CELL * cell
                )
            store(levels, reach + 1 + side * j, exponential(total_vol * (side * distance)))
    for j in range(1, 2 * reach + 2):
        below = load(levels, j - 1)
        store(work[_UP], j, (load(levels, j) - below) / (load(levels, j + 1) - below))


@kernel
def _roll_back(
    schedule: Floats,
    last: int,
    block: Floats,
    span: float,
    nodes: int,
    work: Floats,
    convexities: Floats,
    shares: Floats,
) -> None:
    """It also leaves each step's change of the value for a sure move, and where exercise pays."""
    levels, american, european, gains = work[_LEVELS], work[_AMERICAN], work[_EUROPEAN], work[_SPARE]
    sign, early = load(block, SIGN), load(block, EARLY)
    for j in range(nodes):
        store(american, j, sign * 0.0 + TINY)
    for i in range(last, -1, -1):
        slope = sign * schedule[SCALE, i]
        intercept = sign * (schedule[ESCROW, i] - load(block, STRIKE) * schedule[DISCOUNT, i])
        if i < last:
            intercept = if_above(early, 0.5, intercept, -1e100)
            chance = (schedule[VARIANCE, i + 1] - schedule[VARIANCE, i]) / span
            _diffuse(american, nodes, work[_UP], chance, convexities[i + 1])
            _diffuse(european, nodes, work[_UP], chance, gains)
        share = shares[i]
        if i == last or schedule[IS_CUM, i]:
            for j in range(nodes):
                store(gains, j, intercept + slope * load(levels, j) - load(american, j))
            _exercise_across_cells(gains, nodes, american, share)
        else:
            for j in range(nodes):
                held, paid = load(american, j), intercept + slope * load(levels, j)
                store(american, j, if_above(paid, held, paid, held))
                # Where holding and exercising are worth the same, rounding must not decide.
                store(share, j, if_above(paid, held * (1.0 + 1e-12), 1.0, 0.0))
        if i == last:
            for j in range(nodes):
                store(european, j, load(american, j))


@kernel
def _diffuse(values: Floats, nodes: int, ups: Floats, chance: float, changes: Floats) -> None:
    """A step with that `chance` of a move. The end nodes stay as they are: a value is straight there."""
    below, here = load(values, 0), load(values, 1)
    for j in range(1, nodes - 1):
        above = load(values, j + 1)
        change = load(ups, j) * (above - below) + (below - here)
        store(changes, j, change)
        store(values, j, here + change * chance)
        below, here = here, above


@kernel
def _exercise_across_cells(gains: Floats, nodes: int, values: Floats, shares: Floats) -> None:
    """Add the gain from exercise where it is positive. It is averaged over each cell, since it has a kink."""
    for j in range(nodes):
        below, gain, above = load(gains, max(j - 1, 0)), load(gains, j), load(gains, min(j + 1, nodes - 1))
        best = if_above(above, below, above, below)
        width = if_above(best, 0.0, 0.5 * (2.0 * best - above - below), 0.0) + TINY
        share = between(0.5 + gain / width, 0.0, 1.0)
        store(values, j, load(values, j) + if_above(gain, 0.5 * width, gain, 0.5 * share * share * width))
        store(shares, j, share)


@kernel
def _roll_forward(
    schedule: Floats,
    last: int,
    span: float,
    reach: int,
    work: Floats,
    convexities: Floats,
    shares: Floats,
    history: Floats,
) -> None:
    """Carry the chance of each node forward, less what is exercised on the way."""
    levels, ups, chances, nodes = work[_LEVELS], work[_UP], work[_SPARE], 2 * reach + 3
    zero = load(levels, 0) * 0.0
    for j in range(nodes):
        store(chances, j, zero + (1.0 if j == reach + 1 else 0.0))
    for i in range(last + 1):
        exercised = weighted = by_variance = rising = zero
        if i:
            chance = (schedule[VARIANCE, i] - schedule[VARIANCE, i - 1]) / span
            for j in range(1, nodes - 1):
                here = load(chances, j)
                by_variance += here * load(convexities[i], j)
                moving = here * chance
                store(chances, j, here - moving + rising)
                rising = moving * load(ups, j)
                store(chances, j - 1, load(chances, j - 1) + moving - rising)
            store(chances, nodes - 1, load(chances, nodes - 1) + rising)
        for j in range(nodes):
            leaving = load(chances, j) * load(shares[i], j)
            exercised, weighted = exercised + leaving, weighted + leaving * load(levels, j)
            store(chances, j, load(chances, j) - leaving)
        store(history[CHANCE], i, exercised)
        store(history[WEIGHTED], i, weighted)
        store(history[BY_VARIANCE], i, by_variance / span)
