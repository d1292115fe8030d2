"""Quick early-exercise premiums under a chain's own smiles, for searches and statistics.
No price that a user sees comes from here.

The vols are Black's, on the forward.
"""

from dataclasses import dataclass, replace

import numpy as np

from smilecraft.engines.implied_vols import black_vols, implied_vols
from smilecraft.market.clock import CALENDAR_CLOCK
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.numerics.compiler.lanes import WIDTH
from smilecraft.numerics.pde.exercise_tree import SMILE_REACH, exercise_on_tree

# A dividend under this share of the spot gets no step of its own.
_LEAST_DROP = 4e-4
_MOMENT = 1e-9
# A premium and the vol of what it leaves are found in turn, which settles at once if it is under this share of the time value.
_ROUNDS, _LARGEST_PREMIUM = 2, 0.3
# Steps: this many, and more for each unit of carry to the last expiry.
_STEPS, _STEPS_PER_CARRY, _MOST_STEPS = 32, 300, 96
# A smile's ln σ(0), slope and curvature: how far each is thought to be from zero, and their bounds.
_SMILE_PRIOR = np.array([100.0, 0.2, 0.03])
_SMILE_BOUNDS = np.array([[-10.0, -0.4, -0.03], [3.0, 0.4, 0.1]])
# No ln σ is nearer to such a parabola than this.
_SMILE_ERROR = 0.02
# Between two expiries the variance gains at least this share of what the later one's vol would add.
_LEAST_FORWARD_VARIANCE = 0.1


