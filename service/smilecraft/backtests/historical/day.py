"""All that hedging needs to know of one stored day."""

from dataclasses import astuple, dataclass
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

    @cached_property
    def keys(self) -> NDArray[np.complex128]:
        return self.contracts.keys

    def settles(self, expiries: Instants) -> Bools:
        return np.asarray(expiries <= to_numpy(self.market.as_of))

    def prices(self, contracts: Contracts) -> Floats:
        """What it costs to buy each back: its mid or its payoff. NaN where its quote has vanished."""
        rows = find(contracts.keys, self.keys)
        mids = take(self.listing.price, rows)
        payoffs = exercise_values(self.market, contracts.options(self.market.as_of))
        exercised = take(self.listing.exercised.astype(np.float64), rows) == 1.0
        live = np.where(exercised, np.maximum(mids, payoffs), mids)
        return np.where(self.settles(contracts.expiry), payoffs, live)

    def to_record(self) -> Record:
        header = {"market": self.market.to_json(), "carry": astuple(self.carry)}
        tables = {"greeks": self.greeks, "terms": self.terms}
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
            record["greeks"],
            record["terms"],
        )
