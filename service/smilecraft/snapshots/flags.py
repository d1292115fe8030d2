"""Why a quote cannot be fitted."""

import numpy as np

from smilecraft.engines.implied_vols import price_bounds
from smilecraft.market.columns import Quotes, Vanillas
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Bools, Strings

REASONS = {
    "expired": "The expiry is not after `as_of`.",
    "no_market": "The ask, the price or the implied vol is zero.",
    "crossed": "The bid is above the ask.",
    "duplicate": "An earlier usable quote is for the same contract.",
    "no_bid": "The bid is zero. `local_vol` still keeps its price under the ask.",
    "below_intrinsic": "The ask or price is below the option's value with no volatility.",
    "above_maximum": "The bid or price is not below the most that the option can be worth.",
}
_FLAG_TYPE = f"U{max(map(len, REASONS))}"
# A price exactly at intrinsic value must survive rounding in the forward.
_ROUNDING = 1e-9


def flag_by_form(quotes: Quotes, options: Vanillas) -> Strings:
    """The flags that need no market."""
    flags = np.zeros(len(quotes), dtype=_FLAG_TYPE)
    flags[quotes.bid <= 0] = "no_bid"
    flags[quotes.bid > quotes.ask] = "crossed"
    flags[~(np.fmax(np.fmax(quotes.ask, quotes.price), quotes.implied_vol) > 0)] = "no_market"
    flags[options.years <= 0] = "expired"
    flags[_repeats(quotes, usable=flags == "", live=(flags == "") | (flags == "no_bid"))] = "duplicate"
    return flags


def flag_by_value(flags: Strings, quotes: Quotes, options: Vanillas, market: Market) -> Strings:
    """`flags`, with those of prices that no volatility can give added."""
    rows = np.flatnonzero(((flags == "") | (flags == "no_bid")) & np.isnan(quotes.implied_vol))
    lower, upper = price_bounds(market, options[rows])
    result = flags.copy()
    result[rows[np.fmax(quotes.ask, quotes.price)[rows] < lower - _ROUNDING * upper]] = "below_intrinsic"
    result[rows[np.fmax(quotes.bid, quotes.price)[rows] >= upper]] = "above_maximum"
    return result


def _repeats(quotes: Quotes, usable: Bools, live: Bools) -> Bools:
    """Live quotes for a contract that has a better or an earlier one."""
    rows = np.flatnonzero(live)
    contract = [
        column[rows]
        for column in (quotes.root, quotes.is_american, quotes.is_call, quotes.strike, quotes.expiry)
    ]
    order = np.lexsort([~usable[rows], *contract])
    same = np.logical_and.reduce([column[order][1:] == column[order][:-1] for column in contract])
    repeats = np.zeros(len(quotes), dtype=bool)
    repeats[rows[order[1:][same]]] = True
    return repeats
