"""One made-up chain, as the frames that users hold."""

import functools

import numpy as np
import pandas as pd
import polars as pl

import smilecraft as sc
from tests.support.api import simulated_chain

AS_OF = "2025-01-02"
MARKET = {"spot": 100, "rate": 0.04}
PUT = {"right": "put", "strike": 95, "expiry": "2025-07-03"}


@functools.cache
def plain_frame():
    """With each expiry as its date, which is that day's close."""
    quotes = pl.DataFrame(simulated_chain(days=(29, 91, 182, 365))["quotes"]).drop("root")
    return quotes.with_columns(
        pl.col("expiry").str.slice(0, 10), underlying=pl.lit("ACME"), as_of=pl.lit(AS_OF), spot=100.0
    )


def yfinance_frame():
    """The columns and types of `Ticker.option_chain`, whose empty bids are NaN."""
    rows = plain_frame().to_dicts()
    symbols = [
        f"XSP{row['expiry'][2:].replace('-', '')}{row['right'][0].upper()}{round(1000 * row['strike']):08}"
        for row in rows
    ]
    return pd.DataFrame(
        {
            "contractSymbol": symbols,
            "lastTradeDate": pd.Timestamp("2025-01-02 20:59:01", tz="UTC"),
            "strike": [row["strike"] for row in rows],
            "lastPrice": 1.0,
            "bid": [row["bid"] or np.nan for row in rows],
            "ask": [row["ask"] for row in rows],
            "volume": np.nan,
            "openInterest": 7,
            "impliedVolatility": 1e-5,
            "inTheMoney": [(row["right"] == "call") == (row["strike"] < 100) for row in rows],
            "contractSize": "REGULAR",
            "currency": "USD",
        }
    )


@functools.cache
def fitted():
    return sc.fit(sc.read_chain(plain_frame()))


def flat(sigma=0.2, as_of=AS_OF, **market):
    return sc.Surface.given({"kind": "constant", "sigma": sigma}, as_of=as_of, market=MARKET | market)
