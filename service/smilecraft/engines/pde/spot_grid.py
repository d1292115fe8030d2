"""Claims of one expiry on a grid that is fixed in spot.

Everything is solved twice, on a grid and on one with half its nodes and steps, and extrapolated: a
payoff that jumps at its barrier would otherwise need thousands of nodes. Levels are the spot's, so
claims on a future come `in_spot_units`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from smilecraft.engines.caps import check_grid
from smilecraft.engines.pde import settings
from smilecraft.engines.pde.mesher import before_ex_date, first_cells, plausible_range, spot_nodes
from smilecraft.engines.pde.settings import Resolution
from smilecraft.engines.pde.step_means import VarianceField, has_many_breaks, step_means
from smilecraft.engines.pde.time_grid import step_times, with_busy_steps_split, with_ex_dates
from smilecraft.engines.values import RATE_BUMP, Accuracy
from smilecraft.instruments.claims import Claims
from smilecraft.market.clock import Clock
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.numerics.compiler.lanes import WIDTH
from smilecraft.numerics.pde.claims import DIVIDEND, DRIFT, RATE, YEARS, lay_out, read, roll_back
from smilecraft.numerics.pde.claims_adjoint import add_sensitivities
from smilecraft.processes.diffusion import Diffusion
from smilecraft.work import checkpoint

_NO_HISTORY = np.empty((0, 3, 0, WIDTH))


@dataclass(frozen=True, eq=False)
class Coefficients:
    """What the spot does on a grid: the kernel's schedule, and a row of σ² for each step."""

    schedule: Floats
    variances: Floats

    def with_rate_bump(self, market: Market) -> Self:
        schedule = self.schedule.copy()
        schedule[:, RATE] += RATE_BUMP
        schedule[:, DRIFT] += RATE_BUMP if market.kind == "spot" else 0.0
        return type(self)(schedule, self.variances)

    def coarsened(self, nodes: Floats) -> Self:
        """On every second one of `nodes`, with each two steps as one."""
        is_step = self.schedule[:, YEARS] > 0.0
        rows = np.flatnonzero(~is_step | (np.cumsum(is_step) % 2 == 1))
        schedule = self.schedule[rows]
        schedule[:, YEARS] *= 2.0
        variances = self.variances[:, ::2]
        mean = 0.5 * (variances[rows] + variances[rows + is_step[rows]])
        return type(self)(schedule, _without_ringing(mean, nodes[::2], schedule))


