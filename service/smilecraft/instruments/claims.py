"""Piecewise-linear payoffs, and claims on them that can end early: by exercise or at a barrier."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from smilecraft.market.columns import Columns, Vanillas
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Bools, Floats, Indices


def sum_by_owner(values: Floats, owner: Indices, count: int) -> Floats:
    """Add up the last axis into `count` rows. `owner` never falls."""
    result = np.zeros((*values.shape[:-1], count))
    if owner.size:
        firsts = np.flatnonzero(np.diff(owner, prepend=-1))
        result[..., owner[firsts]] = np.add.reduceat(values, firsts, axis=-1)
    return result


@dataclass(frozen=True, eq=False)
class Payoffs:
    """Row i pays intercept + slope·S + Σ weight·max(S − kink, 0) over the kinks that it owns.

    `owner` never falls, and the kinks of one owner rise.
    """

    intercept: Floats
    slope: Floats
    owner: Indices
    kink: Floats
    weight: Floats

    @cached_property
    def offsets(self) -> Indices:
        """Where each row's kinks start, and where the last row's end."""
        return self.owner.searchsorted(np.arange(self.intercept.size + 1))

    def __getitem__(self, rows: Indices) -> Self:
        starts = self.offsets[rows]
        counts = self.offsets[rows + 1] - starts
        owner = np.repeat(np.arange(rows.size), counts)
        kept = np.arange(owner.size) + (starts - (np.cumsum(counts) - counts))[owner]
        return type(self)(self.intercept[rows], self.slope[rows], owner, self.kink[kept], self.weight[kept])

    def followed_by(self, more: Self) -> Self:
        renumbered = replace(more, owner=more.owner + self.intercept.size)
        names = [field.name for field in fields(self)]
        return type(self)(*(np.append(getattr(self, name), getattr(renumbered, name)) for name in names))

    def total(self, by_kink: Floats) -> Floats:
        """Each row's sum of weight × `by_kink`, along the last axis."""
        return sum_by_owner(by_kink * self.weight, self.owner, self.intercept.size)

    def at(self, spots: Floats) -> Floats:
        """What each payoff pays, with a row for each spot."""
        column = spots[:, None]
        return self.intercept + self.slope * column + self.total(np.maximum(column - self.kink, 0.0))

    def beyond_kinks(self, is_call: Bools) -> tuple[Floats, Floats]:
        """The intercept and slope that are left once each kink is taken as a call, or else as a put."""
        puts, ones = ~is_call, np.ones(self.kink.size)
        return self.intercept - puts * self.total(self.kink), self.slope + puts * self.total(ones)

    def slope_at(self, spots: Floats) -> Floats:
        """Like `at`. On a kink it is the mean of the two sides."""
        return self.slope + self.total(0.5 + 0.5 * np.sign(spots[:, None] - self.kink))


@dataclass(frozen=True, eq=False)
class Claims(Columns):
    """Payoffs that may be exercised early, or that are knocked out at or below `low` or at or above `high`.

    A knock-out pays `rebate` at once. Without that barrier, `low` is −∞ and `high` is +∞. The payoff
    of a claim with a barrier is never negative.
    """

    years: Floats
    payoffs: Payoffs
    is_american: Bools
    low: Floats
    high: Floats
    rebate: Floats

    @classmethod
    def european(cls, years: Floats, payoffs: Payoffs) -> Self:
        never = np.full(years.size, np.inf)
        return cls(years, payoffs, np.zeros(years.size, dtype=bool), -never, never, np.zeros(years.size))

    @classmethod
    def american(cls, options: Vanillas) -> Self:
        """A put is a call less the forward."""
        is_put, rows = (~options.is_call).astype(np.float64), np.arange(len(options))
        payoffs = Payoffs(is_put * options.strike, -is_put, rows, options.strike, np.ones(rows.size))
        return replace(cls.european(options.years, payoffs), is_american=np.ones(rows.size, dtype=bool))

    @property
    def is_call(self) -> Bools:
        """Whether calls rather than puts make up the payoff. It matters where put-call parity fails."""
        payoffs, rows = self.payoffs, np.ones(len(self), dtype=bool)
        last_intercept, last_slope = payoffs.beyond_kinks(~rows)
        return np.asarray(are_calls(payoffs.slope, last_slope, last_intercept - payoffs.intercept))

    def in_spot_units(self, market: Market) -> Self:
        """The same claims, as functions of the spot where they are on a future or the market has a `basis`."""
        ratio, payoffs = market.delivered(market.now, self.years) / market.spot, self.payoffs
        by_kink = ratio[payoffs.owner]
        scaled = replace(
            payoffs, slope=payoffs.slope * ratio, kink=payoffs.kink / by_kink, weight=payoffs.weight * by_kink
        )
        watched = market.level(self.years) / market.spot
        return replace(self, payoffs=scaled, low=self.low / watched, high=self.high / watched)

    def followed_by(self, more: Self) -> Self:
        names = [field.name for field in fields(self) if field.name != "payoffs"]
        columns = {name: np.append(getattr(self, name), getattr(more, name)) for name in names}
        return type(self)(payoffs=self.payoffs.followed_by(more.payoffs), **columns)

    def knocked_out(self, spots: Floats) -> Bools:
        """A row for each spot."""
        return (spots[:, None] <= self.low) | (spots[:, None] >= self.high)


def are_calls(first_slope: Any, last_slope: Any, rise: Any) -> Any:
    """The right that makes a payoff with no straight line left over, if one does."""
    return (abs(last_slope) > 1e-12) | ((first_slope == 0.0) & (rise >= 0.0))
