"""Claims of one expiry on a grid that is fixed in spot.

Everything is solved twice, on a grid and on one with half its nodes and steps, and extrapolated: a
payoff that jumps at its barrier would otherwise need thousands of nodes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from smilecraft.engines.backward import first_cells, plausible_range, step_times
from smilecraft.engines.claims import Claims
from smilecraft.engines.diffusion import Diffusion
from smilecraft.engines.step_means import VarianceField, has_many_breaks, step_means
from smilecraft.engines.values import RATE_BUMP, VOL_BUMP, Accuracy, Measures, Values
from smilecraft.engines.vol_shift import shifted_diffusion
from smilecraft.market.columns import groups
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.numerics.claims import DRIFT, RATE, YEARS, lay_out, read, roll_back
from smilecraft.numerics.claims_adjoint import add_sensitivities
from smilecraft.numerics.grids import stretched_grid
from smilecraft.numerics.lanes import WIDTH

# A `sketch` serves measures that need three digits: bumps, buckets and scenarios.
Resolution = Accuracy | Literal["sketch"]

# Cells in space and in time against `standard`'s.
_REFINEMENT: dict[Resolution, float] = {"sketch": 0.6, "fast": 0.55, "standard": 1.0, "high": 2.8}
# An American payoff has no jump, and does with this share of a barrier's cells.
_AMERICAN_SHARE = 0.5
# A surface with many expiries is the one that large books are valued on, and its own noise is the larger.
_MERGED_SHARE = 0.65
# At `standard`: the most even cells between the lowest and highest spot of interest, and the most coarse steps.
_MOST_EVEN_CELLS, _MOST_STEPS = 1200, 180
_NO_HISTORY = np.empty((0, 3, 0, WIDTH))


@dataclass(frozen=True, eq=False)
class Dynamics:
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
        path = np.log(market.forward(np.linspace(market.now, expiry, 9)) / market.spot)
        sweep = min(float(np.ptp(path)) / total_vol, 12.0)
        merged = resolution == "sketch" and has_many_breaks(market, diffusion, expiry)
        refinement = share * _REFINEMENT[resolution] * (_MERGED_SHARE if merged else 1.0)
        fineness = refinement * min(max(total_vol / 0.25, 1.0), 12.0) ** 0.4
        spacing = min(0.025 / fineness, 0.08 / diffusion.detail / min(fineness, 1.0))
        # Where carry outruns diffusion, the value climbs from a barrier in a thin layer.
        core = 1.2 * total_vol / (1.0 + (0.5 if resolution == "sketch" else 1.2) * sweep)
        low, high = float(path.min()), float(path.max())
        if spots is not None:
            moves = np.log(spots / market.spot)
            low, high = low + min(float(moves.min()), 0.0), high + max(float(moves.max()), 0.0)
            for spot in (spots.min(), spots.max()):
                _, down, up = plausible_range(market.moved(float(spot)), widest or diffusion, expiry)
                below, above = max(below, down), max(above, up)
            # A price's error is about cell² ÷ σ√T, so short expiries do with wider cells than their Greeks need.
            core *= min(max(math.sqrt(0.25 / total_vol), 1.0), 4.0)
        elif sweep < 0.5:
            core = 0.4 * core if merged else first_cells(market, diffusion, expiry, core)
            below, above, low, high = below - low, above + high, 0.0, 0.0
        core = max(core, (high - low) / (spacing * _MOST_EVEN_CELLS * refinement))
        nodes = market.spot * _nodes(core, spacing, (low, high), (below, above))
        steps = min(fineness * (15.0 + 13.0 * sweep), _MOST_STEPS * refinement) + 3.0
        times = step_times(market, expiry, diffusion.breaks, steps, merged)
        if resolution != "sketch" and diffusion.breaks.size:
            # Gamma follows σ as it is now, and a fitted smile is steep enough to drift within one step.
            times = np.union1d(times, market.now + (times[1] - market.now) * np.array([0.04, 0.25]))
        return cls(market, nodes, *_schedule(market, times), merged)

    def means(self, field: VarianceField) -> Floats:
        """A row for each step."""
        lengths, spot = self.schedule[:, YEARS], self.market.spot
        positive, levels = np.maximum(self.nodes, self.nodes[1]) / spot, np.full(lengths.size, spot)
        if self.merged:
            return step_means(self.market, field).over(self.starts, lengths, positive, levels)
        # The two halves of a step can share one row, unless σ changes between them.
        is_earlier_half = np.cumsum(lengths > 0.0) % 2 == 0
        return field.variances(
            positive, levels, self.starts + lengths * (is_earlier_half if field.steady else 0.5)
        )

    def dynamics(self, diffusion: Diffusion) -> Dynamics:
        variances = self.means(diffusion).clip(1e-18, 1e14)
        return Dynamics(self.schedule, _without_ringing(variances, self.nodes, self.schedule))

    def solve(self, claims: Claims, cases: Sequence[Dynamics], spots: Floats) -> Floats:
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

    def sensitivities(self, claims: Claims, sizes: Floats, dynamics: Dynamics) -> Floats:
        """The derivative of Σ size × price by σ² at each step and node, from one adjoint pass."""
        total = np.zeros_like(dynamics.variances)
        history = np.empty((self.starts.size, 3, self.nodes.size, WIDTH))
        for rows, block, american in _blocks(self.nodes, claims):
            roll_back(block, self.schedule, dynamics.variances, american, history)
            add_sensitivities(
                block, self.schedule, dynamics.variances, history, self.market.spot, sizes[rows], total
            )
        return total


def for_sensitivities(accuracy: Accuracy) -> Resolution:
    return "standard" if accuracy == "high" else "sketch"


def claim_values(
    market: Market, diffusion: Diffusion, claims: Claims, measures: Measures, accuracy: Accuracy
) -> Values:
    """Value live claims with the local volatility held fixed in absolute spot and calendar time."""
    result, spot = Values.unknown(len(claims)), np.array([market.spot])
    for expiry, rows in groups(claims.years):
        for share, alike in groups(np.where(claims.is_american[rows], _AMERICAN_SHARE, 1.0)):
            grid = SpotGrid.plan(market, diffusion, expiry, accuracy, share=share)
            solved = grid.solve(claims[rows[alike]], [grid.dynamics(diffusion)], spot)
            result.table[:3, rows[alike]] = solved[0, :, 0]
        if measures & {"vega", "rho"}:
            grid = SpotGrid.plan(market, diffusion, expiry, for_sensitivities(accuracy))
            base = grid.dynamics(diffusion)
            bumped = grid.dynamics(shifted_diffusion(market, diffusion, expiry, VOL_BUMP))
            prices = grid.solve(claims[rows], [base, bumped, base.with_rate_bump(market)], spot)[:, 0, 0]
            result.vega[rows], result.rho[rows] = (prices[1:] - prices[0]) / [[VOL_BUMP], [RATE_BUMP]]
    result.theta[:] = market.theta(result.price, result.delta, result.gamma, diffusion.variance_now(market))
    result.table[3:6, claims.is_american & (result.price <= claims.payoffs.at(spot)[0])] = 0.0
    return result


def _solve(nodes: Floats, claims: Claims, cases: Sequence[Dynamics], spots: Floats) -> Floats:
    result = np.empty((len(cases), 3, spots.size, len(claims)))
    for rows, block, american in _blocks(nodes, claims):
        for solved, case in zip(result, cases, strict=True):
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


def _nodes(core: float, spacing: float, even: tuple[float, float], reach: tuple[float, float]) -> Floats:
    """Multiples of spot: even in ln(spot) across `even`, then widening. 0, 1 and the last have even indices."""
    tails, centre = stretched_grid(core, spacing, *reach)
    logs = np.log(tails[1:])
    cell = logs[centre]
    middle = cell * np.arange(math.floor(even[0] / cell), math.ceil(even[1] / cell) + 1)
    logs = np.concatenate([logs[: centre - 1] + middle[0], middle, logs[centre:] + middle[-1]])
    logs = logs[1 - int(logs.searchsorted(0.0)) % 2 :]
    return np.append(0.0, np.exp(logs[: logs.size - logs.size % 2]))


def _schedule(market: Market, times: Floats) -> tuple[Floats, Floats]:
    """The kernel's schedule and each step's start, with two steps between each two `times`."""
    lengths = np.diff(times)
    rates = np.diff(market.rates.integral(times)) / lengths
    drifts = rates - np.diff(market.yields.integral(times)) / lengths
    schedule = np.repeat(np.column_stack([0.5 * lengths, 0.0 * lengths, rates, drifts]), 2, axis=0)
    starts = np.column_stack([times[:-1], times[:-1] + 0.5 * lengths]).ravel()
    paid = (market.dividend_years > market.now) & (market.dividend_years <= times[-1])
    if paid.any():
        places = 2 * times.searchsorted(market.dividend_years[paid])
        schedule = np.insert(schedule, places, np.outer(market.dividend_amounts[paid], [0, 1, 0, 0]), axis=0)
        starts = np.insert(starts, places, market.dividend_years[paid])
    return schedule[::-1].copy(), starts[::-1].copy()


def _without_ringing(variances: Floats, nodes: Floats, schedule: Floats) -> Floats:
    """Where drift outruns diffusion across a cell, raise σ² to the least that keeps the scheme monotone."""
    cells = np.zeros(nodes.size)
    cells[2:] = np.diff(nodes[1:]) / nodes[1:-1]
    return np.maximum(variances, np.outer(np.abs(schedule[:, DRIFT]), cells))
