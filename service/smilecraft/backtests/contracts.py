"""Options by their expiry instants, which stay the same from one day to the next."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from smilecraft.market.columns import Columns, Quotes, Vanillas
from smilecraft.market.instants import years_until
from smilecraft.numerics.arrays import Bools, Floats, Indices, Instants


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

    def quoted(self, **sides: Floats) -> Quotes:
        """At a `price`, or at a `bid` and an `ask`."""
        absent = np.full(len(self), np.nan)
        prices = {name: sides.get(name, absent) for name in ("bid", "ask", "price", "implied_vol")}
        return Quotes(
            self.expiry, np.full(len(self), ""), self.strike, self.is_call, self.is_american, **prices
        )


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
