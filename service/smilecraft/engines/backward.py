"""Options of one expiry on one grid of the backward equation."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from smilecraft.engines.diffusion import ConstantDiffusion, Diffusion
from smilecraft.engines.step_means import has_many_breaks, step_means
from smilecraft.engines.values import RATE_BUMP, VOL_BUMP, Accuracy, Measures, Values
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.numerics import backward
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.backward import DISCOUNT, DRIFT, DROP, LEVEL, YEARS
from smilecraft.numerics.grids import stretched_grid

# Resolution against `standard`. The error falls with its square.
_REFINEMENT: dict[Accuracy, float] = {"fast": 0.4, "standard": 1.0, "high": 3.4}
# A fitted surface's skew and its jumps in time about double the error of a flat vol.
_FITTED_REFINEMENT = 1.2
# A move of the forward is a burst if it is this large, and this much a year steeper than the carry around it.
_BURST_SIZE, _BURST_RATE = 0.002, 0.15
_STANDARD_DEVIATIONS = 5.2
_PROBES = np.geomspace(1e-5, 14.0, 40)
_PROBE_GAPS = np.diff(_PROBES, prepend=0.0)
_PROBE_NODES = np.exp(np.concatenate([[-np.inf], -_PROBES[::-1], [0.0], _PROBES]))
# Of a step, what is still ahead in calendar time when each stage ends.
_STAGE_SHARES = np.array([1.0 - backward.FIRST_STAGE, 0.0])
_SHARED_VOL = np.empty(0)


def vanilla_payoffs(options: Vanillas) -> Floats:
    """Payoff columns for the kernel: a put is a call less the forward."""
    is_put = (~options.is_call).astype(np.float64)
    return np.array([is_put * options.strike, -is_put, options.strike, np.ones(len(options))])


@lru_cache(maxsize=512)
def exercise_region(market: Market, expiry: float, is_call: bool) -> int:
    """Where early exercise of a call or put can pay, as one of the kernel's exercise modes."""
    knots = market.carry_knots
    times = np.concatenate([[market.now], knots[(knots > market.now) & (knots < expiry)], [expiry]])
    rates, yields = np.diff(market.rates.integral(times)), np.diff(market.yields.integral(times))
    yields = rates if market.kind == "future" else yields
    # Exercise starts one flow and stops the other: a call earns the yield and loses the strike's interest.
    earned, lost = (yields, rates) if is_call else (rates, yields)
    if _pays_in_a_band(earned, lost, is_call and market.first_ex_date <= expiry):
        return backward.ANYWHERE
    if np.any(earned > 0) or np.any(lost < 0) or (is_call and market.first_ex_date <= expiry):
        return backward.AT_HIGH_SPOTS if is_call else backward.AT_LOW_SPOTS
    return backward.AT_EXPIRY


def _pays_in_a_band(earned: Floats, lost: Floats, has_dividends: bool) -> bool:
    """Whether exercise can pay only between two spots, as it can while both flows are negative.

    Rates implied from quotes dip below zero for hours at a time. Exercise must also beat holding
    to expiry, which rules out most of those dips, and their slow solver.
    """
    dips = np.flatnonzero((earned < 0) & (lost < earned))
    if has_dividends or not dips.size:
        return bool(dips.size)
    to_earn, to_lose = (np.append(-np.expm1(-np.cumsum(flow[::-1])[::-1]), 0.0) for flow in (earned, lost))
    # The band runs from the money to where the two flows cancel. Try both its ends, at both ends of each dip.
    ends = np.array([dips, dips + 1])
    return bool(
        np.any(np.maximum(to_earn[ends], to_earn[ends] * (lost[dips] / earned[dips])) > to_lose[ends])
    )


