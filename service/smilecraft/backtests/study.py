"""What a study is: independent blocks of work, and the reduction of their parts to one result."""

import os
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Generic, TypeVar, get_args

from smilecraft.labels import Label
from smilecraft.schema import Schema
from smilecraft.snapshots.snapshot import Snapshot

Request = TypeVar("Request", bound=Schema)
Result = TypeVar("Result", bound=Schema)

_BYTES_IN_MEMORY = 2**24


@dataclass(frozen=True)
class Day:
    """A stored trading day: the last snapshot of its date."""

    snapshot_id: str
    as_of: datetime
    quote_date: date


@dataclass(frozen=True)
class History:
    """The days that a request's `underlying`, `start` and `end` picked when it was queued, oldest first."""

    days: Sequence[Day]
    load: Callable[[str], Snapshot]


@dataclass(frozen=True)
class Parts:
    """What the blocks of earlier stages returned. Parts are read one at a time, to keep memory flat."""

    counts: Sequence[int]
    read: Callable[[int, int], bytes]

    def of_stage(self, stage: int) -> Iterator[bytes]:
        return (self.read(stage, block) for block in range(self.counts[stage]))


class Study(ABC, Generic[Request, Result]):
    """Making one is quick and checks the request: it raises `InvalidInput` for what cannot run.

    Stages run in turn. The blocks of a stage run in any order, on any worker, and possibly twice, so a
    block's part depends only on the request, the history and the parts of earlier stages. A block is
    a second or so of work, and its part is plain data such as Parquet or JSON, never a pickle.
    """

    def __init__(self, request: Request, history: History) -> None:
        self.request, self.history = request, history

    @classmethod
    def schemas(cls) -> tuple[type[Request], type[Result]]:
        """The two types that the subclass names in its base."""
        request, result = get_args(vars(cls)["__orig_bases__"][0])
        return request, result

    @property
    @abstractmethod
    def block_counts(self) -> Sequence[int]:
        """The number of blocks in each stage."""

    @abstractmethod
    def run_block(self, stage: int, block: int, parts: Parts) -> bytes: ...

    @abstractmethod
    def reduce(self, parts: Parts) -> Result:
        """The result, whose `rows` are also its CSV."""

    def run(self, after_block: Callable[[], object] = lambda: None) -> Result:
        """The whole study in this process. Parts go to a temporary file once they are many, to keep memory flat."""
        places: dict[tuple[int, int], tuple[int, int]] = {}
        with tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY) as file:

            def read(stage: int, block: int) -> bytes:
                start, size = places[stage, block]
                file.seek(start)
                return file.read(size)

            parts = Parts(self.block_counts, read)
            for stage, count in enumerate(self.block_counts):
                for block in range(count):
                    part = self.run_block(stage, block, parts)
                    places[stage, block] = file.seek(0, os.SEEK_END), file.write(part)
                    after_block()
            return Label.of(str(vars(self.request).get("kind", "study")), self.request).on(self.reduce(parts))
