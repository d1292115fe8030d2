"""What a valuation is asked for, and what it returns."""

from typing import Literal, NamedTuple, Self, get_args

import numpy as np

from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Bools, Floats, Indices

Accuracy = Literal["fast", "standard", "high"]
Greek = Literal["delta", "gamma", "theta", "vega", "rho"]
# "implied" stands for both the implied vol and the implied delta.
Measures = frozenset[str]

GREEKS: tuple[Greek, ...] = get_args(Greek)
PRICE_ONLY: Measures = frozenset()
DELTA_ONLY: Measures = frozenset({"delta"})
GAMMA_ONLY: Measures = frozenset({"gamma"})
VEGA_ONLY: Measures = frozenset({"vega"})
IMPLIED_ONLY: Measures = frozenset({"implied"})
EVERYTHING: Measures = frozenset({*GREEKS, "implied"})
PRICE_AND_GREEKS = ("price", *GREEKS)
VALUE_NAMES = (*PRICE_AND_GREEKS, "implied_vol", "implied_delta")
# What a grid gives at the spot without a bump.
FROM_THE_GRID = ("price", "delta", "gamma")

# Small enough that a one-sided difference is exact to five digits, large enough to clear rounding.
RATE_BUMP = 1e-6
VOL_BUMP = 1e-5


class Values:
    """Prices and Greeks of one unit of each option: the rows of `table`, named by `VALUE_NAMES`.

    NaN marks what does not exist. A measure that was not asked for may be NaN or filled in.
    """

    # Of the prices, if any came from Monte Carlo. It is NaN for the others.
    standard_error: Floats | None = None

    def __init__(self, table: Floats) -> None:
        self.table = table
        self.price: Floats = table[0]
        self.delta: Floats = table[1]
        self.gamma: Floats = table[2]
        self.theta: Floats = table[3]
        self.vega: Floats = table[4]
        self.rho: Floats = table[5]
        self.implied_vol: Floats = table[6]
        self.implied_delta: Floats = table[7]

    @classmethod
    def unknown(cls, count: int) -> Self:
        table = np.empty((len(VALUE_NAMES), count))
        table.fill(np.nan)
        return cls(table)

    @classmethod
    def of(cls, price: Floats, **others: Floats | float) -> Self:
        values = cls.unknown(price.size)
        values.put(slice(None), price=price, **others)
        return values

    def named(self, *names: str) -> dict[str, Floats]:
        return {name: getattr(self, name) for name in names}

    def stacked(self, *names: str) -> Floats:
        """A row for each name."""
        return np.array([getattr(self, name) for name in names])

    def put(self, rows: Bools | Indices | slice, **measures: Floats | float) -> None:
        for name, values in measures.items():
            getattr(self, name)[rows] = values

    def __getitem__(self, rows: Bools | Indices) -> Self:
        return type(self)(self.table[:, rows])

    def __setitem__(self, rows: Bools | Indices, part: "Values") -> None:
        self.table[:, rows] = part.table
        if part.standard_error is not None:
            if self.standard_error is None:
                self.standard_error = np.full(self.price.size, np.nan)
            self.standard_error[rows] = part.standard_error


class Moves(NamedTuple):
    """Scenario cells: each of `spots` with each of the `shifts` of all implied vols."""

    spots: Floats
    shifts: Floats

    def markets(self, market: Market) -> list[Market]:
        return [market.moved(spot) for spot in self.spots.tolist()]