@dataclass(frozen=True, eq=False)
class BackwardGrid:
    """Nodes of spot over forward, with today's spot on one, and steps from the expiry back to now.

    It depends on the market, the diffusion and the expiry, never on the options, so neither does a price.
    """

    market: Market
    diffusion: Diffusion
    expiry: float
    accuracy: Accuracy
    nodes: Floats
    centre: int
    schedule: Floats
    # When each step starts in calendar time, which is where the solver ends it.
    starts: Floats
    # Whether steps span the diffusion's breaks (see `step_means`).
    merged: bool = False

    # Planning holds the interpreter, and a surface is asked for the same expiries again and again.
    @classmethod
    @lru_cache(maxsize=128)
    def plan(
        cls,
        market: Market,
        diffusion: Diffusion,
        expiry: float,
        accuracy: Accuracy,
        vol_range: float = 1.0,
        merged: bool = False,
    ) -> "BackwardGrid":
        """`vol_range` is the largest factor by which an option's own vol may exceed the diffusion's."""
        total_vol, below, above = plausible_range(market, diffusion, expiry, vol_range)
        # Where carry outruns diffusion, the exercise boundary is a thin layer that sweeps the grid.
        carry = max(abs(math.log(market.growth(expiry))), abs(math.log(market.discount(expiry))))
        sweep = min(carry / total_vol, 6.0)
        # Errors grow with σ√T; the floor keeps gamma good where the price is easy.
        fineness = _REFINEMENT[accuracy] * math.sqrt(min(max(total_vol * vol_range, 0.08), 3.0) / 0.25)
        if not merged and np.any((diffusion.breaks > market.now) & (diffusion.breaks < expiry)):
            fineness *= _FITTED_REFINEMENT
        core = 0.55 * total_vol / (1.0 + sweep**2)
        core = core if merged else first_cells(market, diffusion, expiry, core)
        spacing = min(0.024 / fineness, 0.08 / diffusion.detail)
        nodes, centre = stretched_grid(core, spacing, below, above)
        steps = max(fineness * (28.0 + 55.0 * sweep), 8.0) * (1.0 if diffusion.steady else 1.5)
        times = step_times(market, expiry, diffusion.breaks, steps, merged)
        return cls(market, diffusion, expiry, accuracy, nodes, centre, *_schedule(market, times), merged)

    # These are large, and kept only while the calls and the puts of an expiry are valued in turn.
    @lru_cache(maxsize=8)  # noqa: B019
    def variances(self) -> Floats:
        market, starts, lengths = self.market, self.starts, self.schedule[:, YEARS]
        if not self.merged:
            return self.diffusion.step_variances(market, self.nodes, starts, lengths)
        positive, levels = np.maximum(self.nodes, self.nodes[1]), market.forward(starts + 0.5 * lengths)
        return step_means(market, self.diffusion).over(starts, lengths, positive, levels).clip(1e-18)

    def values(
        self,
        payoffs: Floats,
        exercise: int,
        measures: Measures,
        vols: Floats | None = None,
        vol_bumped: Diffusion | None = None,
    ) -> Values:
        """Value payoff columns (see `numerics.backward`) that share an exercise mode.

        With `vols`, each has its own constant volatility. Vega needs either those or `vol_bumped`:
        the diffusion whose implied vols are `VOL_BUMP` higher.
        """
        market, result = self.market, Values.unknown(payoffs.shape[1])
        price, by_level, bend = self._solve(payoffs, exercise, vols)
        result.price[:], result.delta[:], result.gamma[:] = (
            price,
            by_level / market.spot,
            bend / market.spot**2,
        )
        if "theta" in measures:
            variance = self.diffusion.variance_now(market) if vols is None else vols**2
            result.theta[:] = market.theta(price, result.delta, result.gamma, variance)
        grid, base = self, price
        if (
            measures & {"vega", "rho"}
            and self.accuracy != "high"
            and has_many_breaks(market, self.diffusion, self.expiry)
        ):
            grid = self.plan(market, self.diffusion, self.expiry, "fast", merged=True)
            base = grid._solve(payoffs, exercise, vols)[0]
        if "vega" in measures:
            bumped = grid if vol_bumped is None else replace(grid, diffusion=vol_bumped)
            higher = None if vols is None else vols + VOL_BUMP
            result.vega[:] = (bumped._solve(payoffs, exercise, higher)[0] - base) / VOL_BUMP
        if "rho" in measures:
            result.rho[:] = (grid._solve(payoffs, exercise, vols, RATE_BUMP)[0] - base) / RATE_BUMP
        if exercise != backward.AT_EXPIRY:
            delivered = market.spot if market.kind == "spot" else self._at_expiry[0]
            backward.settle_exercised(payoffs, delivered, market.spot, result.table)
        return result

    @cached_property
    def _at_expiry(self) -> tuple[float, float]:
        """The forward and the discount factor."""
        return float(self.market.forward(self.expiry)), float(self.market.discount(self.expiry))

    def _solve(self, payoffs: Floats, exercise: int, vols: Floats | None, rate_bump: float = 0.0) -> Floats:
        """Rows: the price, and its two derivatives by the spot over today's."""
        market, schedule, (level, discount) = self.market, self.schedule, self._at_expiry
        if rate_bump:
            # The grid keeps following the old forward, so σ stays where it is in absolute spot.
            schedule, discount = schedule.copy(), discount * math.exp(-rate_bump * (self.expiry - market.now))
            elapsed = _stage_times(self.starts, schedule[:, YEARS]) - market.now
            schedule[:, DISCOUNT : DISCOUNT + 2] *= np.exp(-rate_bump * elapsed)
            schedule[:, DRIFT] = rate_bump if market.kind == "spot" else 0.0
        variances, vols = (
            (self.variances(), _SHARED_VOL) if vols is None else (np.ones((1, self.nodes.size)), vols)
        )
        return backward.values_at_spot(
            self.nodes, self.centre, schedule, variances, vols, payoffs, exercise, level, discount
        )


def first_cells(market: Market, diffusion: Diffusion, expiry: float, core: float) -> float:
    """A grid's `core`, narrowed for gamma, which follows σ on the scale that the spot explores before σ changes."""
    coming = diffusion.breaks[(diffusion.breaks > market.now) & (diffusion.breaks < expiry)]
    if not coming.size:
        return core
    explored = 2.0 * math.sqrt(diffusion.variance_now(market) * (coming[0] - market.now))
    return min(core, max(explored, core / 16))


