"""A day's prices by contract, which is how an option is followed from one day to the next."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self

import numpy as np
from numpy.typing import NDArray

from smilecraft.market.columns import Columns, Vanillas
from smilecraft.market.instants import years_until
from smilecraft.numerics.arrays import Bools, Floats, Indices, Instants
from smilecraft.snapshots.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Contracts(Columns):
    expiry: Instants
    strike: Floats
    is_call: Bools
    is_american: Bools

    @property
    def keys(self) -> NDArray[np.complex128]:
        """One exact, sortable number for each contract. Roots play no part: vendors rename them."""
        milliseconds = self.expiry.astype("datetime64[ms]").astype(np.int64)
        return np.asarray(4 * milliseconds + 2 * self.is_american + self.is_call + 1j * self.strike)

    def options(self, as_of: datetime) -> Vanillas:
        return Vanillas(years_until(as_of, self.expiry), self.strike, self.is_call, self.is_american)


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


def find(wanted: NDArray[np.complex128], keys: NDArray[np.complex128]) -> Indices:
    """Where each wanted key stands among the sorted `keys`; −1 where it is absent."""
    if not keys.size:
        return np.full(wanted.size, -1)
    rows = keys.searchsorted(wanted).clip(max=keys.size - 1)
    return np.where(keys[rows] == wanted, rows, -1)


def take(values: Floats, rows: Indices) -> Floats:
    """The last axis of `values` at the rows that `find` gave; NaN where it found none."""
    if not values.shape[-1]:
        return np.full((*values.shape[:-1], rows.size), np.nan)
    return np.where(rows >= 0, values[..., rows], np.nan)
