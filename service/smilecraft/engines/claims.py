"""Piecewise-linear payoffs, and claims on them that can end early: by exercise or at a barrier."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from smilecraft.market.columns import Columns
from smilecraft.numerics.arrays import Bools, Floats, Indices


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
        result = np.zeros((*by_kink.shape[:-1], self.intercept.size))
        owners = np.flatnonzero(np.diff(self.offsets))
        if owners.size:
            result[..., owners] = np.add.reduceat(by_kink * self.weight, self.offsets[owners], axis=-1)
        return result

    def at(self, spots: Floats) -> Floats:
        """What each payoff pays, with a row for each spot."""
        column = spots[:, None]
        return self.intercept + self.slope * column + self.total(np.maximum(column - self.kink, 0.0))

    def slope_at(self, spots: Floats) -> Floats:
        """Like `at`. On a kink it is the mean of the two sides."""
        return self.slope + self.total(0.5 + 0.5 * np.sign(spots[:, None] - self.kink))


@dataclass(frozen=True, eq=False)
class Claims(Columns):
    """Payoffs that may be exercised early, or that are knocked out at or below `low` or at or above `high`.

    A knock-out pays `rebate` at once. Without that barrier, `low` is −∞ and `high` is +∞.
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

    def followed_by(self, more: Self) -> Self:
        names = [field.name for field in fields(self) if field.name != "payoffs"]
        columns = {name: np.append(getattr(self, name), getattr(more, name)) for name in names}
        return type(self)(payoffs=self.payoffs.followed_by(more.payoffs), **columns)

    def knocked_out(self, spots: Floats) -> Bools:
        """A row for each spot."""
        return (spots[:, None] <= self.low) | (spots[:, None] >= self.high)
