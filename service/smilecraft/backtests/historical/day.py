"""All that hedging needs to know of one stored day."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field
from datetime import timedelta
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from smilecraft.backtests.contracts import Contracts, find, take
from smilecraft.backtests.historical.underlying import Carry
from smilecraft.backtests.records import Record, as_json, from_json
from smilecraft.market.columns import Columns, Vanillas
from smilecraft.market.instants import to_numpy
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Bools, Floats, Indices, Instants

# A snapshot's spot settles the options that expired up to this long before it was taken.
SETTLEMENT_WINDOW = np.timedelta64(timedelta(minutes=30))
_TABLES = ("greeks", "terms", "weighted_vegas", "can_hedge", "legs")


def exercise_values(market: Market, options: Vanillas) -> Floats:
    return options.intrinsic(market.delivered(0.0, options.years.clip(0.0)))


@dataclass(frozen=True, eq=False)
class Listing(Columns):
    """The day's quotes, one for each of its contracts."""

    price: Floats
    half_spread: Floats
    # Passes the request's `options`, has an implied vol, is not exercised, and can be followed to the next stored day.
    selected: Bools
    # An American that its holder does better to exercise than to keep until the next stored day.
    exercised: Bools
    # The row of the option that hedges its gamma; −1 for none.
    partner: Indices
    # Whether every strategy has a hedge for it.
    hedgeable: Bools


@dataclass(frozen=True, eq=False)
class HedgeDay:
    """Tables by strategy have the implied-vol baseline as their first row, and NaN for what has no value."""

    market: Market
    carry: Carry
    # Options that expire before this instant cannot be followed to the next stored day.
    cutoff: np.datetime64
    contracts: Contracts
    listing: Listing
    # By Greek, strategy and contract, less whatever is learned. The Greeks are the spot delta and, if any
    # strategy offsets it, the gamma, which is zero for the others.
    greeks: Floats
    # By Greek, learned coefficient and contract: what a coefficient of 1 adds.
    terms: Floats
    # At the money, 30 days out, if any strategy reads the smile.
    vol: float = math.nan
    # By contract, if any strategy has `hedge_options`: vega ÷ √T, and whether it may be one.
    weighted_vegas: Floats = field(default_factory=lambda: np.empty(0))
    can_hedge: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))
    # The row of the hedge option that a book would buy today, for each number of days; −1 for none.
    at_the_money: Mapping[float, int] = field(default_factory=dict)
    # The rows of the request's `books`, by leg and book; −1 for none.
    legs: Indices = field(default_factory=lambda: np.empty((1, 0), dtype=np.intp))

    @cached_property
    def options(self) -> Vanillas:
        return self.contracts.options(self.market.as_of)

    @cached_property
    def keys(self) -> NDArray[np.complex128]:
        return self.contracts.keys

    def settles(self, expiries: Instants) -> Bools:
        return np.asarray(expiries <= to_numpy(self.market.as_of))

    def ends(self, contracts: Contracts) -> Bools:
        """Whether each cannot be followed to the next stored day."""
        return np.asarray((contracts.expiry < self.cutoff) | self.settles(contracts.expiry))

    def exercises(self, contracts: Contracts) -> Bools:
        return np.isin(contracts.keys, self.keys[self.listing.exercised])

    def prices(self, contracts: Contracts) -> Floats:
        """What it costs to buy each back: its mid or its payoff. NaN where its quote has vanished."""
        rows = find(contracts.keys, self.keys)
        mids = take(self.listing.price, rows)
        payoffs = exercise_values(self.market, contracts.options(self.market.as_of))
        exercised = take(self.listing.exercised.astype(np.float64), rows) == 1.0
        live = np.where(exercised, np.maximum(mids, payoffs), mids)
        return np.where(self.settles(contracts.expiry), payoffs, live)

    def to_record(self) -> Record:
        header = {
            "market": self.market.to_json(),
            "carry": astuple(self.carry),
            "vol": self.vol,
            "at_the_money": list(self.at_the_money.items()),
        }
        tables = {name: getattr(self, name) for name in _TABLES}
        columns = vars(self.contracts) | vars(self.listing)
        return {"header": as_json(header), "cutoff": np.array(self.cutoff), **tables, **columns}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        header = from_json(record["header"])
        return cls(
            Market.from_json(header["market"]),
            Carry(*header["carry"]),
            np.datetime64(record["cutoff"].item(), "us"),
            Contracts(*(record[name] for name in Contracts.__match_args__)),
            Listing(*(record[name] for name in Listing.__match_args__)),
            vol=header.get("vol", math.nan),
            at_the_money=dict(header.get("at_the_money", ())),
            **{name: record[name] for name in _TABLES if name in record},
        )
