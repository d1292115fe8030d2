"""The local volatility whose implied vols are a diffusion's, moved.

In total vol s = σ√T and k = ln(strike / forward), Dupire's formula is
σ²_local = 2·s·s_T ÷ [(1 − k·s_k/s)² − (s·s_k)²/4 + s·s_kk]. The forward solution gives s, s_k and the
denominator (the density over Black's) with no numerical differentiation, and a parallel move changes
only s and s_T.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import cast

import numpy as np

from smilecraft.engines.pde.forward import ForwardSolution, solution_for
from smilecraft.engines.values import VOL_BUMP
from smilecraft.market.clock import Clock
from smilecraft.market.market import Market
from smilecraft.memory import kept
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.maths.black import black
from smilecraft.numerics.maths.implied_vols import implied_total_vols
from smilecraft.numerics.pde.forward import PRICE
from smilecraft.processes.base import Process
from smilecraft.processes.diffusion import ConstantDiffusion, Diffusion
from smilecraft.processes.sticky import LOWEST_VOL_SHARE, StickyDiffusion, shifted_vols
from smilecraft.work import checkpoint

# Time values below this share of the at-the-money one are mostly grid error.
_TRUSTED_SHARE = 1e-6
_SLICES_PER_DOUBLING = 3
# Slides are eased over this share of a claim's life, and over at most this many years.
_EASED_SHARE, _MOST_EASING = 0.3, 0.11
# A slice's own, and its loadings.
_SLICE_ARRAYS = 9


@dataclass(frozen=True, eq=False)
class SmileSlice:
    """The model's smile at one time, with the derivatives that Dupire's formula needs. Time is trading time."""

    tenor: float
    # The total variance that a constant vol of 1 gives: `tenor`, and more after a cash dividend.
    clock: float
    log_moneyness: Floats
    total_vol: Floats
    by_strike: Floats
    curvature: Floats
    by_time: Floats

    def denominator(
        self, total_vol: Floats, slide: Floats | float = 0.0, left: Floats | float = 1.0
    ) -> Floats:
        skew = self.by_strike
        return (
            (1.0 - (self.log_moneyness - slide) * skew / total_vol) ** 2
            - (0.5 * left * total_vol * skew) ** 2
            + left * total_vol * self.curvature
        )

    def variance_ratio(
        self,
        shift: float,
        slide: Floats | float = 0.0,
        drift: Floats | float = 0.0,
        left: Floats | float = 1.0,
    ) -> Floats:
        """Local variance after the move over that before. A move that would make arbitrage is cut short.

        Each vol rises by `shift` and lies `slide` lower in ln(strike / forward), a slide that grows by `drift`
        a year. Of each total variance, the share `left` has not yet passed.
        """
        move = np.maximum(shift * math.sqrt(self.clock), (LOWEST_VOL_SHARE - 1.0) * self.total_vol)
        moved = self.total_vol + move
        by_time = (
            left * (self.by_time + drift * self.by_strike) + (1.0 - left) * 0.5 * self.total_vol / self.tenor
        )
        growth = moved * (by_time + 0.5 * move / self.clock) / (self.total_vol * self.by_time)
        density = self.denominator(moved, slide, left) / self.denominator(self.total_vol)
        return np.asarray(np.maximum(growth, LOWEST_VOL_SHARE**2) / np.maximum(density, 0.05))

    @functools.cached_property
    def loadings(self) -> Floats:
        """Rows: what ln σ²_local gains per unit of b, b_T, b_k and b_kk, when implied vols move by a small b(k, T)."""
        vol, skew, root = self.total_vol, self.by_strike, math.sqrt(self.clock)
        tilt = self.log_moneyness * skew / vol
        scale = -root / self.denominator(vol)
        by_vol = 2.0 * (1.0 - tilt) * tilt / vol - 0.5 * vol * skew**2 + self.curvature
        by_skew = -2.0 * (1.0 - tilt) * self.log_moneyness / vol - 0.5 * vol**2 * skew
        parallel = root / vol + 0.5 / (root * self.by_time) + scale * by_vol
        return np.array([parallel, root / self.by_time, scale * by_skew, scale * vol])


class SmileHistory:
    """`SmileSlice`s of a forward solution, each standing for one interval between `edges`."""

    def __init__(self, solution: ForwardSolution) -> None:
        self.solution = solution
        clock = solution.diffusion.clock
        pillars = clock.at(solution.pillars)
        tenors = (pillars - pillars[0]).clip(1e-300)
        counts = np.ceil(_SLICES_PER_DOUBLING * np.log2(tenors[2:] / tenors[1:-1]) - 1e-6).clip(1).astype(int)
        inner = [
            np.append(first, clock.time_of(np.linspace(a, b, n, endpoint=False)[1:]))
            for first, a, b, n in zip(solution.pillars[1:-1], pillars[1:-1], pillars[2:], counts, strict=True)
        ]
        self.edges = np.concatenate([solution.pillars[:1], *inner, solution.pillars[-1:]])
        self._slices: dict[int, SmileSlice] = {}

    def slices_at(self, years: Floats) -> Iterator[tuple[SmileSlice, slice]]:
        """Each run of `years` that one slice stands for."""
        intervals = (self.edges.searchsorted(years, side="right") - 1).clip(0, self.edges.size - 2)
        firsts = np.flatnonzero(np.diff(intervals, prepend=-1)).tolist()
        for first, end in pairwise([*firsts, years.size]):
            yield self._slice(int(intervals[first])), slice(first, end)

    def _slice(self, interval: int) -> SmileSlice:
        if (known := self._slices.get(interval)) is None:
            checkpoint()
            clock = self.solution.diffusion.clock
            middle = clock.time_of(clock.at(self.edges[interval : interval + 2]).mean())
            known = self._slices.setdefault(interval, self._measure(float(middle)))
            kept.count(
                self, len(self._slices) * _SLICE_ARRAYS * self.solution.nodes.nbytes, SmileHistory._forget
            )
        return known

    def _forget(self) -> None:
        self._slices = {}

    def _measure(self, years: float) -> SmileSlice:
        solution, market = self.solution, self.solution.market
        nodes = solution.nodes[1:-1]
        value, density = solution.read(years, nodes)[PRICE], solution.read(years, nodes, 2)[PRICE]
        trusted = (value > _TRUSTED_SHARE * value.max() * np.minimum(nodes, 1.0)) & (density > 0.0)
        trusted &= value < 0.999 * np.minimum(nodes, 1.0)
        tenor, clock = _trading_times(market, solution.diffusion.clock, years)
        if trusted.sum() < 3:
            flat = np.array([math.sqrt(solution.variance_now * tenor)])
            return SmileSlice(tenor, clock, np.zeros(1), flat, np.zeros(1), np.zeros(1), 0.5 * flat / tenor)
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
            tenor, clock, log_moneyness, total_vol, by_strike, (denominator - rest) / total_vol, by_time
        )


def _trading_times(market: Market, clock: Clock, years: float) -> tuple[float, float]:
    """A `SmileSlice`'s tenor and clock.

    Before an ex-date the spot still holds the dividend, so the same vol moves the later forward by more.
    """
    tenor = max(float(clock.between(market.now, years)), 1e-18)
    if years < market.first_ex_date:
        return tenor, tenor
    times = np.concatenate([[market.now], market.ex_dates[market.ex_dates <= years], [years]])
    left = market.forward(times) / market.growth(times)
    return tenor, float(np.diff(clock.at(times)) @ (left[:-1] / left[-1]) ** 2)


smile_history = functools.lru_cache(maxsize=4)(SmileHistory)


class Derived:
    """Base of dataclasses that are made from a diffusion, `base`: they have its breaks, and need grids as fine."""

    base: Diffusion
    breaks: Floats
    steady: bool
    detail: float
    clock: Clock

    def __post_init__(self) -> None:
        vars(self).update(
            {name: getattr(self.base, name) for name in ("breaks", "steady", "detail", "clock")}
        )


@dataclass(frozen=True)
class _FromSolution(Derived):
    solution: ForwardSolution

    def __post_init__(self) -> None:
        vars(self).update(base=self.solution.diffusion)
        super().__post_init__()

    def _log_moneyness(self, nodes: Floats, levels: Floats, years: Floats) -> Floats:
        return np.asarray(np.log(levels / self.solution.market.forward(years))[:, None] + np.log(nodes))


@dataclass(frozen=True)
class ShiftedDiffusion(_FromSolution, Diffusion):
    """A solution's diffusion, changed so that every implied vol in its market is `shift` higher.

    With a `slide`, each strike has that vol once ln(forward) has risen by as much (sticky strike). That is
    so at the time `now`, and the slide grows by `drift` for each year further out. Smiles that are less than
    `easing` ahead slide by only as many standard deviations as that one does, and otherwise follow the forward.
    """

    shift: float
    slide: float = 0.0
    drift: float = 0.0
    now: float | None = None
    easing: float = 0.0

    def vols(self, spots: Floats, years: Floats) -> Floats:
        spots = spots * self._carried(years)[:, None]
        log_moneyness = np.log(spots / self.solution.market.forward(years)[:, None])
        return np.sqrt(self._moved(np.square(self.base.vols(spots, years)), log_moneyness, years))

    def variances(self, nodes: Floats, levels: Floats, years: Floats) -> Floats:
        levels = levels * self._carried(years)
        base = self.base.variances(nodes, levels, years)
        return self._moved(base, self._log_moneyness(nodes, levels, years), years)

    def _slides(self, years: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For each time: the trading time until then, its whole slide, the share that it makes, and d ln(share) / d ln(time)."""
        now = self.solution.market.now if self.now is None else self.now
        ahead = self.clock.between(now, years).clip(1e-18)
        part = (ahead / self.easing).clip(max=1.0) if self.easing else np.ones_like(ahead)
        # A square root, rounded off so that it meets 1 with no corner for a grid's steps to jump across.
        rounding = 1.0 + 0.5 * part**2 * (1.0 - part)
        power = 0.5 + part**2 * (1.0 - 1.5 * part) / rounding
        return ahead, self.slide + self.drift * ahead, np.sqrt(part) * rounding, power

    def _carried(self, years: Floats) -> Floats:
        """The factor on a spot that finds its place in a smile which has followed the forward for part of the way."""
        _, whole, made, _ = self._slides(years)
        return np.exp((made - 1.0) * whole)

    def _moved(self, variances: Floats, log_moneyness: Floats, years: Floats) -> Floats:
        result, start = np.empty_like(log_moneyness), self.solution.market.now
        passed = 0.0 if self.now is None else float(self.clock.between(start, self.now))
        columns = np.array(self._slides(years))[..., None]
        for smile, rows in smile_history(self.solution).slices_at(years):
            points, known, (ahead, whole, made, power) = (
                log_moneyness[rows],
                smile.log_moneyness,
                columns[:, rows],
            )
            if not (passed or self.drift) and made.min() == 1.0:
                ratios = np.interp(points, known, _ratio(smile, self.shift, self.slide))
            else:
                # The slice's derivative by time is that at its own tenor, and so must the easing's be.
                catching_up = power * made / ahead * np.sqrt((ahead + passed) / smile.tenor)
                drift = made * self.drift + catching_up * whole
                by_row = smile.variance_ratio(self.shift, made * whole, drift, ahead / (ahead + passed))
                ratios = np.array(
                    [np.interp(row, known, ratio) for row, ratio in zip(points, by_row, strict=True)]
                )
            result[rows] = variances[rows] * ratios
            if self.slide and not known[0] / 4 <= self.slide * made.max() <= known[-1] / 4:
                # The spot has gone where the smile says little or nothing, so its wings are taken as flat.
                for beyond, edge in ((points < known[0], 0), (points > known[-1], -1)):
                    result[rows][beyond] = (
                        shifted_vols(smile.total_vol[edge] / math.sqrt(smile.clock), self.shift) ** 2
                    )
        return result


