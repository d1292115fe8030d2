"""Calls and puts."""

from typing import Literal, get_args

import numpy as np

from smilecraft.instruments.base import Contract, Expiring
from smilecraft.instruments.parts import Option, Part
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Exercise, Level, Right


class Vanilla(Expiring, Contract):
    """A call or a put."""

    kind: Literal["vanilla"]
    right: Right
    strike: Level
    exercise: Exercise = "european"

    examples = [{"right": "put", "strike": 100, "exercise": style} for style in get_args(Exercise)]

    def parts(self, market: Market, years: float) -> list[Part]:
        return [Option(years, self.strike, self.right == "call", self.exercise == "american")]

    def settlement(self, levels: Floats) -> tuple[Floats, Floats]:
        return exercised(self.right, self.strike, levels)


def exercised(right: Right, strike: float, levels: Floats) -> tuple[Floats, Floats]:
    """A call's or put's payoff and its slope."""
    sign = 1.0 if right == "call" else -1.0
    return np.maximum(sign * (levels - strike), 0.0), sign * np.heaviside(sign * (levels - strike), 0.5)
