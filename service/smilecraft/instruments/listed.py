"""Options named by their symbols."""

import math
from typing import Literal

import numpy as np

from smilecraft.instruments.base import Contract
from smilecraft.instruments.parts import Option, Part
from smilecraft.instruments.vanilla import exercised
from smilecraft.market.instants import years_between
from smilecraft.market.market import Market
from smilecraft.market.symbols import HOW_TO_WRITE, is_root_of, listing_of
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Exercise, Name, Notice


class Listed(Contract):
    """An exchange's call or put. Its root gives its underlying, its hour of settlement, its style and its multiplier."""

    kind: Literal["listed"]
    symbol: Name
    """As the OCC writes it, such as SPXW261218C07750000, or in any spelling that an import reads."""
    exercise: Exercise | None = None
    """Defaults to European on an index or a coin, and otherwise to American."""

    # It resolves into what a vanilla does.
    examples = []

    @property
    def listed_root(self) -> str | None:
        return listing.root if (listing := listing_of(self.symbol)) else None

    @property
    def usual_multiplier(self) -> float:
        return listing.multiplier if (listing := listing_of(self.symbol)) else 1.0

    def obstacle(self, underlying: str | None) -> Notice | None:
        if (root := self.listed_root) is None:
            message = f"{self.symbol!r} is not the symbol of an option. {HOW_TO_WRITE}."
            return Notice(code="unknown_symbol", message=message)
        if underlying is None or is_root_of(root, underlying):
            return None
        message = (
            f"{self.symbol!r} has the root {root}, which is not {underlying}'s. "
            "Value it on its own underlying's surface, or in a portfolio."
        )
        return Notice(code="other_underlying", message=message)

    def years(self, market: Market) -> float:
        if (listing := listing_of(self.symbol)) is None:
            return math.inf
        return years_between(market.as_of, market.hours.expiry(listing.expiry, listing.root))

    def parts(self, market: Market, years: float) -> list[Part]:
        if (listing := listing_of(self.symbol)) is None:
            return []
        is_american = (self.exercise or listing.exercise) == "american"
        return [Option(years, listing.strike, listing.right == "call", is_american)]

    def settlement(self, levels: Floats) -> tuple[Floats, Floats]:
        if (listing := listing_of(self.symbol)) is None:
            return levels * np.nan, levels * np.nan
        return exercised(listing.right, listing.strike, levels)