_ratio = functools.lru_cache(maxsize=1024)(SmileSlice.variance_ratio)


@dataclass(frozen=True)
class VarianceResponse(_FromSolution):
    """What a solution's local variance gains per unit of one row of `SmileSlice.loadings`."""

    row: int

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(steady=False)

    def variances(self, nodes: Floats, levels: Floats, years: Floats) -> Floats:
        market = self.solution.market
        result = self._log_moneyness(nodes, levels, years)
        for smile, rows in smile_history(self.solution).slices_at(years):
            result[rows] = np.interp(result[rows], smile.log_moneyness, smile.loadings[self.row])
            if self.row % 2:
                # These grow in step with the time to expiry, across the interval that a slice stands for.
                result[rows] *= (self.clock.between(market.now, years[rows]) / smile.tenor)[:, None]
        return result * np.minimum(self.base.variances(nodes, levels, years), 1e14)


@dataclass(frozen=True)
class ScaledDiffusion(Derived, Diffusion):
    """A diffusion that has moved with the forward, by the factor scale·exp(drift·trading time) (sticky moneyness)."""

    base: Diffusion
    scale: float
    drift: float = 0.0

    def vols(self, spots: Floats, years: Floats) -> Floats:
        return self.base.vols(
            spots / (self.scale * np.exp(self.drift * self.clock.at(years)))[:, None], years
        )

    def variances(self, nodes: Floats, levels: Floats, years: Floats) -> Floats:
        return self.base.variances(
            nodes, levels / (self.scale * np.exp(self.drift * self.clock.at(years))), years
        )


