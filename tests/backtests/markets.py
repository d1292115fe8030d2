"""Small simulated histories, and ways to spoil them."""

import functools
import json
from dataclasses import replace

import numpy as np
from scipy.stats import norm

from smilecraft.backtests.historical import HistoricalRequest, HistoricalStudy
from smilecraft.backtests.histories import SimulatedHistoryRequest, simulate_days
from smilecraft.backtests.study import Day, History
from smilecraft.snapshots.build import build_snapshot

SIGMA, RATE, YIELD = 0.2, 0.05, 0.02
BLACK_SCHOLES = {"kind": "constant", "sigma": SIGMA}
ABSOLUTE = {"kind": "cev", "sigma": 0.3, "beta": 0}
IMPLIED = {"name": "implied", "model": {"kind": "implied"}}
NEAR_THE_MONEY = {"min_abs_delta": 0.1, "max_abs_delta": 0.9}


def simulated(days, process=BLACK_SCHOLES, chain=None, **fields):
    """Exact prices of two or three expiries from 2 January 2024, of which the first is 19 January."""
    chain = {"kind": "exchange", "monthlies": 2, "quarterlies": 0, "strike_step": 0.025} | (chain or {})
    body = {"underlying": "X", "days": days, "process": process, "chain": chain, "seed": 3}
    return list(_simulated(json.dumps(body | {"market": {"rate": RATE, "dividend_yield": YIELD}} | fields)))


@functools.cache
def _simulated(body):
    request = SimulatedHistoryRequest.model_validate_json(body)
    return tuple(simulate_days(request, 0, request.days))


def history_of(snapshots):
    days = [Day(str(i), s.market.as_of, s.market.as_of.date()) for i, s in enumerate(snapshots)]
    return History(days, lambda name: snapshots[int(name)])


def historical(snapshots, strategies=(IMPLIED,), **fields):
    request = HistoricalRequest(kind="historical", underlying="X", strategies=list(strategies), **fields)
    return HistoricalStudy(request, history_of(snapshots))


def row_of(rows, **fields):
    (row,) = (row for row in rows if all(getattr(row, name) == value for name, value in fields.items()))
    return row


def requoted(snapshot, keep=slice(None), **columns):
    """The snapshot with some columns of its quotes replaced, and only the rows to `keep`."""
    summary, quotes = snapshot.summary, replace(snapshot.quotes, **columns)[keep]
    return build_snapshot(summary.underlying, summary.as_of, summary.market, quotes)


def only(snapshots, expiry, strikes, rights=(True, False)):
    """The history of a few contracts."""
    return [
        requoted(
            each,
            (each.quotes.expiry.astype("datetime64[D]") == np.datetime64(expiry))
            & np.isin(each.quotes.strike, strikes)
            & np.isin(each.quotes.is_call, rights),
        )
        for each in snapshots
    ]


def black_scholes(spot, strike, years, is_call, sigma=SIGMA):
    """Price, delta and gamma."""
    sign, total_vol, paid = np.where(is_call, 1, -1), sigma * np.sqrt(years), np.exp(-YIELD * years)
    d1 = (np.log(spot / strike) + (RATE - YIELD) * years) / total_vol + total_vol / 2
    delta = sign * paid * norm.cdf(sign * d1)
    price = spot * delta - sign * strike * np.exp(-RATE * years) * norm.cdf(sign * (d1 - total_vol))
    return price, delta, paid * norm.pdf(d1) / (spot * total_vol)
