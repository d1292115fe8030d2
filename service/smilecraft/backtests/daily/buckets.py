"""Buckets of moneyness and maturity."""

import math
from itertools import pairwise, product
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from smilecraft.market.columns import Vanillas
from smilecraft.market.instants import DAYS_PER_YEAR
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.schema import Amount, Number, Right, Schema

RIGHTS: tuple[Right, ...] = ("call", "put")
# An hour of summer time must not put a 40-day option among those of under 40 days.
_CLOCK_CHANGE_DAYS = 1.001 / 24


class Bucket(Schema):
    """Each range holds its lower end and not its upper. Null means no bound."""

    moneyness_from: float | None = None
    """Strike ÷ forward − 1."""
    moneyness_to: float | None = None
    days_from: float | None = None
    """Calendar days to expiry."""
    days_to: float | None = None


class BucketEdges(Schema):
    """Where one bucket ends and the next begins. The outer buckets have no outer bound."""

    moneyness: Annotated[list[Number], Field(max_length=12)] = Field(default=[-0.1, -0.03, 0.03, 0.1])
    """Rising values of strike ÷ forward − 1."""
    days: Annotated[list[Amount], Field(max_length=12)] = Field(default=[30.0, 90.0, 365.0])
    """Rising calendar days to expiry."""

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if any(a >= b for edges in (self.moneyness, self.days) for a, b in pairwise(edges)):
            raise ValueError("the edges must rise")
        return self

    @property
    def count(self) -> int:
        return (len(self.moneyness) + 1) * (len(self.days) + 1)

    def labels(self) -> list[tuple[Right, Bucket]]:
        """What each cell holds: the calls' buckets come first, then the puts'."""
        ranges = product(RIGHTS, pairwise([None, *self.moneyness, None]), pairwise([None, *self.days, None]))
        return [
            (right, Bucket(moneyness_from=low, moneyness_to=high, days_from=first, days_to=last))
            for right, (low, high), (first, last) in ranges
        ]

    def cells(self, market: Market, options: Vanillas) -> Indices:
        """Each option's place among the `labels`."""
        moneyness = options.strike / market.forward(options.years) - 1.0
        days = (options.years - market.now) * DAYS_PER_YEAR + _CLOCK_CHANGE_DAYS
        bucket = np.searchsorted(self.moneyness, moneyness, side="right") * (len(self.days) + 1)
        return bucket + np.searchsorted(self.days, days, side="right") + self.count * ~options.is_call


Preset = Literal["coleman", "dumas", "garcia"]
_PRESETS: dict[Preset, BucketEdges] = {
    "coleman": BucketEdges(moneyness=[-0.03, 0.03], days=[0.15 * DAYS_PER_YEAR, 0.25 * DAYS_PER_YEAR]),
    "dumas": BucketEdges(moneyness=[-0.05, 0.0, 0.05], days=[40, 71]),
    # The paper's edges are in ln(forward ÷ strike), so its categories [1] to [6] come in reverse order.
    "garcia": BucketEdges(moneyness=[math.expm1(x) for x in (-0.06, -0.03, 0.0, 0.03, 0.06)], days=[61, 181]),
}


def edges_of(buckets: Preset | BucketEdges) -> BucketEdges:
    return buckets if isinstance(buckets, BucketEdges) else _PRESETS[buckets]


def cell_sums(values: Floats, cells: Indices, size: int) -> Floats:
    """Add up the last axis of `values`, one entry for each option, into `size` cells."""
    rows = values.reshape(math.prod(values.shape[:-1]), cells.size)
    sums = np.array([np.bincount(cells, row, size) for row in rows], dtype=np.float64)
    return sums.reshape(*values.shape[:-1], size)
