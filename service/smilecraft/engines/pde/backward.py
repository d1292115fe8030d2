"""Options of one expiry on one grid of the backward equation."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from smilecraft.engines.caps import check_grid
from smilecraft.engines.pde import settings
from smilecraft.engines.pde.mesher import first_cells, plausible_range
from smilecraft.engines.pde.step_means import has_many_breaks, step_means
from smilecraft.engines.pde.time_grid import step_times, with_busy_steps_split, with_ex_dates
from smilecraft.engines.values import RATE_BUMP, VOL_BUMP, Accuracy, Measures, Values
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.memory import cached
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiler.lanes import WIDTH
from smilecraft.numerics.pde import backward
from smilecraft.numerics.pde.backward import DISCOUNT, DRIFT, DROP, LEVEL, YEARS
from smilecraft.numerics.pde.grids import stretched_grid
from smilecraft.processes.diffusion import ConstantDiffusion, Diffusion
from smilecraft.work import checkpoint

# Of a step, what is still ahead in calendar time when each stage ends.
_STAGE_SHARES = np.array([1.0 - backward.FIRST_STAGE, 0.0])
_SHARED_VOL = np.empty(0)
# Between two checkpoints: the points whose variances are worked out, and those of a kernel's blocks of options.
_VARIANCES_AT_ONCE, _POINTS_AT_ONCE = 500_000, 10_000_000


def vanilla_payoffs(options: Vanillas) -> Floats:
    """Payoff columns for the kernel: a put is a call less the forward."""
    is_put = (~options.is_call).astype(np.float64)
    return np.array([is_put * options.strike, -is_put, options.strike, np.ones(len(options))])


@lru_cache(maxsize=512)
def exercise_region(market: Market, expiry: float, is_call: bool) -> int:
    """Where early exercise of a call or put can pay, as one of the kernel's exercise modes."""
    knots = market.carry_knots
    times = np.concatenate([[market.now], knots[(knots > market.now) & (knots < expiry)], [expiry]])
    rates, yields = np.diff(market.rates.integral(times)), np.diff(market.delivered_yields.integral(times))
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
    @cached(128, lambda grid: grid.nbytes)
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
        rules = settings.Backward
        carry = max(abs(math.log(market.growth(expiry))), abs(math.log(market.discount(expiry))))
        sweep = min(carry / total_vol, rules.MOST_SWEEP)
        hardest = min(max(total_vol * vol_range, rules.TOTAL_VOLS[0]), rules.TOTAL_VOLS[1])
        fineness = rules.REFINEMENT[accuracy] * math.sqrt(hardest / settings.USUAL_TOTAL_VOL)
        if not merged and np.any((diffusion.breaks > market.now) & (diffusion.breaks < expiry)):
            fineness *= rules.FITTED_REFINEMENT
        core = rules.CORE * total_vol / (1.0 + sweep**2)
        core = core if merged else first_cells(market, diffusion, expiry, core)
        spacing = min(rules.SPACING / fineness, settings.WIDEST_SPACING / diffusion.detail)
        nodes, centre = stretched_grid(core, spacing, below, above)
        steps = max(fineness * (rules.STEPS + rules.STEPS_PER_SWEEP * sweep), rules.FEWEST_STEPS)
        steps *= 1.0 if diffusion.steady else rules.UNSTEADY_STEPS
        times = step_times(market, expiry, diffusion.breaks, steps, merged, diffusion.clock)
        times = times if merged else with_busy_steps_split(times, market, diffusion, np.ones(1))
        check_grid(market, expiry, accuracy, nodes.size, times.size, rules.MOST_POINTS)
        return cls(market, diffusion, expiry, accuracy, nodes, centre, *_schedule(market, times), merged)

    @property
    def nbytes(self) -> int:
        return self.nodes.nbytes + self.schedule.nbytes + self.starts.nbytes

    # These are large, and kept only while the calls and the puts of an expiry are valued in turn.
    @cached(8, lambda table: table.nbytes)
    def variances(self) -> Floats:
        stride = max(_VARIANCES_AT_ONCE // self.nodes.size, 1)
        if self.starts.size <= stride:
            return self._variances(slice(None))
        table = np.empty((self.starts.size, self.nodes.size))
        for first in range(0, self.starts.size, stride):
            checkpoint()
            table[first : first + stride] = self._variances(slice(first, first + stride))
        return table

    def _variances(self, steps: slice) -> Floats:
        market, starts, lengths = self.market, self.starts[steps], self.schedule[steps, YEARS]
        if self.merged:
            positive, levels = np.maximum(self.nodes, self.nodes[1]), market.forward(starts + 0.5 * lengths)
            means = step_means(market, self.diffusion).over(starts, lengths, positive, levels).clip(1e-18)
        else:
            means = self.diffusion.step_variances(market, self.nodes, starts, lengths)
        clock = self.diffusion.clock
        return means if clock.is_calendar else means * clock.mean_rates(starts, starts + lengths)[:, None]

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
        market = self.market
        price, by_level, convexity = self._solve(payoffs, exercise, vols)
        result = Values.of(price, delta=by_level / market.spot, gamma=convexity / market.spot**2)
        if "theta" in measures:
            variance = self.diffusion.calendar_variance(market) if vols is None else vols**2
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
            backward.settle_exercised(payoffs, self._delivered, market.spot, result.table)
        return result

    @cached_property
    def _delivered(self) -> float:
        return float(self.market.delivered(self.market.now, self.expiry))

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
        nodes, rules = self.nodes, settings.Backward
        most = rules.MOST_POINTS_ANYWHERE if exercise == backward.ANYWHERE else rules.MOST_POINTS
        if exercise == backward.ANYWHERE:
            check_grid(market, self.expiry, self.accuracy, nodes.size, self.starts.size, most)
        if vols is not None:
            variances = np.ones((1, nodes.size))
        elif isinstance(self.diffusion, ConstantDiffusion):
            variances = np.full((1, nodes.size), self.diffusion.sigma**2)
        else:
            variances = self.variances()
        blocks = _POINTS_AT_ONCE * most / rules.MOST_POINTS / (nodes.size * self.starts.size)
        result, stride = np.empty((3, payoffs.shape[1])), WIDTH * max(int(blocks), 1)
        for first in range(0, payoffs.shape[1], stride):
            checkpoint()
            chosen = slice(first, first + stride)
            own, columns = (
                _SHARED_VOL if vols is None else vols[chosen],
                np.ascontiguousarray(payoffs[:, chosen]),
            )
            result[:, chosen] = backward.values_at_spot(
                nodes, self.centre, schedule, variances, own, columns, exercise, level, discount
            )
        return result


def _stage_times(starts: Floats, lengths: Floats) -> Floats:
    return np.asarray(starts[:, None] + lengths[:, None] * _STAGE_SHARES)


def _schedule(market: Market, times: Floats) -> tuple[Floats, Floats]:
    """The kernel's schedule and each step's start."""
    starts, lengths, paying = with_ex_dates(market, times[:-1], np.diff(times), times[-1])
    drops = np.zeros(starts.size)
    drops[paying] = market.drops[: paying.size]
    stage_times = _stage_times(starts, lengths)
    schedule = np.zeros((starts.size, backward.SCHEDULE_COLUMNS))
    schedule[:, YEARS], schedule[:, DROP] = lengths, drops
    schedule[:, LEVEL : LEVEL + 2] = market.delivered(stage_times, float(times[-1])) / (1.0 - drops[:, None])
    schedule[:, DISCOUNT : DISCOUNT + 2] = market.discount(stage_times)
    return schedule[::-1].copy(), starts[::-1].copy()