def shifted_diffusion(
    market: Market, diffusion: Diffusion, expiry: float, shift: float, slide: float = 0.0
) -> Diffusion:
    """A `ShiftedDiffusion` that is good up to `expiry`, or something simpler that equals it."""
    if isinstance(diffusion, ConstantDiffusion):
        return ConstantDiffusion(float(shifted_vols(diffusion.sigma, shift)))
    if shift == slide == 0.0:
        return diffusion
    return ShiftedDiffusion(
        solution_for(diffusion, market, expiry, "standard"),
        _shared_shift(shift, diffusion, market, expiry),
        slide,
    )


def local_volatility(process: Process, market: Market, expiry: float, shift: float = 0.0) -> Diffusion:
    """That of a process's smile in `market`, with every implied vol `shift` higher. It is good up to `expiry`."""
    process = process.as_diffusion(market)
    if not isinstance(process, StickyDiffusion):
        return shifted_diffusion(market, cast(Diffusion, process), expiry, shift)
    origin, diffusion = process.first.origin, cast(Diffusion, process.first.base)
    # Both moves are taken as linear in time. Without what rounding leaves of their drifts, all expiries share them.
    at_now, at_expiry = process.log_moves(market, np.array([market.now, expiry])).T
    move, offset = at_now.tolist()
    drift, offset_drift = (
        (at_expiry - at_now).round(14) / process.clock.between(market.now, expiry)
    ).tolist()
    moves = (
        _shared_shift(shift + process.shift, process, market, expiry),
        move + offset,
        drift + offset_drift,
    )
    if any(moves) or market.now > origin.now:
        solution = solution_for(diffusion, origin, expiry, "standard")
        easing = _easing(diffusion, origin.now, market.now, expiry) if any(moves[1:]) else 0.0
        diffusion = ShiftedDiffusion(solution, *moves, market.now, easing)
    if offset or offset_drift:
        diffusion = ScaledDiffusion(
            diffusion, math.exp(offset_drift * process.clock.at(market.now) - offset), -offset_drift
        )
    return diffusion


