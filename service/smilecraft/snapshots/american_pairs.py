"""Calls and puts of one strike, from deep in the money to far out, and how a market misses them.

The cheaper option of a pair gives a vol, and the dearer one is valued at that vol. Near the money that is put-call
parity, less early exercise. Deep in the money it tells what exercise delivers, and when.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smilecraft.engines.black_scholes import black_scholes_values
from smilecraft.engines.exercise_tree import Blocks, Smiles, Tree
from smilecraft.engines.implied_vols import black_vols, implied_vols
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.market.clock import CALENDAR_CLOCK
from smilecraft.market.columns import Vanillas, groups
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Bools, Floats, Indices
from smilecraft.numerics.pde.exercise_tree import (
    BY_VARIANCE,
    CHANCE,
    DISCOUNT,
    ESCROW,
    SCALE,
    VARIANCE,
    WEIGHTED,
)
from smilecraft.snapshots.parity import DEEP_ERROR, NEAR, Pairs, all_pairs, is_near

# Of each expiry: the pairs nearest the money, and others spread over both wings.
_NEAREST, _IN_THE_WINGS = 6, 10
# A mid lies within about this share of its half-spread of the value, and no price is surer than that of the spot.
_MID_ERROR, _LEAST_ERROR = 0.5, 1e-5
# The smile moves a premium by this share, or the time value left above exercise if that is less.
_PREMIUM_ERROR = 0.05
_VOLS = 0.01, 5.0
_HALF_WEEK = 0.01


class Misses(NamedTuple):
    """Model less quote for each pair, its standard error, and its derivatives, with a row for each pair."""

    miss: Floats
    error: Floats
    by_log_spot: Floats
    # By the forward rate between knots, and by the integral of the yield between them.
    by_rate: Floats
    by_yield: Floats
    # By the amount and the time of each dividend that was asked about.
    by_amount: Floats
    by_ex_date: Floats


@dataclass(frozen=True, eq=False)
class AmericanPairs:
    """The cheaper options, then the dearer ones in the same order, which is by expiry."""

    options: Vanillas
    mids: Floats
    half_spreads: Floats
    blocks: Blocks
    # Each pair's place in `blocks.expiries`.
    expiry: Indices

    @classmethod
    def sample(
        cls, options: Vanillas, mids: Floats, half_spreads: Floats, usable: Bools, no_bid: Bools
    ) -> "AmericanPairs":
        """The cheaper option may have no bid, since its ask bounds what is left of the other's time value."""
        pairs = all_pairs(options, mids, half_spreads, usable | no_bid)
        pairs = pairs[usable[np.where(mids[pairs.call] > mids[pairs.put], pairs.call, pairs.put)]]
        expiries, near = [rows for _, rows in groups(pairs.years)], is_near(pairs, mids)
        is_tight = (pairs.error > 0) & (pairs.error < DEEP_ERROR * pairs.strike)
        sides = np.sign(mids[pairs.call] - mids[pairs.put]) * is_tight
        # An expiry follows the others if it has few pairs, or only deep ones that are wide or all on one side.
        telling = [
            rows for rows in expiries if rows.size > 2 and (near[rows].any() or np.ptp(sides[rows]) == 2)
        ]
        expiries = telling if len(telling) > 2 else expiries
        kept = [rows[_spread_out(pairs[rows], mids)] for rows in expiries]
        pairs = pairs[np.concatenate([np.empty(0, dtype=np.intp), *kept])]
        rows = np.where(
            mids[pairs.call] > mids[pairs.put], [pairs.put, pairs.call], [pairs.call, pairs.put]
        ).ravel()
        blocks = Blocks.of(options.years[rows])
        return cls(
            options[rows], mids[rows], half_spreads[rows], blocks, blocks.expiries.searchsorted(pairs.years)
        )

    def __len__(self) -> int:
        return self.expiry.size

    @cached_property
    def firsts(self) -> Indices:
        """Where each expiry's pairs start."""
        return np.flatnonzero(np.diff(self.expiry, prepend=-1))

    def quote_errors(self, spot: float) -> Floats:
        return np.asarray(_MID_ERROR * np.hypot(*self.half_spreads.reshape(2, -1)) + _LEAST_ERROR * spot)

    @cached_property
    def _levels(self) -> Floats:
        """Strike + call − put: about the forward, or the spot where the dearer option is about to be exercised."""
        cheap, dear = self.mids.reshape(2, -1)
        return (self.options.strike[: len(self)] + (cheap - dear) * self.options.sign[: len(self)]).clip(1e-9)

    def rough_spot(self) -> float:
        """By the lowest strikes of the first expiry near the money, whose calls would be exercised before a dividend."""
        first = self.options.years[: len(self)] == self.rough_forwards[0][0]
        levels = self._levels[first]
        return float(np.median(levels[: max(3, levels.size // 3)]))

    @cached_property
    def rough_forwards(self) -> tuple[Floats, Floats]:
        """The expiries that have pairs near the money, and strike + call − put there. Else the nearest pair's."""
        cheap, dear = self.mids.reshape(2, -1)
        levels, nearness = self._levels, cheap / dear
        near = np.flatnonzero(nearness >= min(NEAR, nearness.max()))
        points = [(years, np.median(levels[near[rows]])) for years, rows in groups(self.options.years[near])]
        years, forwards = np.array(points).T
        return years, forwards

    def _vols(self, market: Market, premiums: Floats) -> Floats:
        count = len(self)
        vols = black_vols(market, self.options[:count], self.mids[:count] - premiums[:count])
        if not (is_known := np.isfinite(vols)).all():
            vols[~is_known] = np.median(vols[is_known]) if is_known.any() else 0.3
        return np.tile(vols.clip(*_VOLS), 2)

    def tree_errors(self, market: Market, premiums: Floats) -> Floats:
        """What the pricing engines add to the tree's premiums, as far as one vol for each option shows it."""
        count, twins, market = len(self), self.options.as_european(), replace(market, clock=CALENDAR_CLOCK)
        vols = np.tile(implied_vols(market, twins[:count], self.mids[:count] - premiums[:count]), 2)
        american, european = (
            black_scholes_values(market, each, vols, PRICE_ONLY).price for each in (self.options, twins)
        )
        smiles = Smiles.flat(market, self.blocks, self.options, self._vols(market, premiums))
        return np.nan_to_num(
            american - european - Tree.plan(market, self.blocks, smiles).solve(self.options)[1]
        )

    def misses(
        self, market: Market, knots: Floats, ex_dates: Floats, premiums: Floats, corrections: Floats
    ) -> tuple[Misses, Floats]:
        """Also the options' premiums, with `corrections` added: the next call needs them. `knots` start at zero."""
        count, options, blocks, vols = len(self), self.options, self.blocks, self._vols(market, premiums)
        smiles = Smiles.fit(market, blocks, options, vols, np.tile(self.half_spreads[:count], 2))
        tree = Tree.plan(market, blocks, smiles, ex_dates)
        prices, premiums, history = tree.solve(options, with_history=True)
        prices, premiums = prices + corrections, premiums + corrections
        vega, slopes = self._slopes(market, tree, history, knots, ex_dates)
        # The vol moves to keep the cheaper option on its quote.
        vega += 1e-3 * market.spot * np.sqrt(options.years) * vols
        ratio = (vega[count:] / vega[:count]).clip(0.0, 2.0)
        miss = prices - self.mids
        held = np.abs(prices - options.intrinsic(market.spot))[count:]
        model_error = _PREMIUM_ERROR * (
            np.minimum(np.abs(premiums[count:]), 4.0 * held) + np.abs(premiums[:count])
        )
        spreads = np.hypot(self.half_spreads[count:], ratio * self.half_spreads[:count])
        # A locked market is no surer than the others.
        spreads = np.maximum(spreads, np.quantile(spreads, 0.1))
        error = np.sqrt((_MID_ERROR * spreads) ** 2 + model_error**2 + (_LEAST_ERROR * market.spot) ** 2)
        slopes = slopes[count:] - ratio[:, None] * slopes[:count]
        columns = np.split(slopes, np.cumsum([1, knots.size - 1, knots.size - 1, ex_dates.size]), axis=1)
        return Misses(miss[count:] - ratio * miss[:count], error, *columns), premiums

    def _slopes(
        self, market: Market, tree: Tree, history: Floats, knots: Floats, ex_dates: Floats
    ) -> tuple[Floats, Floats]:
        """Each option's derivative by ln(vol), and by all that `Misses` lists.

        Exercise is optimal, so a small change of the market may leave its times as they are. A value is then the
        sum over those times of sign × (discounted forward × weighted chance − discounted strike × chance).
        """
        blocks, lengths = self.blocks, np.diff(knots)
        schedules, times = tree.schedules[blocks.of_block], tree.times[blocks.of_block]
        discounts, forwards = schedules[:, DISCOUNT], schedules[:, SCALE] + schedules[:, ESCROW]
        signs, strikes = self.options.sign[blocks.rows][:, None], self.options.strike[blocks.rows][:, None]
        # By block, lane and time.
        weighted = (history[:, WEIGHTED] * signs).transpose(0, 2, 1)
        paid = (history[:, CHANCE] * signs * strikes * discounts[..., None]).transpose(0, 2, 1)
        received, by_variance = weighted * forwards[:, None], history[:, BY_VARIANCE].transpose(0, 2, 1)
        shares = weighted * (discounts * market.growth(times))[:, None]
        spent = (tree.times[..., None] - knots[:-1]).clip(0.0, lengths)[blocks.of_block]
        table = [
            2.0 * by_variance[..., 1:] @ np.diff(schedules[:, VARIANCE])[..., None],
            market.spot * shares.sum(axis=2, keepdims=True),
            paid @ spent,
            -(received @ spent) / lengths,
            -(shares @ (times[..., None] >= ex_dates)) / market.growth(ex_dates),
            _by_ex_date(market, tree, ex_dates, paid, received, by_variance),
        ]
        rows = np.concatenate(table, axis=2).reshape(blocks.rows.size, -1)[blocks.places]
        return rows[:, 0], rows[:, 1:]


def _by_ex_date(
    market: Market, tree: Tree, ex_dates: Floats, paid: Floats, received: Floats, by_variance: Floats
) -> Floats:
    """Exercise around an ex-date moves with it, and so does the variance before and after."""
    blocks = tree.blocks
    around = np.array(
        [np.maximum(ex_dates - _HALF_WEEK, 0.0), np.minimum(ex_dates + _HALF_WEEK, blocks.expiries[-1])]
    )
    rates, yields, variances = (
        np.diff(each, axis=0) / np.diff(around, axis=0)
        for each in (
            market.rates.integral(around),
            market.yields.integral(around),
            tree.smiles.variance(market, around),
        )
    )
    ends = blocks.expiries[blocks.of_block, None, None]
    # A column for each dividend, which picks the times just before and after it.
    offsets = np.arange(tree.times.shape[1])[:, None] - tree.cum_columns[blocks.of_block, None]
    beside, sides = 1.0 * ((offsets == 0) | (offsets == 1)), 1.0 * (offsets == 0) - (offsets == 2)
    by_time = by_variance @ sides * variances / tree.smiles.variance(market, ends)
    return np.asarray((by_time + paid @ beside * rates - received @ beside * yields) * (ex_dates <= ends))


def _spread_out(pairs: Pairs, mids: Floats) -> Indices:
    """The pairs nearest the money, and the tightest of each stretch of the wings, which lengthen outward."""
    if len(pairs) <= _NEAREST + _IN_THE_WINGS:
        return np.arange(len(pairs))
    calls, puts = mids[pairs.call], mids[pairs.put]
    first = int(np.clip(np.count_nonzero(calls > puts) - _NEAREST // 2, 0, len(pairs) - _NEAREST))
    wings = np.arange(first - 1, -1, -1), np.arange(first + _NEAREST, len(pairs))
    below = min(wings[0].size, max(_IN_THE_WINGS // 2, _IN_THE_WINGS - wings[1].size))
    chosen, errors = list(range(first, first + _NEAREST)), pairs.error.tolist()
    for wing, count in zip(wings, (below, _IN_THE_WINGS - below), strict=True):
        edges = [k + round((wing.size - count) * (k / count) ** 2) for k in range(count + 1)] if count else []
        chosen += [
            min(wing[edges[k] : edges[k + 1]][::-1].tolist(), key=errors.__getitem__) for k in range(count)
        ]
    return np.sort(chosen)
