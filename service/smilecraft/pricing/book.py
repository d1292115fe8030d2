"""A book: positions in instruments."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from smilecraft.errors import InvalidInput
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.pricing.contracts import Contracts
from smilecraft.pricing.instruments import Instrument
from smilecraft.schema import Level, Notice, Number, Schema

# Time and memory grow with the expiries, each of which has its own grids.
MOST_EXPIRIES = 2_000


class Position(Schema):
    instrument: Instrument
    quantity: Number = 1.0
    """Contracts held; negative for a short position."""
    multiplier: Level = 1.0
    """Units of the instrument in one contract."""


Positions = Annotated[list[Position], Field(min_length=1)]


@dataclass(frozen=True, eq=False)
class Book:
    contracts: Contracts
    # Quantity × multiplier.
    sizes: Floats

    @classmethod
    def of(cls, market: Market, positions: list[Position]) -> Self:
        contracts = Contracts.of(market, [position.instrument for position in positions])
        if (expiries := np.unique(contracts.years[contracts.is_live(market)]).size) > MOST_EXPIRIES:
            detail = (
                f"The book has {expiries:,} different expiries, and the limit is {MOST_EXPIRIES:,}. Split it."
            )
            raise InvalidInput("too_many_expiries", detail, "/positions")
        return cls(contracts, np.array([position.quantity * position.multiplier for position in positions]))

    def __getitem__(self, rows: Indices) -> Self:
        return type(self)(self.contracts[rows], self.sizes[rows])


def incomplete(errors: dict[int, Notice]) -> Notice:
    """The warning that goes with a book that has no totals."""
    first = min(errors)
    message = (
        f"{len(errors)} of the positions cannot be valued, so the book has no totals. "
        f"The first is positions[{first}]: {errors[first].message}"
    )
    return Notice(code="incomplete_book", message=message)
