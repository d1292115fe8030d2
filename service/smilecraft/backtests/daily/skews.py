"""Read each day's smile once, for the hedges that depend on its level or on its past."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from datetime import date

import numpy as np

from smilecraft.backtests.records import DailyStage, pack
from smilecraft.backtests.study import Day, History, Parts
from smilecraft.hedging.skew import Skew, remembered
from smilecraft.work import checkpoint

_DAYS_IN_BLOCK = 64


class SkewStage:
    """Its blocks follow the `offset` others of the stage `number`."""

    def __init__(self, number: int, offset: int, days: Sequence[Day], history: History) -> None:
        self._days, self._history = days, history
        self._dates = [day.quote_date for day in days]
        self._stage = DailyStage(number, len(days), _DAYS_IN_BLOCK, offset)
        self.block_count = self._stage.block_count

    def run_block(self, block: int) -> bytes:
        records = []
        for day in self._stage.days_of(block):
            checkpoint()
            skew = Skew.quoted(self._history.load(self._days[day].snapshot_id))
            records.append({"skew": np.array([skew.vol, skew.month, skew.quarter])})
        return pack(records)

    def read(self, parts: Parts, first: date, last: date) -> list[Skew]:
        """All that the days from `first` to `last` remember."""
        start, stop = bisect_left(self._dates, remembered(first)[0]), bisect_right(self._dates, last)
        records = zip(self._dates[start:stop], self._stage.read(parts, start, stop), strict=True)
        return [Skew(day, *record["skew"].tolist()) for day, record in records]
