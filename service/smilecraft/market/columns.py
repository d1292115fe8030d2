"""Tables of options and quotes, held as one array a column."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from smilecraft.market.instants import years_until
from smilecraft.numerics.arrays import Bools, Floats, Indices, Instants, Strings
from smilecraft.work import checkpoint


class Columns:
    """Base of dataclasses whose fields are arrays of one length."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Bools | Indices | slice) -> Self:
        return type(self)(*[column[rows] for column in vars(self).values()])

    def __setitem__(self, rows: Bools | Indices, part: Self) -> None:
        for name, column in vars(self).items():
            column[rows] = vars(part)[name]

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        """One or more tables, end to end."""
        return cls(
            *[np.concatenate(parts) for parts in zip(*(vars(t).values() for t in tables), strict=True)]
        )


def groups(keys: Floats) -> Iterator[tuple[float, Indices]]:
    """Each distinct key, rising, with its rows in their original order. Each after the first is a checkpoint."""
    if keys.size == 1:
        yield float(keys[0]), np.zeros(1, dtype=np.intp)
    elif keys.size:
        order = np.argsort(keys, kind="stable")
        ordered = keys[order]
        edges = (ordered[1:] != ordered[:-1]).nonzero()[0] + 1
        for first, end in pairwise([0, *edges.tolist(), keys.size]):
            if first:
                checkpoint()
            yield float(ordered[first]), order[first:end]


def contract_keys(years: Floats, strikes: Floats) -> NDArray[np.complex128]:
    """One number for each expiry and strike, which sorts by the first and then the second."""
    return years + 1j * strikes


@dataclass(frozen=True, eq=False)
class Vanillas(Columns):
    """Calls and puts. `years` is the expiry on the market's clock."""

    years: Floats
    strike: Floats
    is_call: Bools
    is_american: Bools

    @classmethod
    def of(
        cls,
        years: Floats | float,
        strike: Floats | float,
        is_call: Bools | bool,
        is_american: Bools | bool = False,
    ) -> Self:
        """From scalars and arrays that broadcast together."""
        columns = [
            np.array(column).ravel() for column in np.broadcast_arrays(years, strike, is_call, is_american)
        ]
        return cls(columns[0].astype(np.float64), columns[1].astype(np.float64), columns[2], columns[3])

    @property
    def sign(self) -> Floats:
        """+1 for a call and −1 for a put."""
        return self.is_call * 2.0 - 1.0

    def intrinsic(self, level: Floats | float) -> Floats:
        return np.maximum(self.sign * (level - self.strike), 0.0)

    def as_european(self) -> Self:
        return type(self)(self.years, self.strike, self.is_call, np.zeros_like(self.is_american))


@dataclass(frozen=True, eq=False)
class Quotes(Columns):
    """Quotes as they were given.

    `expiry` is `datetime64[us]` in UTC, and a missing `root` is empty. A row has `bid` and `ask`
    (0 for an empty side), or `price`, or `implied_vol`; the others are NaN.
    """

    expiry: Instants
    root: Strings
    strike: Floats
    is_call: Bools
    is_american: Bools
    bid: Floats
    ask: Floats
    price: Floats
    implied_vol: Floats

    def options(self, as_of: datetime) -> Vanillas:
        return Vanillas(years_until(as_of, self.expiry), self.strike, self.is_call, self.is_american)