@dataclass(frozen=True, eq=False)
class SpotGrid:
    """It depends on the market, the diffusion and the expiry, never on the claims, so neither does a price."""

    market: Market
    nodes: Floats
    schedule: Floats
    # When each step starts in calendar time.
    starts: Floats
    # Whether steps span the diffusion's breaks (see `step_means`).
    merged: bool

    @classmethod
    def plan(
        cls,
        market: Market,
        diffusion: Diffusion,
        expiry: float,
        resolution: Resolution,
        spots: Floats | None = None,
        widest: Diffusion | None = None,
        share: float = 1.0,
    ) -> Self:
        """A grid to be read at today's spot, or at any of `spots` under vols as high as `widest`'s."""
        total_vol, below, above = plausible_range(market, diffusion, expiry)
        rules, is_sketch = settings.Spot, resolution == "sketch"
        path = np.log(market.delivered(np.linspace(market.now, expiry, 9), expiry))
        low, high = float(path.min() - path[0]), float(path.max() - path[0])
        sweep = min((high - low) / total_vol, rules.MOST_SWEEP)
        merged = is_sketch and has_many_breaks(market, diffusion, expiry)
        refinement = share * rules.REFINEMENT[resolution] * (rules.MERGED_SHARE if merged else 1.0)
        size = total_vol / settings.USUAL_TOTAL_VOL
        fineness = refinement * min(max(size, 1.0), rules.MOST_GROWTH) ** rules.GROWTH
        spacing = min(
            rules.SPACING / fineness, settings.WIDEST_SPACING / diffusion.detail / min(fineness, 1.0)
        )
        core = (
            rules.CORE
            * total_vol
            / (1.0 + (rules.SKETCH_NARROWING if is_sketch else rules.NARROWING) * sweep)
        )
        if market.first_ex_date <= expiry:
            core = before_ex_date(market, diffusion, core)
        if spots is not None:
            moves = np.log(spots / market.spot)
            low, high = low + min(float(moves.min()), 0.0), high + max(float(moves.max()), 0.0)
            for spot in (spots.min(), spots.max()):
                _, down, up = plausible_range(market.moved(float(spot)), widest or diffusion, expiry)
                below, above = max(below, down), max(above, up)
            # The first expiries of a fitted surface leave a narrow valley, which cells must not step over.
            widened = core * min(max(size**-0.5, 1.0), rules.MOST_WIDENING)
            core = max(first_cells(market, diffusion, expiry, widened), rules.VALLEY_CORE * widened)
        elif sweep < rules.EVEN_SWEEP:
            core = rules.MERGED_CORE * core if merged else first_cells(market, diffusion, expiry, core)
            below, above, low, high = below - low, above + high, 0.0, 0.0
        core = max(core, (high - low) / (spacing * rules.MOST_EVEN_CELLS * refinement))
        nodes = market.spot * spot_nodes(core, spacing, (low, high), (below, above))
        steps = min(fineness * (rules.STEPS + rules.STEPS_PER_SWEEP * sweep), rules.MOST_STEPS * refinement)
        times = step_times(
            market, expiry, diffusion.breaks, steps + rules.EXTRA_STEPS, merged, diffusion.clock
        )
        if spots is not None or not is_sketch:
            read_at = np.ones(1) if spots is None else spots / market.spot
            times = with_busy_steps_split(times, market, diffusion, read_at)
        if not is_sketch and diffusion.breaks.size:
            times = np.union1d(
                times, market.now + (times[1] - market.now) * np.array(rules.FIRST_STEP_SHARES)
            )
        # A grid for scenarios is solved for several cases at once.
        most = rules.MOST_POINTS if spots is None else rules.MOST_POINTS / 2
        check_grid(market, expiry, resolution, nodes.size, 2 * times.size, most)
        return cls(market, nodes, *schedule_of(market, times), merged)

    def later(self, share: float) -> Self:
        """The same grid, once that share of its first step has passed."""
        starts, lengths = self.starts[::-1], self.schedule[::-1, YEARS]
        times = np.append(starts[lengths > 0.0][::2], starts[-1] + lengths[-1])
        times[0] += share * (times[1] - times[0])
        market = self.market.moved(now=float(times[0]))
        return type(self)(market, self.nodes, *schedule_of(market, times), self.merged)

    def means(self, field: VarianceField) -> Floats:
        """A row for each step, per unit of trading time."""
        market, lengths = self.market, self.schedule[:, YEARS]
        positive, levels = (
            np.maximum(self.nodes, self.nodes[1]) / market.spot,
            np.full(lengths.size, market.forward(market.now)),
        )
        if market.kind == "future":
            # Its local volatility is stated along the curve of futures.
            levels = market.forward(self.starts + 0.5 * lengths)
        if self.merged:
            return step_means(self.market, field).over(self.starts, lengths, positive, levels)
        # The two halves of a step can share one row, unless σ changes between them.
        is_earlier_half = np.cumsum(lengths > 0.0) % 2 == 0
        return field.variances(
            positive, levels, self.starts + lengths * (is_earlier_half if field.steady else 0.5)
        )

    def clock_rates(self, clock: Clock) -> Floats:
        """A column of each step's trading time over its length. The two halves of a step share theirs."""
        lengths = self.schedule[:, YEARS]
        starts = self.starts - lengths * (np.cumsum(lengths > 0.0) % 2)
        return np.asarray(clock.mean_rates(starts, starts + 2.0 * lengths)[:, None])

    def coefficients(self, diffusion: Diffusion) -> Coefficients:
        checkpoint()
        variances = (self.means(diffusion) * self.clock_rates(diffusion.clock)).clip(1e-18, 1e14)
        return Coefficients(self.schedule, _without_ringing(variances, self.nodes, self.schedule))

    def solve(self, claims: Claims, cases: Sequence[Coefficients], spots: Floats) -> Floats:
        """The price, delta and gamma of claims that are alive today, as `(cases, 3, spots, claims)`."""
        fine = _solve(self.nodes, claims, cases, spots)
        coarse = _solve(self.nodes[::2].copy(), claims, [case.coarsened(self.nodes) for case in cases], spots)
        result = fine + (fine - coarse) / 3.0
        if claims.is_american.any():
            paid = np.where(claims.is_american, claims.payoffs.at(spots), -np.inf)
            exercised = fine[:, 0] <= paid + 1e-12 * (spots[:, None] + np.abs(np.maximum(paid, -1e200)))
            # Gamma jumps where exercise starts, and extrapolating across a jump overshoots.
            result[:, 1:] = np.where(claims.is_american, fine[:, 1:], result[:, 1:])
            result[:, 1] = np.where(exercised, claims.payoffs.slope_at(spots), result[:, 1])
            result[:, 2] *= ~exercised
            result[:, 0] = np.where(exercised, paid, np.maximum(result[:, 0], paid))
        return result

    def sensitivities(self, claims: Claims, sizes: Floats, coefficients: Coefficients) -> Floats:
        """The derivative of Σ size × price by σ² at each step and node, from one adjoint pass."""
        shape, most = (self.nodes.size, self.starts.size), settings.Spot.MOST_ADJOINT_POINTS
        check_grid(self.market, float(claims.years[0]), "sketch", *shape, most)
        total = np.zeros_like(coefficients.variances)
        history = np.empty((self.starts.size, 3, self.nodes.size, WIDTH))
        for rows, block, american in _blocks(self.nodes, claims):
            checkpoint()
            roll_back(block, self.schedule, coefficients.variances, american, history)
            add_sensitivities(
                block, self.schedule, coefficients.variances, history, self.market.spot, sizes[rows], total
            )
        return total


