"""Knock-ins and knock-outs."""

from typing import Any, Literal, Self

import numpy as np

from smilecraft.instruments.base import Contract, Expiring
from smilecraft.instruments.parts import Claim, Option, Part
from smilecraft.instruments.vanilla import exercised
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Amount, Level, Right, Switch


class Barrier(Expiring, Contract):
    """A European call or put that ends (out) or starts (in) when the spot, watched all the time, touches a level."""

    kind: Literal["barrier"]
    right: Right
    strike: Level
    barrier: Level
    """A spot at or past this level has touched it."""
    direction: Literal["up", "down"]
    """Whether the spot must rise or fall to the barrier."""
    knock: Literal["in", "out"]
    """Whether a touch starts the option or ends it."""
    rebate: Amount = 0.0
    """A knock-out pays this at the touch. A knock-in pays it at expiry if there was no touch."""
    breached: Switch = False
    """Whether the spot touched the barrier earlier. A knock-out has then paid its rebate and is worth nothing."""

    examples = [
        {"right": "call", "strike": 98, "barrier": 85, "direction": "down", "knock": "out", "rebate": 1},
        {"right": "put", "strike": 102, "barrier": 118, "direction": "up", "knock": "in", "rebate": 1},
    ]

    def is_touched(self, spot: Any) -> Any:
        """For one level or an array of them."""
        return self.breached | (spot >= self.barrier if self.direction == "up" else spot <= self.barrier)

    def parts(self, market: Market, years: float) -> list[Part]:
        """A knock-in is its vanilla less the knock-out. A rebate is a claim of its own."""
        is_put, knocks_in = self.right == "put", self.knock == "in"
        vanilla = Option(years, self.strike, not is_put)
        if self.is_touched(float(market.level(years))):
            return [vanilla] if knocks_in else []
        blank = Claim(years, high=self.barrier) if self.direction == "up" else Claim(years, low=self.barrier)
        out = blank._replace(intercept=is_put * self.strike, slope=-is_put, kinks=[(self.strike, 1.0)])
        parts: list[Part] = [vanilla, out._replace(weight=-1.0)] if knocks_in else [out]
        if self.rebate:
            parts.append(
                blank._replace(intercept=self.rebate) if knocks_in else blank._replace(rebate=self.rebate)
            )
        return parts

    def settlement(self, levels: Floats) -> tuple[Floats, Floats]:
        paid, slope = exercised(self.right, self.strike, levels)
        is_option = self.is_touched(levels) == (self.knock == "in")
        return np.where(is_option, paid, 0.0 if self.breached else self.rebate), slope * is_option

    def after_visiting(self, level: float) -> Self:
        return self.model_copy(update={"breached": True}) if self.is_touched(level) else self

    def event(self, before: float, after: float) -> str | None:
        return f"knocked_{self.knock}" if self.is_touched(after) and not self.is_touched(before) else None