# Each grid of one expiry asks for it.
@lru_cache(maxsize=16)
def plausible_range(
    market: Market, diffusion: Diffusion, expiry: float, vol_range: float = 1.0
) -> tuple[float, float, float]:
    """σ√T at the money, and how far down and up in ln(spot / forward) the spot can plausibly go."""
    life = expiry - market.now
    if isinstance(diffusion, ConstantDiffusion):
        total_vols = np.full(_PROBE_NODES.size - 1, diffusion.sigma * math.sqrt(life))
    else:
        lengths = np.full(6, life / 6)
        variances = diffusion.step_variances(
            market, _PROBE_NODES, market.now + lengths * np.arange(6), lengths
        )
        total_vols = np.sqrt(variances.mean(axis=0)[1:] * life)
    # Below the floor, cells are so small that rounding would swamp gamma.
    total_vols = np.maximum(total_vols, 2e-5)
    # Each dividend spreads the spot out against its forward.
    stretch = float(market.spot * market.growth(expiry) / market.forward(expiry))
    middle = _PROBES.size

    def reach(outward: Floats) -> float:
        deviations = (_PROBE_GAPS / (0.5 * vol_range * (outward[1:] + outward[:-1]))).cumsum()
        distance = float(np.interp(_STANDARD_DEVIATIONS, deviations, _PROBES)) * stretch
        return min(distance + 0.5 * (distance / _STANDARD_DEVIATIONS) ** 2, float(_PROBES[-1]))

    return float(total_vols[middle]), reach(total_vols[middle::-1]), reach(total_vols[middle:])


def _stage_times(starts: Floats, lengths: Floats) -> Floats:
    return np.asarray(starts[:, None] + lengths[:, None] * _STAGE_SHARES)


def step_times(market: Market, expiry: float, breaks: Floats, steps: float, merged: bool) -> Floats:
    """Rising times from now to the expiry: about `steps`, and each ex-date, break and change of carry.

    `merged` keeps one break in each doubling of time. With none, a short expiry's steep wings would be
    averaged into times when the spot can reach them, which puts vega off by several percent.
    """
    breaks = np.concatenate([breaks, market.carry_knots])
    if merged:
        breaks = np.sort(breaks[breaks > market.now])
        breaks = breaks[np.unique(np.floor(np.log2(breaks - market.now)), return_index=True)[1]]
    ex_dates = market.ex_dates[market.ex_dates <= expiry]
    pieces = [breaks[(breaks > market.now) & (breaks < expiry)], ex_dates, np.array([market.now, expiry])]
    # The value has a kink at expiry and, if exercised there, at each ex-date: steps grow from each.
    # They shrink again toward now, where the exercise boundary matters most.
    for start, end in pairwise(
        sorted({market.now, expiry, *ex_dates.tolist(), *_bursts(market, expiry).tolist()})
    ):
        count = math.ceil(steps * max(math.sqrt((end - start) / (expiry - market.now)), 0.25))
        share = np.arange(1, count) / count
        pieces.append((end - (end - start) * share**2 * (2.8 - 1.8 * share)).clip(start, end))
    return np.unique(np.concatenate(pieces))


def _bursts(market: Market, expiry: float) -> Floats:
    """The ends of short spells of steep carry: a stale spot or an unlisted dividend, which act like an ex-date."""
    knots = market.carry_knots
    knots = knots[(knots > market.now) & (knots <= expiry)]
    if not knots.size:
        return knots
    times = np.append(market.now, knots)
    moves = np.abs(np.diff(np.log(market.growth(times))))
    usual = abs(math.log(market.growth(expiry))) / (expiry - market.now)
    steep = np.flatnonzero((moves > _BURST_SIZE) & (moves > (usual + _BURST_RATE) * np.diff(times)))
    return np.append(times[steep], times[steep + 1])


def _schedule(market: Market, times: Floats) -> tuple[Floats, Floats]:
    """The kernel's schedule and each step's start."""
    ex_dates = market.ex_dates[market.ex_dates <= times[-1]]
    starts, lengths = times[:-1], np.diff(times)
    drops = np.zeros(starts.size)
    if ex_dates.size:
        places = starts.searchsorted(ex_dates)
        starts, lengths = np.insert(starts, places, ex_dates), np.insert(lengths, places, 0.0)
        drops = np.insert(drops, places, market.drops[: ex_dates.size])
    stage_times = _stage_times(starts, lengths)
    schedule = np.zeros((starts.size, backward.SCHEDULE_COLUMNS))
    schedule[:, YEARS], schedule[:, DROP] = lengths, drops
    schedule[:, LEVEL : LEVEL + 2] = market.delivered(stage_times, float(times[-1])) / (1.0 - drops[:, None])
    schedule[:, DISCOUNT : DISCOUNT + 2] = market.discount(stage_times)
    return schedule[::-1].copy(), starts[::-1].copy()
