"""Learn the coefficients of a delta method from the one-day errors of the implied delta."""

from collections.abc import Iterator, Sequence

import numpy as np

from smilecraft.backtests.daily.buckets import RIGHTS
from smilecraft.backtests.historical.day import HedgeDay
from smilecraft.backtests.historical.request import HistoricalStrategy, Learning
from smilecraft.backtests.historical.underlying import Hedge
from smilecraft.hedging.deltas import DeltaMethod
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Schema

# The bound that a delta method puts on each coefficient.
_LARGEST = 100.0
# Directions in which the terms barely vary are left at zero, as when all options have one delta.
_LEAST_VARIATION = 1e-10
_MOST_TERMS = 3


class Learned(Schema):
    strategy: str
    delta_method: DeltaMethod
    """As of the last day, in the form that a hedge request takes."""
    days: int
    """How many days it was learned from."""


class Learners:
    """The strategies that learn. Calls and puts are learned apart, as Hull and White do.

    A day's cross products are a table by learner and right of Σ xᵀx, where a row x holds one option's error under
    the implied delta and what each term would have added to it, all over the opening forward.
    """

    def __init__(self, strategies: Sequence[HistoricalStrategy], rules: Learning) -> None:
        self._rules = rules
        self._learners: list[tuple[int, HistoricalStrategy, slice]] = []
        taken = 0
        for row, strategy in enumerate(strategies, 1):
            if count := len(strategy.learns):
                self._learners.append((row, strategy, slice(taken, taken + count)))
                taken += count

    def __len__(self) -> int:
        return len(self._learners)

    def no_cross_products(self) -> Floats:
        return np.zeros((len(self), len(RIGHTS), 1 + _MOST_TERMS, 1 + _MOST_TERMS))

    def cross_products(self, hedge: Hedge, before: HedgeDay, after: HedgeDay) -> Floats:
        rows = np.flatnonzero(before.listing.selected)
        contracts, market = before.contracts[rows], before.market
        gains = hedge.gains(market, before.carry, after.market, contracts.expiry)
        per_delta = gains / hedge.deltas(market, contracts.expiry)
        unhedged = before.listing.price[rows] * before.carry.interest - after.prices(contracts)
        errors = unhedged + before.greeks[0, 0, rows] * per_delta
        forwards, cross_products = (
            market.forward(contracts.options(market.as_of).years),
            self.no_cross_products(),
        )
        for learner, (_, _, terms) in enumerate(self._learners):
            table = np.vstack([errors, before.terms[0][terms, rows] * per_delta]) / forwards
            for right, side in enumerate((contracts.is_call, ~contracts.is_call)):
                known = table[:, side & np.isfinite(table).all(axis=0)]
                cross_products[learner, right, : len(table), : len(table)] = known @ known.T
        return cross_products

    def greeks(self, day: HedgeDay, daily_products: Floats) -> Floats:
        """The day's `greeks` with what is learned added, given the `daily_products` of the days before it."""
        greeks, rights = day.greeks.copy(), (~day.contracts.is_call).astype(np.intp)
        for learner, (row, _, terms) in enumerate(self._learners):
            coefficients, days = self._solve(daily_products[:, learner], terms)
            coefficients[days < self._rules.min_days] = 0.0
            greeks[:, row] += (coefficients[rights].T * day.terms[:, terms]).sum(axis=1)
        return greeks

    def learned(self, daily_products: Floats) -> Iterator[Learned]:
        for learner, (_, strategy, terms) in enumerate(self._learners):
            (calls, puts), days = self._solve(daily_products[:, learner], terms)
            fields = dict(zip(strategy.learns, (calls if days[0] else puts).tolist(), strict=True))
            if days.all():
                fields |= {f"put_{name}": x for name, x in zip(strategy.learns, puts.tolist(), strict=True)}
            if days.any():
                method = strategy.delta_method.model_copy(update=fields)
                yield Learned(strategy=strategy.name, delta_method=method, days=int(days.max()))

    def _solve(self, daily_products: Floats, terms: slice) -> tuple[Floats, Floats]:
        """Coefficients by right and term, and the number of days behind those of each right."""
        recent = daily_products[-self._rules.window :] if self._rules.window else daily_products
        own = slice(1, 1 + terms.stop - terms.start)
        coefficients = [
            np.linalg.lstsq(sums[own, own], -sums[own, 0], rcond=_LEAST_VARIATION)[0]
            for sums in recent.sum(axis=0)
        ]
        return np.clip(coefficients, -_LARGEST, _LARGEST) + 0.0, recent.any(axis=(2, 3)).sum(axis=0)
