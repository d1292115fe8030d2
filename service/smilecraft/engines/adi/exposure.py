"""Where the vega of claims on this grid lies: the probability of each node, times the value's convexity there."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from smilecraft.engines.adi.equation import Equation
from smilecraft.engines.adi.knocks import grouped, planned
from smilecraft.engines.adi.meshes import cubics, differences
from smilecraft.engines.adi.rolling import Layer, Rolling
from smilecraft.engines.bumps import Task
from smilecraft.engines.caps import check_grid
from smilecraft.engines.pde.spot_grid import SpotGrid, schedule_of
from smilecraft.engines.pde.vol_risk import VarianceExposure
from smilecraft.engines.pde.vol_shift import local_volatility
from smilecraft.engines.values import Accuracy
from smilecraft.instruments.parts import Knocks
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiler.lanes import WIDTH
from smilecraft.numerics.pde.claims import YEARS
from smilecraft.processes.motion import Motion

# Nodes × steps. Each keeps a few bytes for each claim.
_MOST_POINTS = 2e6
# With more than this many, the observations alone make the steps short.
_MANY_OBSERVATIONS = 20


def exposures(task: Task, knocks: Knocks, sizes: Floats) -> Iterator[VarianceExposure]:
    """Under the local volatility of the process's smile."""
    market = task.market
    for rows, shared, pins in grouped(market, knocks):
        expiry = float(knocks.years[rows[0]])
        diffusion = local_volatility(task.process, market, expiry)
        accuracy: Accuracy = "fast" if len(shared.times or ()) > _MANY_OBSERVATIONS else "standard"
        plan, terms, is_touched = planned(
            replace(task, process=diffusion, accuracy=accuracy), expiry, shared, pins
        )
        if is_touched and not terms.knocks_in:
            continue
        check_grid(market, expiry, "sketch", plan.nodes.size, plan.times.size, _MOST_POINTS)
        equation = Equation.pair(Motion(diffusion), market, plan)[0]
        by_variance = np.zeros(equation.variances.shape)
        for some in np.array_split(rows, -(-rows.size // WIDTH)):
            claims = knocks.claims[some]
            rolling = Rolling(
                equation, terms.without_barriers() if is_touched else terms, claims.payoffs, claims.rebate
            )
            by_variance += _by_variance(rolling, sizes[some])
        # A `SpotGrid` runs back from the expiry in halves of these steps, and has a node at zero.
        grid = SpotGrid(
            market,
            np.append(0.0, plan.nodes * (market.spot / plan.start)),
            *schedule_of(market, plan.times),
            False,
        )
        table, lengths = np.zeros((grid.starts.size, grid.nodes.size)), grid.schedule[:, [YEARS]]
        table[lengths[:, 0] > 0.0, 1:] = by_variance[::-1].repeat(2, axis=0)
        yield VarianceExposure(grid, diffusion, expiry, table * lengths * grid.clock_rates(diffusion.clock))


def _by_variance(rolling: Rolling, sizes: Floats) -> Floats:
    """The derivative of Σ size × price by each step's variance at each node."""
    equation, option, shortfall, count = rolling.equation, rolling.option, rolling.shortfall, sizes.size
    layers, spans = [option] if shortfall is None else [option, shortfall], rolling.spans(one_by_one=True)
    spread, history = (0.5 * equation.nodes**2 * differences(equation.nodes)[1])[:, :, None], []
    for span in spans[::-1]:
        rolling.step_over(span)
        ends, held_at_end = [each.field[:, :count].copy() for each in layers], _is_held(option, count)
        rolling.roll_back(span)
        means = [0.5 * (end + each.field[:, :count]) for end, each in zip(ends, layers, strict=True)]
        bends = [
            (spread[0] * mean[:-2] + spread[1] * mean[1:-1] + spread[2] * mean[2:]).astype(np.float32)
            for mean in means
        ]
        history.append((bends, held_at_end))
    # The option's probability, and the shortfall's, which is negative. Exercise ends the first and cancels the second.
    fields, result = [equation.field() for _ in layers], np.zeros(equation.variances.shape)
    for field, layer, sign in zip(fields, layers, (1.0, -1.0), strict=False):
        used, weights = cubics(equation.nodes, layer.corners, np.array([equation.plan.start]))
        field[used[0] + 1, :count] = sign * np.outer(weights[0, 0], sizes)
    for span, (bends, held) in zip(spans, history[::-1], strict=True):
        for field, layer, bend in zip(fields, layers, bends, strict=True):
            before = field[1:-1, :count].copy()
            equation.carry_on(span, layer.stencils, field)
            result[span.start] += 0.5 * layer.alive * ((before + field[1:-1, :count]) * bend).sum(axis=1)
            field[1:-1] *= layer.alive[:, None]
        spared = 0.0 if shortfall is None else -fields[1][1:-1, :count]
        fields[0][1:-1, :count] = np.where(held, fields[0][1:-1, :count], spared)
        for field, layer in zip(fields, layers, strict=True):
            if amount := equation.dividend_after(span):
                equation.move(field, equation.nodes - amount, layer.corners)
                field[1:-1] *= layer.alive[:, None]
            if layer.terms.times and equation.plan.times[span.stop] in layer.terms.times:
                field[1:-1] *= layer.inside
    return result


def _is_held(layer: Layer, count: int) -> Floats | bool:
    if layer.floor is None:
        return True
    floor = layer.floor[1:-1, :count]
    return np.asarray((floor <= 0.0) | (layer.values[:, :count] > floor * (1.0 + 1e-12)))
