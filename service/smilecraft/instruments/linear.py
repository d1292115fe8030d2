"""Futures and cash."""

import math
from typing import Literal

import numpy as np

from smilecraft.instruments.base import Contract, Expiring
from smilecraft.instruments.parts import MarginedLine, Part
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Amount


class Future(Expiring, Contract):
    """A future on the underlying. It is margined, so its price is the forward, with no discount."""

    kind: Literal["future"]
    traded_at: Amount = 0.0
    """The price at which it was traded or last margined. It is taken off, which leaves the gain since then."""

    is_financed = False

    def parts(self, market: Market, years: float) -> list[Part]:
        return [MarginedLine(years, -self.traded_at, 1.0)]

    def settlement(self, levels: Floats) -> tuple[Floats, Floats]:
        return levels - self.traded_at, np.ones(levels.shape)


class Cash(Contract):
    """One unit of the currency: its price is 1 and it has no Greeks."""

    kind: Literal["cash"]

    is_financed = False
    needs_underlying = False

    def years(self, market: Market) -> float:
        return math.inf

    def parts(self, market: Market, years: float) -> list[Part]:
        return []

    def settlement(self, levels: Floats) -> tuple[Floats, Floats]:
        return np.ones(levels.shape), np.zeros(levels.shape)
