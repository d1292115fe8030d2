"""A snapshot's quotes as a table, with their implied vols."""

import numpy as np
import polars as pl

from smilecraft.engines.implied_vols import implied_vols
from smilecraft.market.instants import to_text
from smilecraft.numerics.arrays import Floats
from smilecraft.snapshots.snapshot import Snapshot


def quote_table(snapshot: Snapshot) -> pl.DataFrame:
    """The quotes in their stored order, then what is derived from them. What does not exist is null."""
    quotes, options, market = snapshot.quotes, snapshot.options, snapshot.market
    live = options.years > 0
    by_vol = np.isfinite(quotes.implied_vol)
    two_sided = (snapshot.flags != "crossed") & (snapshot.flags != "no_market")
    table = pl.DataFrame(
        {
            "expiry": quotes.expiry,
            "root": quotes.root,
            "strike": quotes.strike,
            "right": np.where(quotes.is_call, "call", "put"),
            "exercise": np.where(quotes.is_american, "american", "european"),
            "bid": quotes.bid,
            "ask": quotes.ask,
            "price": quotes.price,
            "implied_vol": quotes.implied_vol,
            "flag": snapshot.flags,
            "forward": np.where(live, market.forward(options.years), np.nan),
            "discount": np.where(live, market.discount(options.years), np.nan),
            "bid_vol": _vols_of(snapshot, quotes.bid),
            "mid_vol": np.where(
                by_vol,
                quotes.implied_vol,
                _vols_of(snapshot, np.where(two_sided & ~by_vol, snapshot.mids, np.nan)),
            ),
            "ask_vol": _vols_of(snapshot, quotes.ask),
        }
    )
    return table.fill_nan(None).with_columns(
        pl.col("expiry").dt.replace_time_zone("UTC"), pl.col("root", "flag").replace("", None)
    )


def plain_layout(snapshot: Snapshot) -> pl.DataFrame:
    """`quote_table` with what a file needs to be imported again.

    `market` is the rest of what was posted, as JSON. It can be long, so only the first row has it.
    """
    summary = snapshot.summary
    market = summary.given_market().model_dump_json(exclude_defaults=True, exclude={"spot"})
    return quote_table(snapshot).select(
        pl.lit(summary.underlying).alias("underlying"),
        pl.lit(to_text(summary.as_of)).alias("as_of"),
        pl.lit(snapshot.market.spot).alias("spot"),
        pl.all(),
        pl.lit(summary.spot_source).alias("spot_source"),
        pl.when(pl.int_range(pl.len()) == 0).then(pl.lit(market)).alias("market"),
    )


def _vols_of(snapshot: Snapshot, prices: Floats) -> Floats:
    """The implied vol of one price for each quote; NaN where there is none."""
    rows = (snapshot.options.years > 0) & (prices > 0)
    vols = np.full(prices.size, np.nan)
    vols[rows] = implied_vols(snapshot.market, snapshot.options[rows], prices[rows])
    return vols
