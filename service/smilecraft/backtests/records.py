"""A block's part as plain data: a list of records, each holding arrays by name."""

import io
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smilecraft.backtests.study import Parts

Record = dict[str, NDArray[Any]]


def pack(records: Sequence[Record]) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, as_json([list(record) for record in records]), allow_pickle=False)
    for record in records:
        for array in record.values():
            np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def unpack(part: bytes) -> list[Record]:
    buffer = io.BytesIO(part)
    layout = from_json(np.load(buffer, allow_pickle=False))
    return [{name: np.load(buffer, allow_pickle=False) for name in names} for names in layout]


def as_json(value: object) -> NDArray[Any]:
    return np.array(json.dumps(value).encode())


def from_json(array: NDArray[Any]) -> Any:
    return json.loads(array.item())


@dataclass(frozen=True)
class DailyStage:
    """A stage that gives one record for each of `days`, in blocks of `size` days."""

    number: int
    days: int
    size: int
    # Blocks of other work that come first in the same stage.
    offset: int = 0

    @property
    def block_count(self) -> int:
        return -(-self.days // self.size)

    def days_of(self, block: int) -> range:
        return range(block * self.size, min((block + 1) * self.size, self.days))

    def read(self, parts: Parts, first: int = 0, last: int | None = None) -> Iterator[Record]:
        """The records of days `first` ≤ day < `last`, with one block in memory at a time."""
        last = self.days if last is None else min(last, self.days)
        for block in range(first // self.size, -(-last // self.size) if first < last else 0):
            start = block * self.size
            yield from unpack(parts.read(self.number, self.offset + block))[
                max(first - start, 0) : last - start
            ]
