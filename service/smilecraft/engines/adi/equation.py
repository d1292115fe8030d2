"""One motion's equation on one grid: backward for values, or forward for probability."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from smilecraft.engines.adi.meshes import cubics, differences, factor_mesh, jump_weights
from smilecraft.engines.adi.plan import Plan
from smilecraft.engines.motions import step_variances
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.numerics.compiler.lanes import WIDTH
from smilecraft.numerics.pde import adi
from smilecraft.processes.motion import Motion
from smilecraft.work import checkpoint

NO_CORNERS = np.empty(0, dtype=np.intp)
_NO_JUMPS, _NO_FLOOR = np.empty((0, 0)), np.empty((0, WIDTH))
_STEPS_AT_ONCE = 100
# What exercise added in a very short step is no guide to a much longer one.
_MOST_GROWTH = 3.0


class Equation:
    """A field is `(nodes + 2, lanes)`, whose first and last row are spare. `lanes` are y's nodes, or else claims."""

    def __init__(self, motion: Motion, market: Market, plan: Plan, variances: Floats) -> None:
        self.motion, self.market, self.plan, self.nodes = motion, market, plan, plan.nodes
        self.has_factor = bool(plan.spread) and motion.factor is not None
        self.steps = self._steps()
        first, second = differences(self.nodes)
        self._by_spot = np.vstack(
            [0.5 * self.nodes**2 * second, self.nodes * first, np.ones(self.nodes.size)]
        )
        self._by_factor, self.centre = _along_factor(plan.spread if self.has_factor else 0.0, plan.blocks)
        self.levels = self._by_factor[adi.LEVEL]
        if not self.has_factor:
            # Where drift outruns diffusion across a cell, this is the least variance that keeps the scheme monotone.
            drifts = np.abs(self.steps[:, adi.DRIFT] + self.steps[:, adi.DRIFT_BY_Y])
            variances = np.maximum(variances, np.outer(drifts, np.gradient(self.nodes) / self.nodes))
        self.variances = np.ascontiguousarray(variances)

    @classmethod
    def pair(cls, motion: Motion, market: Market, plan: Plan) -> tuple["Equation", "Equation"]:
        """On the finer grid and on the coarser."""
        expiry = float(plan.times[-1])

        def spots(years: Floats, _: Indices) -> Floats:
            # A future's local volatility is stated along the curve of futures.
            return np.outer(market.forward(years) / market.delivered(years, expiry), plan.nodes)

        variances = step_variances(motion, plan.times, spots, plan.nodes.size)
        coarse = variances[::2, ::2] + variances[1::2, ::2]
        return cls(motion, market, plan, variances), cls(motion, market, plan.coarser(), coarse)

    def field(self) -> Floats:
        return np.zeros((self.nodes.size + 2, self.levels.size))

    def within(self, alive: Floats) -> tuple[Floats, Floats]:
        """The stencils and the jumps of a claim whose value stays as it is where `alive` is 0."""
        return self._by_spot * alive, self._jumps * alive[:, None] if self._jumps.size else _NO_JUMPS

    def roll_back(
        self,
        span: slice,
        terms: tuple[Floats, Floats],
        field: Floats,
        gains: Floats,
        floor: Floats | None = None,
    ) -> None:
        """From the end of those steps to their start. `terms` are from `within`."""
        steps, variances = self.steps[span][::-1].copy(), self.variances[span][::-1].copy()
        self._march(steps, variances, *terms, False, floor, gains, field)

    def carry_on(self, span: slice, terms: tuple[Floats, Floats], field: Floats) -> None:
        """The discounted probability of each node, from the start of those steps to their end."""
        by_spot, jumps = terms
        self._march(
            self.steps[span], self.variances[span], by_spot, jumps.T.copy(), True, None, self.field(), field
        )

    def spans(self, stops: Floats, longest: int = _STEPS_AT_ONCE) -> Iterator[slice]:
        """Rising runs of steps, which end at each ex-date and at each of `stops`."""
        times = self.plan.times
        ends = times.searchsorted(np.append(stops, self.market.ex_dates))
        ends = np.unique(np.concatenate([ends, np.arange(0, times.size, longest), [times.size - 1]]))
        ends = ends[ends < times.size].tolist()
        return map(slice, ends[:-1], ends[1:])

    def dividend_after(self, span: slice) -> float:
        market = self.market
        return float(market.dividend_amounts[market.dividend_years == self.plan.times[span.stop]].sum())

    def read(self, field: Floats, points: Floats, corners: Indices = NO_CORNERS) -> Floats:
        """The value, slope and convexity of each lane at each point, as `(3, points, lanes)`."""
        used, weights = cubics(self.nodes, corners, points)
        return np.asarray(np.einsum("dpk,pkl->dpl", weights, field[used + 1]))

    def move(self, field: Floats, points: Floats, corners: Indices = NO_CORNERS) -> None:
        """Each node's probability goes to its point: the adjoint of `read`."""
        used, weights = cubics(self.nodes, corners, points)
        shares = weights[0][:, :, None] * field[1:-1, None]
        field[:] = 0.0
        np.add.at(field, used + 1, shares)

    def _march(
        self,
        steps: Floats,
        variances: Floats,
        by_spot: Floats,
        jumps: Floats,
        is_adjoint: bool,
        floor: Floats | None,
        gains: Floats,
        field: Floats,
    ) -> None:
        checkpoint()
        rows = (each.reshape(-1, WIDTH) for each in (_NO_FLOOR if floor is None else floor, gains, field))
        adi.march(steps, variances, by_spot, self._by_factor, jumps, is_adjoint, *rows)

    @cached_property
    def _jumps(self) -> Floats:
        if (factor := self.motion.factor) is None or not factor.has_jumps:
            return _NO_JUMPS
        return jump_weights(self.nodes, factor.given.jump_log_mean, factor.given.jump_log_std)

    def _steps(self) -> Floats:
        market, times, factor = self.market, self.plan.times, self.motion.factor
        steps, lengths = np.zeros((times.size - 1, adi.STEP_COLUMNS)), np.diff(times)
        steps[:, adi.RATE] = np.diff(market.rates.integral(times))
        steps[:, adi.DRIFT] = steps[:, adi.RATE] - np.diff(market.delivered_yields.integral(times))
        steps[:-1, adi.GROWTH] = np.minimum(lengths[:-1] / lengths[1:].clip(1e-300), _MOST_GROWTH)
        if factor is None:
            return steps
        trading = self.motion.local.clock.at(times)
        starts, ends = trading[:-1], trading[1:]
        if factor.has_jumps:
            steps[:, [adi.JUMPS, adi.JUMPS_BY_Y]] = counts = np.transpose(factor.jump_counts(starts, ends))
            steps[:, [adi.DRIFT, adi.DRIFT_BY_Y]] -= factor.mean_jump * counts
        if self.has_factor:
            steps[:, adi.PULL] = -np.log(factor.transitions(starts, ends)[0].clip(1e-30))
            steps[:, adi.NOISE] = (
                factor.given.vol_of_variance**2 * (ends - starts) / factor.mean(0.5 * (starts + ends))
            )
            steps[:, adi.MIXED] = factor.given.correlation * np.sqrt(steps[:, adi.NOISE])
        return steps


def _along_factor(spread: float, blocks: int) -> tuple[Floats, int]:
    """The kernel's `by_factor`, and the lane in which y is 1. Spare lanes take no part."""
    table = np.zeros((adi.LEVEL + 1, WIDTH * blocks if spread else WIDTH))
    if not spread:
        table[adi.LEVEL] = 1.0
        return table, 0
    levels, centre = factor_mesh(spread, blocks)
    first, second = differences(levels)
    skew = levels * first
    skew[:, [0, -1]] = 0.0
    table[:, : levels.size] = np.vstack([0.5 * levels * second, (1.0 - levels) * first, skew, levels])
    return table, centre


def extrapolated(fine: Floats, coarse: Floats) -> Floats:
    """Richardson's: both errors are of second order."""
    return fine + (fine - coarse) / 3.0
