"""Quotes as JSON."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Any, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from smilecraft.errors import InvalidInput
from smilecraft.market.columns import Quotes
from smilecraft.market.exchanges import Hours
from smilecraft.market.inputs import MarketInputs
from smilecraft.market.instants import InstantText, to_numpy
from smilecraft.market.symbols import HOW_TO_WRITE, is_root_of, listing_of
from smilecraft.numerics.arrays import Bools
from smilecraft.schema import FOLLOWS_SYMBOL, Amount, Exercise, Level, Name, Right, Schema
from smilecraft.snapshots.build import build_snapshot
from smilecraft.snapshots.snapshot import Snapshot
from smilecraft.tabled import Tabled, column_of
from smilecraft.work import Cost

_QUOTE_SECONDS, _SOLVED_SECONDS, _QUOTE_BYTES = 3e-6, 4e-5, 1000


class Quote(Schema):
    """One option with `bid` and `ask`, or `price`, or `implied_vol`. It needs `expiry`, `strike` and `right`, or `symbol`."""

    model_config = ConfigDict(json_schema_extra=lambda schema: schema.pop("required"))

    expiry: InstantText
    """An instant, or a date: its close, or its open for the roots SPX, NDX, RUT, DJX, VIX and VIXW."""
    root: Name | None = None
    strike: Level
    right: Right
    exercise: Exercise = Field(default="european", json_schema_extra=FOLLOWS_SYMBOL)
    """With a `symbol`, it defaults to its root's style."""
    bid: Amount | None = None
    """0 for no bid."""
    ask: Amount | None = None
    price: Amount | None = None
    implied_vol: Annotated[float, Field(strict=True, ge=0, le=10)] | None = None
    """As a decimal: 0.2 is 20%."""

    symbol: Name | None = None
    """Such as SPXW261218C07750000, in place of the expiry, the root, the strike and the right."""

    @model_validator(mode="before")
    @classmethod
    def _spelt_out(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(symbol := given.get("symbol"), str):
            return given
        if (listing := listing_of(symbol[:100])) is None:
            raise ValueError(f"{symbol[:100]!r} is not the symbol of an option. {HOW_TO_WRITE}")
        terms = {
            "expiry": listing.expiry,
            "root": listing.root,
            "strike": listing.strike,
            "right": listing.right,
        }
        for name in terms.keys() & given.keys():
            if given[name] not in (None, terms[name]):
                raise ValueError(f"the symbol's {name} is {terms[name]}: leave out {name}, or the symbol")
        return given | terms

    @property
    def style(self) -> Exercise | None:
        """What it says of its exercise, itself or by its symbol."""
        if "exercise" in self.model_fields_set:
            return self.exercise
        return listing.exercise if self.symbol and (listing := listing_of(self.symbol)) else None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.bid is None) != (self.ask is None):
            raise ValueError("give both bid and ask, with 0 for an empty side")
        if (self.bid is not None) + (self.price is not None) + (self.implied_vol is not None) != 1:
            raise ValueError("give exactly one of: bid and ask, price, implied_vol")
        return self


def quote_columns(quotes: Sequence[Quote], hours: Hours) -> Quotes:
    if isinstance(quotes, Tabled):
        patterns = quote_columns(quotes.patterns, hours)
        own: dict[str, Any] = {name: quotes.filled(name, getattr(patterns, name)) for name in quotes.numbers}
        return Quotes(**vars(patterns[quotes.codes]) | own)
    contracts: dict[tuple[str, str | None], int] = {}
    codes = [contracts.setdefault((quote.expiry, quote.root), len(contracts)) for quote in quotes]
    expiries = [to_numpy(hours.expiry(text, root)) for text, root in contracts]
    numbers = np.array([(q.strike, q.bid, q.ask, q.price, q.implied_vol) for q in quotes], dtype=np.float64)
    strike, bid, ask, price, implied_vol = np.ascontiguousarray(numbers.reshape(-1, 5).T)
    return Quotes(
        expiry=np.array(expiries, dtype="datetime64[us]")[codes],
        root=np.array([root or "" for _, root in contracts], dtype=str)[codes],
        strike=strike,
        is_call=np.array([quote.right == "call" for quote in quotes], dtype=bool),
        is_american=np.array(
            [(quote.style if quote.symbol else quote.exercise) == "american" for quote in quotes], dtype=bool
        ),
        bid=bid,
        ask=ask,
        price=price,
        implied_vol=implied_vol,
    )


def of_other_underlyings(quotes: Sequence[Quote], underlying: str) -> Bools:
    """Which quotes have a symbol that is not one of that underlying's."""
    return column_of(
        quotes, lambda each: bool(each.symbol) and not is_root_of(str(each.root), underlying), bool
    )


class Chain(Schema):
    as_of: InstantText
    """When the quotes were taken. A date means its close."""
    market: MarketInputs = MarketInputs()
    quotes: list[Quote]

    @property
    def instant(self) -> datetime:
        return self.market.hours.close(self.as_of)

    def columns(self) -> Quotes:
        return quote_columns(self.quotes, self.market.hours)


class SnapshotRequest(Chain):
    underlying: Name

    def least_cost(self) -> Cost:
        """How many rounds the forwards take cannot be told beforehand. Each dividend lengthens every grid."""
        dividends, count = len(self.market.dividends or ()), len(self.quotes)
        solved = (
            count
            if dividends
            else int(column_of(self.quotes, lambda each: each.style == "american", bool).sum())
        )
        return Cost(
            _QUOTE_SECONDS * count + _SOLVED_SECONDS * solved * (1 + dividends / 4), _QUOTE_BYTES * count
        )

    def build(self) -> Snapshot:
        for row in np.flatnonzero(of_other_underlyings(self.quotes, self.underlying)).tolist():
            detail = f"{self.quotes[row].symbol!r} is not an option on {self.underlying}. Post it in a snapshot of its own."
            raise InvalidInput("other_underlying", detail, f"/quotes/{row}/symbol")
        return build_snapshot(self.underlying, self.instant, self.market, self.columns())
