"""How claims respond to volatility: where in the surface their vega lies, and its second derivatives."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from smilecraft.engines.pde.forward import solution_for
from smilecraft.engines.pde.spot_grid import SpotGrid, for_sensitivities
from smilecraft.engines.pde.step_means import has_many_breaks
from smilecraft.engines.pde.vol_shift import Derived, VarianceResponse, in_trading_time, local_volatility
from smilecraft.engines.values import Accuracy
from smilecraft.instruments.claims import Claims
from smilecraft.market.columns import groups
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.pde.claims import DRIFT, YEARS
from smilecraft.processes.base import Process
from smilecraft.processes.diffusion import Diffusion

# Steps in vol, as shares of it. Against the noise of its boundary crossing nodes, an American's is wider
# and its grid is a price's, unless that would step on dozens of expiries.
_VOL_STEP, _AMERICAN_VOL_STEP = 0.02, 0.05
_SPOT_STEP = 5e-4


def hats(pillars: Floats, points: Floats) -> Floats:
    """Each point's share in each pillar, as `(points, pillars)`: linear between two, whole beyond the ends."""
    place = np.interp(points, pillars, np.arange(pillars.size))
    return np.asarray(np.maximum(1.0 - np.abs(place[:, None] - np.arange(pillars.size)), 0.0))


@dataclass(frozen=True)
class _Vols(Derived):
    """σ in place of σ², for its mean over steps."""

    base: Diffusion

    def variances(self, nodes: Floats, levels: Floats, years: Floats) -> Floats:
        return np.sqrt(np.minimum(self.base.variances(nodes, levels, years), 1e14))


@dataclass(frozen=True, eq=False)
class VarianceExposure:
    """The derivative of a book of one expiry by σ²_local, at each step and node of a grid."""

    grid: SpotGrid
    diffusion: Diffusion
    expiry: float
    by_variance: Floats

    @classmethod
    def of(
        cls, market: Market, diffusion: Diffusion, claims: Claims, sizes: Floats, accuracy: Accuracy
    ) -> Self:
        expiry = float(claims.years[0])
        grid = SpotGrid.plan(market, diffusion, expiry, for_sensitivities(accuracy))
        by_variance = grid.sensitivities(claims.in_spot_units(market), sizes, grid.coefficients(diffusion))
        return cls(grid, diffusion, expiry, by_variance * grid.clock_rates(diffusion.clock))

    def by_local_vol(self, years: Floats, spots: Floats) -> Floats:
        """The derivative by a rise of local volatility in the shape of each pair of `hats`."""
        by_vol = 2.0 * self.by_variance * self.grid.means(_Vols(self.diffusion))
        return hats(years, self._middles).T @ by_vol @ hats(spots, self._levels)

    def by_implied_vol(self, years: Floats, strikes: Floats) -> Floats:
        """The derivative by a rise of implied volatility in the shape of each pair of `hats`."""
        grid, schedule = self.grid, self.grid.schedule
        solution = solution_for(self.diffusion, grid.market, self.expiry, "standard")
        responses = np.array([grid.means(VarianceResponse(solution, row)) for row in range(4)])
        level, by_time, by_skew, by_convexity = (responses * self.by_variance)[:, :, 1:]
        # A hat's corner is a spike of curvature, which differences on the nodes catch whole.
        shapes, logs = hats(strikes, self._levels[1:]), np.log(grid.nodes[1:])
        slopes, convexities = np.gradient(shapes, logs, axis=0), np.zeros_like(shapes)
        chords = np.diff(shapes, axis=0) / np.diff(logs)[:, None]
        convexities[1:-1] = 2.0 * np.diff(chords, axis=0) / (logs[2:] - logs[:-2])[:, None]
        # Dupire's time derivative follows the forward, which drifts across fixed strikes.
        rates, lengths = grid.clock_rates(self.diffusion.clock), schedule[:, [YEARS]]
        by_slope = by_skew + schedule[:, [DRIFT]] / rates * by_time
        across = level @ shapes + by_slope @ slopes + by_convexity @ convexities
        rises = hats(years, grid.starts + lengths[:, 0]) - hats(years, grid.starts)
        rises /= (lengths * rates).clip(1e-300)
        by_trading_vol = hats(years, self._middles).T @ across + rises.T @ (by_time @ shapes)
        return np.asarray(by_trading_vol * in_trading_time(1.0, self.diffusion, grid.market, self.expiry))

    @property
    def _levels(self) -> Floats:
        """The nodes, as prices of what exercise delivers."""
        market = self.grid.market
        return self.grid.nodes * (market.delivered(market.now, self.expiry) / market.spot)

    @property
    def _middles(self) -> Floats:
        return self.grid.starts + 0.5 * self.grid.schedule[:, YEARS]


def vanna_and_volga(market: Market, diffusion: Process, claims: Claims, accuracy: Accuracy) -> Floats:
    """Rows: vega's derivatives by the spot and by the implied vols."""
    result, spot = np.empty((2, len(claims))), np.array([market.spot])
    claims, moved = claims.in_spot_units(market), market.moved(market.spot * (1.0 + _SPOT_STEP))
    for expiry, of_expiry in groups(claims.years):
        unmoved = local_volatility(diffusion, market, expiry)
        vol = math.sqrt(unmoved.variance_now(market))
        is_few = not has_many_breaks(market, unmoved, expiry)
        for step, alike in groups(
            vol * np.where(claims.is_american[of_expiry], _AMERICAN_VOL_STEP, _VOL_STEP)
        ):
            rows, moves = (
                of_expiry[alike],
                [(market, -step), (market, 0.0), (market, step), (moved, 0.0), (moved, step)],
            )
            resolution = accuracy if is_few and claims.is_american[rows[0]] else for_sensitivities(accuracy)
            grid = SpotGrid.plan(market, unmoved, expiry, resolution)
            cases = [
                grid.coefficients(local_volatility(diffusion, seen, expiry, shift)) for seen, shift in moves
            ]
            lower, base, higher, base_there, higher_there = grid.solve(claims[rows], cases, spot)[:, :, 0]
            # Seen from another spot, the same move of implied vols is a different move of local volatility.
            reshaping = (higher_there[0] - base_there[0]) - (higher[0] - base[0])
            result[0, rows] = (higher[1] - lower[1]) / (2.0 * step) + reshaping / (
                step * (moved.spot - market.spot)
            )
            result[1, rows] = (higher[0] - 2.0 * base[0] + lower[0]) / step**2
    return result
