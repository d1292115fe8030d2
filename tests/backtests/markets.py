"""Small simulated histories, and ways to spoil them."""

import functools
import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
from scipy.stats import norm

from smilecraft.backtests.contracts import Contracts
from smilecraft.backtests.historical import HistoricalRequest, HistoricalStudy
from smilecraft.backtests.histories import SimulatedHistoryRequest, simulate_days
from smilecraft.backtests.study import Day, History
from smilecraft.market.calendar import is_trading_day
from smilecraft.market.inputs import MarketInputs
from smilecraft.market.instants import to_numpy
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


def sticky_vols(strikes, spot, ratio, power=-1.0):
    """σ₀(K) = 0.2·(K/100)^power, once the spot has gone from 100 to `spot` under that skew stickiness ratio."""
    return SIGMA * (strikes / 100 * (spot / 100) ** (ratio - 1)) ** power


def sticky_market(days, ratio, power=-1.0, start=datetime(2024, 1, 2, 21, tzinfo=UTC), half_spread=0.02):
    """A smile that follows the rule exactly. `power` may be one for each day.

    The spot swings by its daily deviation, so that gamma and theta leave a regression next to no noise.
    """
    times = [start + timedelta(days=step) for step in range(2 * days + 5)]
    times, spot, snapshots = [time for time in times if is_trading_day(time.date())][:days], 100.0, []
    expiries = [to_numpy(start + timedelta(days=ahead)) for ahead in (63, 105, 189)]
    expiry, strike, is_call = (
        x.ravel() for x in np.meshgrid(expiries, np.arange(84.0, 119.0, 2.0), [True, False])
    )
    contracts = Contracts(expiry, strike, is_call, np.zeros_like(is_call))
    for day, (time, own_power) in enumerate(zip(times, np.broadcast_to(power, days), strict=True)):
        spot *= np.exp((-1) ** day * SIGMA * np.sqrt((time - times[max(day - 1, 0)]).days / 365))
        years, carry = contracts.options(time).years, RATE - YIELD
        # The rule is one of forwards, which also move as their carry runs off.
        level = spot * np.exp(-carry * (time - times[0]).days / 365)
        prices = black_scholes(spot, strike, years, is_call, sticky_vols(strike, level, ratio, own_power))[0]
        quotes = contracts.quoted(bid=prices - half_spread, ask=prices + half_spread)[prices > 0.05]
        market = MarketInputs(spot=float(spot), rate=RATE, dividend_yield=YIELD)
        snapshots.append(build_snapshot("X", time, market, quotes))
    return snapshots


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
