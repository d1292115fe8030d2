"""Static arbitrage among options of one right, at the prices that can be traded."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from smilecraft.market.columns import Columns, Vanillas, groups
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Bools, Floats, Indices
from smilecraft.work import checkpoint

# Profits below this share of the spot are rounding.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Trades(Columns):
    """Sell one option at its bid and buy a mix of two others at their asks.

    What is bought is worth at least what is sold, and `profit` is left over today. A vertical spread
    buys a single option, named twice.
    """

    sold: Indices
    bought: Indices
    also_bought: Indices
    profit: Floats


_NO_ROWS = np.empty(0, dtype=np.intp)
_NO_TRADES = Trades(_NO_ROWS, _NO_ROWS, _NO_ROWS, np.empty(0))


def strike_arbitrage(market: Market, options: Vanillas, bids: Floats, asks: Floats) -> Trades:
    """Vertical spreads and butterflies between neighbouring strikes."""
    found = [_NO_TRADES]
    kinds = options.is_call + 2.0 * options.is_american
    for expiry, of_expiry in groups(options.years):
        for _, part in groups(kinds[of_expiry]):
            rows = of_expiry[part]
            # From the most valuable option to the least.
            rows = rows[np.argsort((options.sign * options.strike)[rows], kind="stable")]
            discount = float(market.discount(expiry))
            per_strike = max(discount, 1.0) if options.is_american[rows[0]] else discount
            dear, cheap, gaps = rows[:-1], rows[1:], np.abs(np.diff(options.strike[rows]))
            found.append(Trades(cheap, dear, dear, bids[cheap] - asks[dear]))
            found.append(Trades(dear, cheap, cheap, bids[dear] - asks[cheap] - per_strike * gaps))
            share = gaps[1:] / np.maximum(gaps[:-1] + gaps[1:], 1e-300)
            wings = share * asks[rows[:-2]] + (1.0 - share) * asks[rows[2:]]
            found.append(Trades(rows[1:-1], rows[:-2], rows[2:], bids[rows[1:-1]] - wings))
    return _profitable(found, market)


def arbitrage_culprits(market: Market, options: Vanillas, bids: Floats, asks: Floats) -> Bools:
    """A few quotes without which no `strike_arbitrage` is left: those in the most trades go first."""
    culprits = np.zeros(len(options), dtype=bool)
    for _, rows in groups(options.years):
        while len(trades := strike_arbitrage(market, options[rows], bids[rows], asks[rows])):
            checkpoint()
            wings = trades.also_bought != trades.bought
            legs = np.concatenate([trades.sold, trades.bought, trades.also_bought[wings]])
            # Ties go to the option sold for the largest profit.
            blame = np.bincount(legs, minlength=rows.size) + np.bincount(
                trades.sold, trades.profit, rows.size
            ) / (2 * trades.profit.sum())
            # Options that outrank everything they trade with can all go in one pass.
            blame += np.arange(rows.size) * 1e-12
            rivals = np.zeros(rows.size)
            strongest = np.max([blame[trades.sold], blame[trades.bought], blame[trades.also_bought]], axis=0)
            np.maximum.at(rivals, legs, np.concatenate([strongest, strongest, strongest[wings]]))
            worst = (blame >= 1) & (blame == rivals)
            culprits[rows[worst]] = True
            rows = rows[~worst]
    return culprits


def calendar_arbitrage(market: Market, options: Vanillas, bids: Floats, asks: Floats) -> Trades:
    """Options bid above what the next expiry asks, at a mix of the two strikes around theirs.

    Europeans are compared at the same strike over forward, per unit of discounted forward. An American is
    worth no less than a shorter one of the same strike.
    """
    forwards = np.where(options.is_american, 1.0, market.forward(options.years))
    units = np.where(options.is_american, 1.0, forwards * market.discount(options.years))
    moneyness, found = options.strike / forwards, [_NO_TRADES]
    for _, of_kind in groups(options.is_call + 2.0 * options.is_american):
        expiries = [of_kind[part] for _, part in groups(options.years[of_kind])]
        for earlier, later in pairwise(expiries):
            checkpoint()
            later = later[np.argsort(moneyness[later], kind="stable")]
            sold = earlier[
                (moneyness[earlier] >= moneyness[later[0]]) & (moneyness[earlier] <= moneyness[later[-1]])
            ]
            below = later[moneyness[later].searchsorted(moneyness[sold], side="right") - 1]
            above = later[moneyness[later].searchsorted(moneyness[sold], side="left")]
            cost = np.interp(moneyness[sold], moneyness[later], (asks / units)[later]) * units[sold]
            found.append(Trades(sold, below, above, bids[sold] - cost))
    return _profitable(found, market)


def _profitable(found: list[Trades], market: Market) -> Trades:
    trades = Trades.joined(found)
    return trades[trades.profit > ROUNDING * market.spot]
