"""Cash-or-nothing options."""

import math
from typing import Literal

import numpy as np

from smilecraft.instruments.base import Contract, Expiring
from smilecraft.instruments.parts import Option, Part
from smilecraft.instruments.vanilla import exercised
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Amount, Level, Right

# It is valued as a spread this far either side of its strike, times √years: a thousandth of σ√T at a 20% vol.
_WIDTH = 2e-4


class Digital(Expiring, Contract):
    """Cash or nothing: pays at expiry if the spot is above (call) or below (put) the strike, and half on it."""

    kind: Literal["digital"]
    right: Right
    strike: Level
    payout: Amount = 1.0
    """The cash that it pays."""

    examples = [{"right": "call", "strike": 104, "payout": 10}]

    def parts(self, market: Market, years: float) -> list[Part]:
        width = self.strike * _WIDTH * math.sqrt(min(max(years - market.now, 1e-8), 1.0))
        low, high = self.strike - width, self.strike + width
        is_call = self.right == "call"
        weight = (self.payout if is_call else -self.payout) / (high - low)
        return [Option(years, low, is_call, weight=weight), Option(years, high, is_call, weight=-weight)]

    def settlement(self, levels: Floats) -> tuple[Floats, Floats]:
        return self.payout * np.abs(exercised(self.right, self.strike, levels)[1]), np.zeros(levels.shape)

    def payoff_bounds(self) -> tuple[float, float]:
        return 0.0, self.payout

    def size(self, level: float) -> float:
        return self.payout / level
