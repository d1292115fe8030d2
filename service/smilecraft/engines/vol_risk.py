"""How claims respond to volatility: where in the surface their vega lies, and its second derivatives."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from smilecraft.engines.claims import Claims
from smilecraft.engines.diffusion import Diffusion
from smilecraft.engines.forward import solution_for
from smilecraft.engines.spot_grid import SpotGrid, for_sensitivities
from smilecraft.engines.values import Accuracy
from smilecraft.engines.vol_shift import Derived, ScaledDiffusion, VarianceResponse, shifted_diffusion
from smilecraft.market.columns import groups
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.claims import DRIFT, YEARS

# Steps in vol, as shares of it. An American's must be wide against the noise of its boundary crossing nodes.
_VOL_STEP, _AMERICAN_VOL_STEP = 0.02, 0.1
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
        return cls(grid, diffusion, expiry, grid.sensitivities(claims, sizes, grid.dynamics(diffusion)))

    def by_local_vol(self, years: Floats, spots: Floats) -> Floats:
        """The derivative by a rise of local volatility in the shape of each pair of `hats`."""
        by_vol = 2.0 * self.by_variance * self.grid.means(_Vols(self.diffusion))
        return hats(years, self._middles).T @ by_vol @ hats(spots, self.grid.nodes)

    def by_implied_vol(self, years: Floats, strikes: Floats) -> Floats:
        """The derivative by a rise of implied volatility in the shape of each pair of `hats`."""
        grid, schedule = self.grid, self.grid.schedule
        solution = solution_for(self.diffusion, grid.market, self.expiry, "standard")
        responses = np.array([grid.means(VarianceResponse(solution, row)) for row in range(4)])
        level, by_time, by_skew, by_bend = (responses * self.by_variance)[:, :, 1:]
        # A hat's corner is a spike of curvature, which differences on the nodes catch whole.
        shapes, logs = hats(strikes, grid.nodes[1:]), np.log(grid.nodes[1:])
        slopes, bends = np.gradient(shapes, logs, axis=0), np.zeros_like(shapes)
        chords = np.diff(shapes, axis=0) / np.diff(logs)[:, None]
        bends[1:-1] = 2.0 * np.diff(chords, axis=0) / (logs[2:] - logs[:-2])[:, None]
        # Dupire's time derivative follows the forward, which drifts across fixed strikes.
        across = level @ shapes + (by_skew + schedule[:, [DRIFT]] * by_time) @ slopes + by_bend @ bends
        lengths = schedule[:, YEARS]
        rises = (hats(years, grid.starts + lengths) - hats(years, grid.starts)) / lengths.clip(1e-300)[
            :, None
        ]
        return np.asarray(hats(years, self._middles).T @ across + rises.T @ (by_time @ shapes))

    @property
    def _middles(self) -> Floats:
        return self.grid.starts + 0.5 * self.grid.schedule[:, YEARS]


def vanna_and_volga(market: Market, diffusion: Diffusion, claims: Claims, accuracy: Accuracy) -> Floats:
    """Rows: vega's derivatives by the spot, with the local volatility held fixed, and by the implied vols."""
    result, spot = np.empty((2, len(claims))), np.array([market.spot])
    vol, moved = math.sqrt(diffusion.variance_now(market)), market.moved(market.spot * (1.0 + _SPOT_STEP))
    for step, alike in groups(vol * np.where(claims.is_american, _AMERICAN_VOL_STEP, _VOL_STEP)):
        moves = (market, -step), (market, 0.0), (market, step), (moved, step)
        for expiry, part in groups(claims.years[alike]):
            grid, rows = SpotGrid.plan(market, diffusion, expiry, for_sensitivities(accuracy)), alike[part]
            cases = [
                grid.dynamics(shifted_diffusion(seen, diffusion, expiry, shift)) for seen, shift in moves
            ]
            lower, base, higher, elsewhere = grid.solve(claims[rows], cases, spot)[:, :, 0]
            # Seen from another spot, the same move of implied vols is a different move of local volatility.
            reshaping = (elsewhere[0] - higher[0]) / (step * (moved.spot - market.spot))
            result[0, rows] = (higher[1] - lower[1]) / (2.0 * step) + reshaping
            result[1, rows] = (higher[0] - 2.0 * base[0] + lower[0]) / step**2
    return result


def sticky_diffusion(
    market: Market, diffusion: Diffusion, expiry: float, by_strike: bool, slide: float, shift: float = 0.0
) -> Diffusion:
    """The local volatility once ln(spot) has risen by `slide`, if strikes or else moneyness keep their vols."""
    if by_strike:
        return shifted_diffusion(market, diffusion, expiry, shift, slide)
    return ScaledDiffusion(shifted_diffusion(market, diffusion, expiry, shift), math.exp(slide))


def sticky_greeks(
    market: Market, diffusion: Diffusion, claims: Claims, by_strike: bool, accuracy: Accuracy
) -> Floats:
    """Rows: delta and gamma when the local volatility follows the spot as in `sticky_diffusion`."""
    result, spot = np.empty((2, len(claims))), market.spot
    for expiry, rows in groups(claims.years):
        grid = SpotGrid.plan(market, diffusion, expiry, accuracy)
        step = _SPOT_STEP * min(math.sqrt(expiry - market.now), 1.0)
        slides = math.log1p(-step), 0.0, math.log1p(step)
        cases = [
            grid.dynamics(sticky_diffusion(market, diffusion, expiry, by_strike, slide)) for slide in slides
        ]
        # All three are read at today's spot, so that a barrier next to it is never stepped over.
        lower, base, higher = grid.solve(claims[rows], cases, np.array([spot]))[:, :, 0]
        first, second = (
            (higher - lower) / (2.0 * step * spot),
            (higher - 2.0 * base + lower) / (step * spot) ** 2,
        )
        result[:, rows] = base[1] + first[0], base[2] + 2.0 * first[1] + second[0]
    return result