def for_sensitivities(accuracy: Accuracy) -> Resolution:
    return "standard" if accuracy == "high" else "sketch"


def _solve(nodes: Floats, claims: Claims, cases: Sequence[Coefficients], spots: Floats) -> Floats:
    result = np.empty((len(cases), 3, spots.size, len(claims)))
    for rows, block, american in _blocks(nodes, claims):
        for solved, case in zip(result, cases, strict=True):
            checkpoint()
            values = roll_back(block, case.schedule, case.variances, american, _NO_HISTORY)
            solved[:, :, rows] = read(block, values, spots)[:, :, : rows.size]
    return result


def _blocks(nodes: Floats, claims: Claims) -> Iterator[tuple[Indices, Floats, bool]]:
    """(rows, block, whether any lane can be exercised). Those that can come first: they cost more."""
    order = np.argsort(~claims.is_american, kind="stable")
    payoffs = claims.payoffs[order]
    limits = np.array([claims.low, claims.high, claims.rebate, claims.is_american])[:, order]
    terms = np.ascontiguousarray(np.column_stack([payoffs.intercept, payoffs.slope, *limits]))
    for first in range(0, order.size, WIDTH):
        offsets = payoffs.offsets[first : first + WIDTH + 1]
        block = lay_out(nodes, terms[first : first + WIDTH], offsets, payoffs.kink, payoffs.weight)
        yield order[first : first + WIDTH], block, bool(claims.is_american[order[first]])


def schedule_of(market: Market, times: Floats) -> tuple[Floats, Floats]:
    """The kernel's schedule and each step's start, with two steps between each two `times`."""
    halves = 0.5 * np.diff(times)
    starts = np.column_stack([times[:-1], times[:-1] + halves]).ravel()
    starts, lengths, paying = with_ex_dates(market, starts, np.repeat(halves, 2), times[-1] + 1e-15)
    rates, yields = (
        np.diff(curve.integral(times)) / (2.0 * halves) for curve in (market.rates, market.delivered_yields)
    )
    schedule, is_step = np.zeros((starts.size, 4)), lengths > 0.0
    schedule[:, YEARS] = lengths
    schedule[is_step, RATE] = np.repeat(rates, 2)
    schedule[is_step, DRIFT] = np.repeat(rates - yields, 2)
    schedule[paying, DIVIDEND] = market.dividend_amounts[market.dividend_years > market.now][: paying.size]
    schedule[:, DIVIDEND] *= math.exp(-market.basis)
    return schedule[::-1].copy(), starts[::-1].copy()


def _without_ringing(variances: Floats, nodes: Floats, schedule: Floats) -> Floats:
    """Where drift outruns diffusion across a cell, raise σ² to the least that keeps the scheme monotone."""
    cells = np.zeros(nodes.size)
    cells[2:] = np.diff(nodes[1:]) / nodes[1:-1]
    return np.maximum(variances, np.outer(np.abs(schedule[:, DRIFT]), cells))
