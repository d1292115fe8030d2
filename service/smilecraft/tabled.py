"""Many rows of a request that differ only in their numbers, held as columns and not as an object each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

Row = TypeVar("Row", bound=BaseModel)


@dataclass(frozen=True, eq=False)
class Tabled(Sequence[Row]):
    """Row i is `patterns[codes[i]]` with the `numbers` at i that are not NaN. It stands in for a list of rows."""

    patterns: list[Row]
    codes: NDArray[np.intp]
    numbers: dict[str, NDArray[np.float64]]

    def __len__(self) -> int:
        return self.codes.size

    def __getitem__(self, row: Any) -> Any:
        own = {name: float(column[row]) for name, column in self.numbers.items() if not np.isnan(column[row])}
        return self.patterns[self.codes[row]].model_copy(update=own)

    def filled(self, name: str, of_patterns: NDArray[np.float64]) -> NDArray[np.float64]:
        """A number for each row: its own, or else its pattern's."""
        own = self.numbers.get(name, np.nan)
        return np.where(np.isnan(own), of_patterns[self.codes], own)


def column_of(rows: Sequence[Row], read: Callable[[Row], object], dtype: type) -> NDArray[Any]:
    """Something of each row that does not depend on its numbers."""
    if isinstance(rows, Tabled):
        return column_of(rows.patterns, read, dtype)[rows.codes]
    return np.array([read(row) for row in rows], dtype=dtype)
