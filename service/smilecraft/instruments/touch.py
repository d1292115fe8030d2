"""One-touches and no-touches, with one barrier or two."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from smilecraft.instruments.knocking import Corridor, Knocking
from smilecraft.instruments.parts import Claim, Line, Part
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Amount, Level


class Touch(Knocking):
    """Cash if the spot touches a level before expiry (one), or if it never does (no)."""

    kind: Literal["touch"]
    lower: Level | None = None
    """A spot at or below this has touched it. Give this, `upper` or both."""
    upper: Level | None = None
    """A spot at or above this has touched it."""
    touch: Literal["one", "no"]
    payout: Amount = 1.0
    """The cash that it pays."""
    paid_at: Literal["expiry", "touch"] = "expiry"
    """When a one-touch pays."""

    examples = [{"lower": 85, "touch": "one", "payout": 10}]

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.lower is None and self.upper is None:
            raise ValueError("give lower, upper or both: a touch needs a barrier")
        if self.touch == "no" and self.paid_at == "touch":
            raise ValueError("a no-touch pays at expiry: leave paid_at out")
        return self

    @property
    def corridor(self) -> Corridor:
        return Corridor(self.lower or -math.inf, self.upper or math.inf)

    @property
    def knocks_in(self) -> bool:
        return self.touch == "one"

    def parts(self, market: Market, years: float) -> list[Part]:
        """A one-touch that pays at expiry is the cash less the no-touch."""
        touched, cash = self.has_touched(market, years), Line(years, self.payout, 0.0)
        if self.paid_at == "touch":
            return [] if touched else [self.watching(market, Claim(years, rebate=self.payout))]
        if touched:
            return [cash] if self.knocks_in else []
        no_touch = self.watching(market, Claim(years, self.payout, weight=-1.0 if self.knocks_in else 1.0))
        return [cash, no_touch] if self.knocks_in else [no_touch]

    def settlement(self, levels: Floats) -> tuple[Floats, Floats]:
        due = 0.0 if self.breached and self.paid_at == "touch" else self.payout
        return np.where(self.is_touched(levels) == self.knocks_in, due, 0.0), np.zeros(levels.shape)

    def size(self, level: float) -> float:
        return self.payout / level