@dataclass(frozen=True, eq=False)
class Blocks:
    """Options of one expiry side by side, `WIDTH` to a block. Spare lanes repeat an option."""

    expiries: Floats
    # Each block's expiry, each lane's option, and each option's place among all the lanes.
    of_block: Indices
    rows: Indices
    places: Indices

    @classmethod
    def of(cls, years: Floats) -> "Blocks":
        expiries, of_row, counts = np.unique(years, return_inverse=True, return_counts=True)
        order, sizes = of_row.argsort(kind="stable"), -(-counts // WIDTH)
        places = np.empty(years.size, dtype=np.intp)
        spare = sizes * WIDTH - counts
        places[order] = np.arange(years.size) + np.repeat(spare.cumsum() - spare, counts)
        rows = np.repeat(order[counts.cumsum() - 1], sizes * WIDTH)
        rows[places] = np.arange(years.size)
        return cls(expiries, np.repeat(np.arange(expiries.size), sizes), rows.reshape(-1, WIDTH), places)


@dataclass(frozen=True, eq=False)
class Smiles:
    """Each expiry's slope and curvature, the variance at the money through time, and a σ√T for each option.

    That σ√T is the one at the money that gives the option its own vol on its expiry's smile.
    """

    shapes: Floats
    total_vols: Floats
    # The total variance at these times of the market's clock.
    trading_times: Floats
    variances: Floats

    @classmethod
    def fit(cls, market: Market, blocks: Blocks, options: Vanillas, vols: Floats, errors: Floats) -> "Smiles":
        """`errors` are those of the prices behind the vols."""
        expiry, tenors = blocks.expiries.searchsorted(options.years), blocks.expiries - market.now
        total_vols, forwards = vols * np.sqrt(tenors[expiry]), market.forward(blocks.expiries)[expiry]
        deviations = np.log(options.strike / forwards) / total_vols
        vegas = (
            0.4
            * np.sqrt(forwards * options.strike)
            * total_vols
            * np.exp(-0.5 * deviations.clip(-8.0, 8.0) ** 2)
        )
        u = deviations / np.sqrt(1.0 + (deviations / SMILE_REACH) ** 2)
        terms = np.array([np.ones(u.size), u, u * u, np.log(total_vols)])
        weights = (expiry == np.arange(tenors.size)[:, None]) / (
            _SMILE_ERROR**2 + (errors / vegas).clip(0.0, 3.0) ** 2
        )
        normal = (weights @ (terms[:3, None] * terms).reshape(12, -1).T).reshape(-1, 3, 4)
        fitted = np.linalg.solve(normal[..., :3] + np.diag(_SMILE_PRIOR**-2.0), normal[..., 3:])[..., 0]
        fitted = fitted.clip(*_SMILE_BOUNDS)
        times = market.clock.at(np.append(market.now, blocks.expiries))
        variances = np.exp(2.0 * fitted[:, 0])
        least = np.cumsum(_LEAST_FORWARD_VARIANCE * variances * np.diff(times) / (times[1:] - times[0]))
        return cls(
            np.ascontiguousarray(fitted[:, 1:]),
            total_vols * np.exp(-u * (fitted[expiry, 1] + u * fitted[expiry, 2])),
            times,
            np.append(0.0, least + np.maximum.accumulate((variances - least).clip(0.0))),
        )

    @classmethod
    def flat(cls, market: Market, blocks: Blocks, options: Vanillas, vols: Floats) -> "Smiles":
        """Each option under its own constant vol."""
        times = market.clock.at(np.array([market.now, blocks.expiries[-1]]))
        return cls(
            np.zeros((blocks.expiries.size, 2)),
            vols * np.sqrt(options.years - market.now),
            times,
            times - times[0],
        )

    def variance(self, market: Market, years: Floats) -> Floats:
        return np.asarray(np.interp(market.clock.at(years), self.trading_times, self.variances))


@dataclass(frozen=True, eq=False)
class Tree:
    """The times at which each expiry may be exercised, a row for each, and the market at those times."""

    blocks: Blocks
    smiles: Smiles
    times: Floats
    schedules: Floats
    # By expiry and dividend, the column just before its ex-date. The next is just after.
    cum_columns: Indices

    @classmethod
    def plan(cls, market: Market, blocks: Blocks, smiles: Smiles, marked: Floats | None = None) -> "Tree":
        """The `marked` ex-dates come first in `cum_columns`, and get steps of their own however small they are."""
        ends, marked = blocks.expiries[:, None], np.empty(0) if marked is None else marked
        large = market.ex_dates[(market.drops > _LEAST_DROP) & (market.ex_dates <= blocks.expiries[-1])]
        ex_dates = np.append(marked, large[(large[:, None] != marked).all(axis=1)])
        carry = max(
            abs(curve.integral(ends[-1, 0]) - curve.integral(market.now))
            for curve in (market.rates, market.yields)
        )
        steps = min(_STEPS + 16 * int(_STEPS_PER_CARRY * carry / 16), _MOST_STEPS)
        totals = smiles.variance(market, ends)
        even = market.clock.time_of(
            np.interp(totals * np.linspace(0.0, 1.0, steps + 1), smiles.variances, smiles.trading_times)
        )
        even[:, 0], even[:, -1] = market.now, blocks.expiries
        around = np.concatenate([ex_dates - _MOMENT, ex_dates])
        times = np.hstack([even, np.tile(around, (ends.size, 1))]).clip(market.now, ends)
        order = times.argsort(axis=1, kind="stable")
        times = np.take_along_axis(times, order, 1)
        is_cum = (order > steps) & (order <= steps + ex_dates.size) & (times < ends)
        discounts = market.discount(times)
        scales = delivered = market.delivered(times, ends)
        if market.kind == "spot":
            growth = market.growth(times)
            scales = growth * (delivered / growth)[:, -1:]
        shares = smiles.variance(market, times) / totals
        rows = shares, discounts * scales, discounts * (delivered - scales), discounts, is_cum
        cum_columns = order.argsort(axis=1)[:, steps + 1 : steps + 1 + marked.size]
        return cls(blocks, smiles, times, np.stack(rows, axis=1), cum_columns)

    def solve(self, options: Vanillas, with_history: bool = False) -> tuple[Floats, Floats, Floats]:
        """Each option's value and its premium, and the kernel's history of each block."""
        blocks, smiles = self.blocks, self.smiles
        columns = np.array([options.strike, options.sign, smiles.total_vols, options.is_american])[
            :, blocks.rows
        ]
        lanes = np.ascontiguousarray(columns.transpose(1, 0, 2))
        values, history = exercise_on_tree(
            self.schedules, smiles.shapes, blocks.of_block, lanes, with_history
        )
        american, european = values.reshape(2, -1)[:, blocks.places]
        return american, american - european, history


def tree_premiums(market: Market, options: Vanillas, prices: Floats, errors: Floats | None) -> Floats:
    """What early exercise adds to each price: under the smiles that the prices and their `errors` make, or with
    none at its own constant vol. NaN where it is too large a share of the time value to be found this way."""
    blocks, premiums = Blocks.of(options.years), np.zeros(len(options))
    market = replace(market, clock=CALENDAR_CLOCK) if errors is None else market
    for _ in range(_ROUNDS):
        vols = black_vols(market, options, prices - premiums)
        known = np.isfinite(vols)
        vols = np.where(known, vols, 0.3).clip(1e-3, 10.0)
        smiles = (
            Smiles.flat(market, blocks, options, vols)
            if errors is None
            else Smiles.fit(market, blocks, options, vols, np.where(known, errors, np.inf))
        )
        premiums = Tree.plan(market, blocks, smiles).solve(options)[1]
    intrinsic = market.discount(options.years) * options.intrinsic(market.forward(options.years))
    return np.where(known & (premiums < _LARGEST_PREMIUM * (prices - intrinsic)), premiums, np.nan)


def quick_vols(market: Market, options: Vanillas, prices: Floats) -> Floats:
    """`implied_vols` for statistics: an American's is good to about a percent of what early exercise changes it by."""
    europeans, rows = prices.copy(), np.flatnonzero(options.is_american & np.isfinite(prices))
    if rows.size:
        europeans[rows] -= tree_premiums(market, options[rows], prices[rows], None)
    exactly = np.isnan(europeans)
    return implied_vols(
        market,
        replace(options, is_american=options.is_american & exactly),
        np.where(exactly, prices, europeans),
    )
