"""Quotes as JSON."""

from datetime import datetime
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from smilecraft.market.columns import Quotes
from smilecraft.market.inputs import MarketInputs
from smilecraft.market.instants import InstantText, to_numpy
from smilecraft.schema import Amount, Exercise, Level, Name, Right, Schema
from smilecraft.snapshots.build import build_snapshot
from smilecraft.snapshots.snapshot import Snapshot
from smilecraft.work import Cost

_QUOTE_SECONDS, _SOLVED_SECONDS, _QUOTE_BYTES = 3e-6, 4e-5, 1000


class Quote(Schema):
    """One option with `bid` and `ask`, or `price`, or `implied_vol`."""

    expiry: InstantText
    """An instant, or a date: its close, or its open for the roots SPX, NDX, RUT, DJX, VIX and VIXW."""
    root: Name | None = None
    strike: Level
    right: Right
    exercise: Exercise = "european"
    bid: Amount | None = None
    """0 for no bid."""
    ask: Amount | None = None
    price: Amount | None = None
    implied_vol: Annotated[float, Field(strict=True, ge=0, le=10)] | None = None
    """As a decimal: 0.2 is 20%."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.bid is None) != (self.ask is None):
            raise ValueError("give both bid and ask, with 0 for an empty side")
        if (self.bid is not None) + (self.price is not None) + (self.implied_vol is not None) != 1:
            raise ValueError("give exactly one of: bid and ask, price, implied_vol")
        return self


class Chain(Schema):
    as_of: InstantText
    """When the quotes were taken. A date means its close."""
    market: MarketInputs = MarketInputs()
    quotes: list[Quote]

    @property
    def instant(self) -> datetime:
        return self.market.hours.close(self.as_of)

    def columns(self) -> Quotes:
        quotes, hours = self.quotes, self.market.hours
        contracts: dict[tuple[str, str | None], int] = {}
        codes = [contracts.setdefault((quote.expiry, quote.root), len(contracts)) for quote in quotes]
        expiries = [to_numpy(hours.expiry(text, root)) for text, root in contracts]
        numbers = np.array(
            [(q.strike, q.bid, q.ask, q.price, q.implied_vol) for q in quotes], dtype=np.float64
        )
        strike, bid, ask, price, implied_vol = np.ascontiguousarray(numbers.reshape(-1, 5).T)
        return Quotes(
            expiry=np.array(expiries, dtype="datetime64[us]")[codes],
            root=np.array([root or "" for _, root in contracts], dtype=str)[codes],
            strike=strike,
            is_call=np.array([quote.right == "call" for quote in quotes], dtype=bool),
            is_american=np.array([quote.exercise == "american" for quote in quotes], dtype=bool),
            bid=bid,
            ask=ask,
            price=price,
            implied_vol=implied_vol,
        )


class SnapshotRequest(Chain):
    underlying: Name

    def least_cost(self) -> Cost:
        """How many rounds the forwards take cannot be told beforehand. Each dividend lengthens every grid."""
        dividends, count = len(self.market.dividends or ()), len(self.quotes)
        solved = count if dividends else sum(quote.exercise == "american" for quote in self.quotes)
        return Cost(
            _QUOTE_SECONDS * count + _SOLVED_SECONDS * solved * (1 + dividends / 4), _QUOTE_BYTES * count
        )

    def build(self) -> Snapshot:
        return build_snapshot(self.underlying, self.instant, self.market, self.columns())
