"""Term structures of a continuously compounded rate."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from smilecraft.numerics.arrays import Floats

# Further than any two accepted instants are apart, so interpolation covers the tail too.
_FAR_YEARS = 512.0


@dataclass(frozen=True, eq=False)
class Curve:
    """A rate that is constant between knots, held as its integral from time zero."""

    years: Floats
    integrals: Floats

    @classmethod
    def through(cls, years: Floats, integrals: Floats, tail_rate: float) -> Self:
        """The curve through points at rising, positive `years`, with `tail_rate` after the last."""
        years, integrals = np.append(0.0, years), np.append(0.0, integrals)
        tail = integrals[-1] + tail_rate * (_FAR_YEARS - years[-1])
        return cls(np.append(years, _FAR_YEARS), np.append(integrals, tail))

    @classmethod
    def flat(cls, rate: float) -> Self:
        return cls.through(np.empty(0), np.empty(0), rate)

    @classmethod
    def of_zero_rates(cls, years: Floats, rates: Floats) -> Self:
        later = years > 0
        return cls.through(years[later], (years * rates)[later], float(rates[-1]))

    @property
    def knots(self) -> Floats:
        """The times at which the rate changes."""
        return self.years[1:-1]

    def integral(self, years: Floats | float) -> Floats:
        return np.asarray(np.interp(years, self.years, self.integrals))

    def rate_after(self, years: float) -> float:
        """The instantaneous rate just after that time."""
        end = int(self.years.searchsorted(years, side="right"))
        return float(
            (self.integrals[end] - self.integrals[end - 1]) / (self.years[end] - self.years[end - 1])
        )

    def shifted(self, shift: float) -> Self:
        return type(self)(self.years, self.integrals + shift * self.years)

    def delayed(self, years: float) -> Self:
        """The same rates, starting that many years later."""
        if not years:
            return self
        return type(self)(np.append(0.0, self.years + years), np.append(0.0, self.integrals))

    def __neg__(self) -> Self:
        return type(self)(self.years, -self.integrals)

    def __add__(self, other: "Curve") -> Self:
        years = np.union1d(self.years, other.years)
        return type(self)(years, self.integral(years) + other.integral(years))
