"""The local volatility whose implied vols are a diffusion's, moved in parallel.

In total vol s = σ√T and k = ln(strike / forward), Dupire's formula is
σ²_local = 2·s·s_T ÷ [(1 − k·s_k/s)² − (s·s_k)²/4 + s·s_kk]. The forward solution gives s, s_k and the
denominator (the density over Black's) with no numerical differentiation, and a parallel move changes
only s and s_T.
"""

import functools
import math
import threading
from dataclasses import dataclass

import numpy as np

from smilecraft.engines.diffusion import Diffusion
from smilecraft.engines.forward import ForwardSolution
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.black import black, implied_total_vols
from smilecraft.numerics.forward import PRICE

# Time values below this share of the at-the-money one are mostly grid error.
_TRUSTED_SHARE = 1e-6
_SLICES_PER_DOUBLING = 3
# A move down stops at this share of an implied vol.
LOWEST_VOL_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class SmileSlice:
    """The model's smile at one time, with the derivatives that Dupire's formula needs."""

    life: float
    log_moneyness: Floats
    total_vol: Floats
    by_strike: Floats
    curvature: Floats
    by_time: Floats

    def denominator(self, total_vol: Floats) -> Floats:
        skew = self.by_strike
        return (
            (1.0 - self.log_moneyness * skew / total_vol) ** 2
            - (0.5 * total_vol * skew) ** 2
            + total_vol * self.curvature
        )

    def variance_ratio(self, shift: float) -> Floats:
        """Local variance after the move over that before. A move that would make arbitrage is cut short."""
        move = np.maximum(shift * math.sqrt(self.life), (LOWEST_VOL_SHARE - 1.0) * self.total_vol)
        moved = self.total_vol + move
        growth = moved * (self.by_time + 0.5 * move / self.life) / (self.total_vol * self.by_time)
        density = self.denominator(moved) / self.denominator(self.total_vol)
        return np.asarray(np.maximum(growth, LOWEST_VOL_SHARE**2) / np.maximum(density, 0.05))


class SmileHistory:
    """`SmileSlice`s of a forward solution, each standing for one interval between `edges`."""

    def __init__(self, solution: ForwardSolution) -> None:
        self.solution = solution
        pillars, lives = solution.pillars, solution.pillars - solution.market.now
        counts = np.ceil(_SLICES_PER_DOUBLING * np.log2(lives[2:] / lives[1:-1]) - 1e-6).clip(1).astype(int)
        inner = [
            np.linspace(a, b, n, endpoint=False)
            for a, b, n in zip(pillars[1:-1], pillars[2:], counts, strict=True)
        ]
        self.edges = np.concatenate([pillars[:1], *inner, pillars[-1:]])
        self._slices: dict[int, SmileSlice] = {}
        self._lock = threading.Lock()

    def interval_of(self, years: Floats) -> list[int]:
        intervals: list[int] = (
            (self.edges.searchsorted(years, side="right") - 1).clip(0, self.edges.size - 2).tolist()
        )
        return intervals

    def slice(self, interval: int) -> SmileSlice:
        with self._lock:
            if interval not in self._slices:
                self._slices[interval] = self._measure(float(self.edges[interval : interval + 2].mean()))
            return self._slices[interval]

    def _measure(self, years: float) -> SmileSlice:
        solution, market = self.solution, self.solution.market
        nodes = solution.nodes[1:-1]
        value, density = solution.read(years, nodes)[PRICE], solution.read(years, nodes, 2)[PRICE]
        trusted = (value > _TRUSTED_SHARE * value.max() * np.minimum(nodes, 1.0)) & (density > 0.0)
        trusted &= value < 0.999 * np.minimum(nodes, 1.0)
        life = years - market.now
        if trusted.sum() < 3:
            flat = np.array([math.sqrt(solution.variance_now * life)])
            return SmileSlice(life, np.zeros(1), flat, np.zeros(1), np.zeros(1), 0.5 * flat / life)
        strikes, ones = nodes[trusted], np.ones(trusted.sum())
        total_vol = implied_total_vols(ones, strikes, value[trusted])
        price, delta, gamma, vega = black(ones, strikes, total_vol, strikes >= 1.0)
        # Black's formula is homogeneous, which turns its derivatives by forward into those by strike.
        by_strike = (strikes * solution.read(years, strikes, 1)[PRICE] - (price - delta)) / vega
        denominator = density[trusted] * strikes**2 / gamma
        log_moneyness = np.log(strikes)
        rest = (1.0 - log_moneyness * by_strike / total_vol) ** 2 - (0.5 * total_vol * by_strike) ** 2
        variance = solution.diffusion.variances(
            strikes, market.forward(np.array([years])), np.array([years])
        )[0]
        by_time = np.maximum(variance, 1e-18) * denominator / (2.0 * total_vol)
        return SmileSlice(
            life, log_moneyness, total_vol, by_strike, (denominator - rest) / total_vol, by_time
        )


smile_history = functools.lru_cache(maxsize=4)(SmileHistory)


class ShiftedDiffusion(Diffusion):
    """A solution's diffusion, changed so that every implied vol in its market is `shift` higher."""

    def __init__(self, solution: ForwardSolution, shift: float) -> None:
        self._base, self._market, self._shift = solution.diffusion, solution.market, shift
        self._history = smile_history(solution)
        self._ratios: dict[int, Floats] = {}
        self.breaks, self.steady, self.detail = self._base.breaks, self._base.steady, self._base.detail

    def vols(self, spots: Floats, years: Floats) -> Floats:
        log_moneyness = np.log(spots / self._market.forward(years)[:, None])
        return self._base.vols(spots, years) * np.sqrt(self._variance_ratios(log_moneyness, years))

    def variances(self, nodes: Floats, levels: Floats, years: Floats) -> Floats:
        log_moneyness = np.log(levels / self._market.forward(years))[:, None] + np.log(nodes)
        return self._base.variances(nodes, levels, years) * self._variance_ratios(log_moneyness, years)

    def _variance_ratios(self, log_moneyness: Floats, years: Floats) -> Floats:
        ratios = np.empty_like(log_moneyness)
        for row, interval in enumerate(self._history.interval_of(years)):
            smile = self._history.slice(interval)
            if interval not in self._ratios:
                self._ratios[interval] = smile.variance_ratio(self._shift)
            ratios[row] = np.interp(log_moneyness[row], smile.log_moneyness, self._ratios[interval])
        return ratios