def _easing(diffusion: Diffusion, start: float, now: float, expiry: float) -> float:
    """The trading time within which a claim takes smiles to slide less: none, unless expiries were fitted in it.

    Days before its expiry a smile is so sharp that, slid by several deviations, it has no local volatility that
    a grid can follow. A claim that lasts much longer feels the sum of those days' variance, which is kept.
    """
    first = diffusion.breaks[diffusion.breaks > start].min(initial=np.inf)
    if first - start >= min(_EASED_SHARE * (expiry - start), _MOST_EASING):
        return 0.0
    return min(_EASED_SHARE * float(diffusion.clock.between(now, expiry)), _MOST_EASING)


def in_trading_time(shift: float, process: Process, market: Market, expiry: float) -> float:
    """The move of vols per unit of trading time that moves this expiry's ACT/365F vols by `shift`."""
    return shift / math.sqrt(process.clock.mean_rates(market.now, expiry))


def vega_bump(process: Process, market: Market, expiry: float) -> float:
    """A small move of this expiry's vols that is the same in trading time for all, which then share one diffusion."""
    return VOL_BUMP / in_trading_time(1.0, process, market, expiry)


def _shared_shift(shift: float, process: Process, market: Market, expiry: float) -> float:
    """`in_trading_time`, rounded so that expiries share a diffusion and its table: a scenario's shift to half a percent."""
    factor = in_trading_time(1.0, process, market, expiry)
    if abs(shift) < 100.0 * VOL_BUMP:
        return round(shift * factor, 15)
    return shift * math.exp(round(math.log(factor), 2))
