"""Hedge the options of stored days. Start at `study`, which runs `ratios`, `regression`, `books` and `scores` in turn."""

from smilecraft.backtests.historical.request import HistoricalRequest
from smilecraft.backtests.historical.study import HistoricalResult, HistoricalStudy

__all__ = ["HistoricalRequest", "HistoricalResult", "HistoricalStudy"]
