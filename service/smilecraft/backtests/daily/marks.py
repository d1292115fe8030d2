"""A day's prices by contract, which is how an option is followed from one day to the next."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from smilecraft.backtests.contracts import Contracts
from smilecraft.numerics.arrays import Bools, Floats, Indices
from smilecraft.snapshots.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Marks:
    """One price for each live contract, in the order of their keys.

    A quote with no bid is marked at half its ask. Leaving it out would drop exactly the options that
    had lost their value.
    """

    contracts: Contracts
    price: Floats
    half_spread: Floats
    # Where each stands in its snapshot.
    row: Indices

    @classmethod
    def of(cls, snapshot: Snapshot) -> Self:
        quotes = snapshot.quotes
        contracts = Contracts(quotes.expiry, quotes.strike, quotes.is_call, quotes.is_american)
        rows = np.flatnonzero(snapshot.usable | (snapshot.flags == "no_bid"))
        # Where two roots quote one contract, the same root should be taken every day.
        rows = rows[np.lexsort([quotes.root[rows], ~snapshot.usable[rows]])]
        rows = rows[np.unique(contracts[rows].keys, return_index=True)[1]]
        return cls(contracts[rows], snapshot.mids[rows], snapshot.half_spreads[rows], rows)

    def __getitem__(self, rows: Bools) -> Self:
        return type(self)(self.contracts[rows], self.price[rows], self.half_spread[rows], self.row[rows])
