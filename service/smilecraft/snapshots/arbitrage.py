"""Static arbitrage among options of one right and expiry, at the prices that can be traded."""

from dataclasses import dataclass

import numpy as np

from smilecraft.market.columns import Columns, Vanillas, groups
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Bools, Floats, Indices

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


def strike_arbitrage(market: Market, options: Vanillas, bids: Floats, asks: Floats) -> Trades:
    """Vertical spreads and butterflies between neighbouring strikes."""
    nothing = np.empty(0, dtype=np.intp)
    found = [Trades(nothing, nothing, nothing, np.empty(0))]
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
    trades = Trades.joined(found)
    return trades[trades.profit > ROUNDING * market.spot]


def arbitrage_culprits(market: Market, options: Vanillas, bids: Floats, asks: Floats) -> Bools:
    """A few quotes without which no `strike_arbitrage` is left: those in the most trades go first."""
    culprits = np.zeros(len(options), dtype=bool)
    for _, rows in groups(options.years):
        while len(trades := strike_arbitrage(market, options[rows], bids[rows], asks[rows])):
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
