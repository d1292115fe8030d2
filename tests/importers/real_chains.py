"""The real chains in `chains/` and `field/` of the market data: what each lacks, and what it is known to hold."""

import csv
import json
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from smilecraft.market.instants import to_text
from smilecraft.snapshots.export import quote_table


@dataclass(frozen=True)
class RealChain:
    name: str
    quotes: int
    parameters: dict = field(default_factory=dict)
    spot: float | None = None
    # Of the first expiry.
    forward: float | None = None


def _one_expiry(underlying, as_of, expiry):
    return {"underlying": underlying, "as_of": as_of, "expiry": expiry}


REAL_CHAINS = [
    RealChain("cboe_old__1.csv", 1_920, spot=1290.59),
    RealChain("cboe_2019__1.dat", 13_944, forward=2853),
    RealChain("cboe_new__1.csv", 20_514, spot=4500.53),
    RealChain("cboe_new__3.csv", 19_156),
    RealChain("cboe_new__4.csv", 282, spot=6711.20),
    RealChain("cboe_json__1.json", 6_680, spot=1806.12),
    RealChain("cboe_datashop__1.csv", 534),
    RealChain("optionsdx__1.csv", 29_800, {"underlying": "SPX"}),
    RealChain("optionmetrics__1.csv", 2_072, {"underlying": "SPX"}, forward=3661),
    RealChain("optionmetrics__3.csv", 1_400, {"underlying": "SPY"}),
    RealChain("ivolatility__1.csv", 1_822, spot=94.48),
    RealChain("yfinance__1.csv", 17_107, {"as_of": "2026-01-30"}),
    RealChain("yfinance__3.csv.gz", 5_097),
    RealChain("nse__1.csv", 180, _one_expiry("NIFTY", "2024-05-17", "2024-05-30"), forward=22552),
    RealChain("barchart_futures__1.csv", 536, _one_expiry("ESH25", "2025-01-17", "2025-03-20"), forward=6018),
    RealChain("barchart_stacked__1.csv", 40, _one_expiry("SPX", "2022-12-02", "2023-02-17")),
    RealChain("bloomberg_omon__1.xlsx", 980, {"as_of": "2025-11-22"}),
    # Nothing records this file's date or spot. The spot is what its deepest one-day call implies.
    RealChain(
        "semicolon_decimal_comma__1.csv",
        649,
        {"underlying": "SPX", "as_of": "2022-02-03", "spot": 4522, "right": "call"},
    ),
]


def field_files(folder):
    """The rows of `expected.csv`, each with the import's `parameters`."""
    with (folder / "expected.csv").open() as file:
        return [
            row | {"parameters": json.loads(row["params"]) | {"filename": row["filename"]}}
            for row in csv.DictReader(file)
        ]


def at_the_money(snapshot, expiry=""):
    """The forward of that expiry, or of the first, and the vol there between the mids out of the money."""
    found = next(each for each in snapshot.summary.expiries if expiry in ("", to_text(each.expiry)))
    outside = (pl.col("right") == "call") == (pl.col("strike") >= found.forward)
    smile = quote_table(snapshot).filter(outside, pl.col("mid_vol") > 0, expiry=found.expiry).sort("strike")
    return found.forward, np.interp(
        found.forward, smile["strike"], smile["mid_vol"]
    ) if smile.height else np.nan
