"""What a price must know of the fit behind it: where there were quotes, and what went wrong."""

from dataclasses import dataclass, field

import numpy as np

from smilecraft.numerics.arrays import Bools, Floats
from smilecraft.schema import Notice

# Times and strikes that differ by less than this share are the same.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class FitRecord:
    # The quoted expiries. Empty for a model that was made without quotes.
    years: Floats = field(default_factory=lambda: np.empty(0))
    # Rows: the lowest and the highest quoted strike of each, if known.
    strikes: Floats = field(default_factory=lambda: np.empty((2, 0)))
    warnings: tuple[Notice, ...] = ()
    underlying: str | None = None

    def lacks(self, years: Floats, strikes: Floats | None = None) -> Bools:
        """Whether each expiry lies beyond the quotes or, with `strikes`, whether each of those does."""
        if strikes is None and self.years.size:
            return np.asarray((years < self.years[0] - _ROUNDING) | (years > self.years[-1] + _ROUNDING))
        if strikes is None or not self.strikes.size:
            return np.zeros(years.shape, dtype=bool)
        low, high = (
            np.interp(years, self.years, self.strikes[0]),
            np.interp(years, self.years, self.strikes[1]),
        )
        return np.asarray((strikes < low * (1.0 - _ROUNDING)) | (strikes > high * (1.0 + _ROUNDING)))
