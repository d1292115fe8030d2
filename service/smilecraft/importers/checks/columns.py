"""Whether the columns hold what their headers were taken to mean."""

import numpy as np
import polars as pl

from smilecraft.importers.checks.evidence import Case, Evidence, median

_FEWEST_QUOTES = 8
# The share of a chain that may be crossed, or priced out of order, by stale quotes alone.
_MOST_CROSSED, _MOST_DISORDER = 0.1, 0.25
# The share from which the opposite reading is the right one.
_NEARLY_ALL = 0.9
_CURE = "Name the right columns in `columns`."


def with_bids_below_asks(chain: Evidence, case: Case) -> Evidence:
    both = (chain.bid > 0) & (chain.ask > 0)
    crossed, in_order = both & (chain.bid > chain.ask), both & (chain.bid < chain.ask)
    swapped = np.zeros_like(both)
    for side in (chain.is_call, ~chain.is_call):
        count = np.count_nonzero(side & crossed)
        if count >= _FEWEST_QUOTES / 2 and count > _NEARLY_ALL * (count + np.count_nonzero(side & in_order)):
            swapped |= side
    if swapped.any() and _disorder(chain)[1] < _MOST_DISORDER:
        case.warn(
            "bid_ask_swapped", f"The bids were above the asks, so the two columns were swapped. {_CURE}"
        )
        return chain.changed(
            bid=np.where(swapped, chain.ask, chain.bid), ask=np.where(swapped, chain.bid, chain.ask)
        )
    count = np.count_nonzero(both)
    if count >= _FEWEST_QUOTES and (share := np.count_nonzero(crossed) / count) > _MOST_CROSSED:
        case.warn(
            "wrong_columns",
            f"{share:.0%} of the bids are above their asks, so one may be from a wrong column. {_CURE}",
        )
    return chain


def _disorder(chain: Evidence) -> tuple[list[float], float]:
    """How often prices move the wrong way with the strike: for each right, and by over a tenth for both."""
    rows = chain.ladders
    low, high = rows[:-1], rows[1:]
    steps = (chain.years[low] == chain.years[high]) & (chain.is_call[low] == chain.is_call[high])
    steps &= (chain.strike[low] < chain.strike[high]) & (chain.mid[low] != chain.mid[high])
    low, high = low[steps], high[steps]
    is_call = chain.is_call[low]
    rise = np.log(chain.mid[high] / chain.mid[low]) * np.where(is_call, 1.0, -1.0)
    shares = [
        float(np.mean(rise[side] > 0))
        for side in (is_call, ~is_call)
        if np.count_nonzero(side) >= _FEWEST_QUOTES / 2
    ]
    return shares, float(np.mean(rise > 0.1)) if rise.size >= _FEWEST_QUOTES else 0.0


def with_true_rights(chain: Evidence, case: Case) -> Evidence:
    """Calls get cheaper as the strike rises, and puts dearer."""
    shares, wide = _disorder(chain)
    if len(shares) == 2 and min(shares) > _NEARLY_ALL:
        case.warn(
            "rights_swapped",
            f"The calls were priced as puts and the puts as calls, so they were swapped. {_CURE}",
        )
        return Evidence(
            chain.rows.with_columns(
                pl.col("right").replace({"call": "put", "put": "call"}), ~pl.col("is_call")
            )
        )
    if wide > _MOST_DISORDER or max(shares, default=0.0) > 0.5:
        case.warn(
            "wrong_columns",
            "Calls should get cheaper as the strike rises and puts dearer, and these often do not. The prices may be "
            "stale, or the bids, asks or rights may be from wrong columns. Check `right`, or name them in `columns`.",
        )
    return chain


def check_spreads(chain: Evidence, case: Case) -> None:
    """Near and in the money, an ask that is several times its bid is no market's."""
    rows = chain.ladders
    if rows.size < _FEWEST_QUOTES or not chain.has("ask"):
        return
    dearer = rows[chain.mid[rows] >= median(chain.mid[rows])]
    ratio = median(chain.ask[dearer] / chain.bid[dearer])
    if ratio > 2.0:
        case.warn(
            "wrong_columns",
            f"The asks are typically {ratio:.3g} times the bids, so one may be from a wrong column. {_CURE}",
        )


def check_repeats(chain: Evidence, case: Case) -> None:
    rows = chain.ladders
    low, high = rows[:-1], rows[1:]
    repeats = (chain.strike[low] == chain.strike[high]) & (chain.years[low] == chain.years[high])
    repeats &= (chain.is_call[low] == chain.is_call[high]) & (chain.mid[low] != chain.mid[high])
    if np.count_nonzero(repeats) > max(0.3 * rows.size, 3) and chain.rows["root"].n_unique() == 1:
        case.warn(
            "repeated_options",
            "Many options are quoted twice at different prices, and only the first is fitted. If the rows are of "
            "several underlyings, roots, days or expiries, name that column in `columns`.",
        )


def check_vols(chain: Evidence, case: Case) -> None:
    """For a table with only vols. A smile is smooth, and a column of volumes under "Vol" is not."""
    if not chain.has("implied_vol") or "quote_side" in chain.rows:
        return
    rows = np.flatnonzero((chain["implied_vol"] > 0) & (chain.strike > 0))
    rows = rows[np.lexsort([chain.strike[rows], chain.is_call[rows], chain.years[rows]])]
    turns = np.abs(np.diff(np.log(chain["implied_vol"][rows]), 2))[
        chain.years[rows[:-2]] == chain.years[rows[2:]]
    ]
    if turns.size >= _FEWEST_QUOTES and median(turns) > 0.5:
        case.warn(
            "wrong_columns",
            f"The vols jump from strike to strike as no smile does, so they may be volumes. {_CURE}",
        )
