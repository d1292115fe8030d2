"""The underlying itself."""

import math
from typing import Literal

import numpy as np

from smilecraft.instruments.base import Contract
from smilecraft.instruments.parts import Part
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats


class Underlying(Contract):
    """One unit of the underlying: its price is the spot and its delta is 1."""

    kind: Literal["underlying"]

    def years(self, market: Market) -> float:
        return math.inf

    def parts(self, market: Market, years: float) -> list[Part]:
        return []

    def settlement(self, levels: Floats) -> tuple[Floats, Floats]:
        return levels, np.ones(levels.shape)
