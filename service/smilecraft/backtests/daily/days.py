"""Which stored days and options a study takes, and what it reports of those that it left out."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from smilecraft.backtests.daily.buckets import BucketEdges, Preset
from smilecraft.backtests.study import Day, History
from smilecraft.errors import InvalidInput
from smilecraft.market.calendar import is_trading_day
from smilecraft.numerics.arrays import Bools, Floats
from smilecraft.schema import Name, Notice, Schema
from smilecraft.snapshots.filters import Filters

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday"]
Lag = Annotated[int, Field(strict=True, ge=1, le=260)]
_Delta = Annotated[float, Field(strict=True, ge=0, le=1)]

MOST_STRATEGIES = 12


class Selection(Filters):
    """Which options are studied. It is judged on the day that they are picked, and on no later one."""

    min_abs_delta: _Delta | None = None
    """Least |delta|, by Black-Scholes at the option's own implied vol."""
    max_abs_delta: _Delta | None = None
    """Largest |delta|."""

    @model_validator(mode="after")
    def _deltas_in_order(self) -> Self:
        if (self.min_abs_delta or 0.0) > (1.0 if self.max_abs_delta is None else self.max_abs_delta):
            raise ValueError("min_abs_delta is above max_abs_delta")
        return self

    def admits(self, implied_deltas: Floats) -> Bools:
        sizes = np.abs(implied_deltas)
        most = np.inf if self.max_abs_delta is None else self.max_abs_delta
        return (sizes >= (self.min_abs_delta or 0.0)) & (sizes <= most)


class DailyRequest(Schema):
    underlying: Name
    """Whose stored snapshots to use: the last one of each date."""
    start: date | None = None
    """The first date. By default, the first that is stored."""
    end: date | None = None
    """The last date. By default, the last that is stored."""
    weekday: Weekday | None = None
    """Use one day a week: this one, or the last stored before it. Horizons and lags then count weeks."""
    filters: Filters = Filters()
    """Which quotes are fitted, as for a surface."""
    buckets: Preset | BucketEdges = BucketEdges()
    """The edges of moneyness and maturity, or the name of the paper whose buckets to use."""

    @model_validator(mode="after")
    def _dates_in_order(self) -> Self:
        if self.start is not None and self.end is not None and self.start > self.end:
            raise ValueError("start is after end")
        return self


class SkippedDay(Schema):
    """A stored day on which nothing was opened or predicted, for any strategy."""

    date: date
    code: str
    """Stable name of the cause, for programs."""
    message: str
    """The cause and the cure, for people."""


def study_days(request: DailyRequest, history: History, least: int, purpose: str) -> list[Day]:
    """The days that the study runs on. Refuses fewer than `least`, which `purpose` needs."""
    days = list(history.days)
    if request.weekday is not None:
        last = get_args(Weekday).index(request.weekday)
        by_week = {d.quote_date.isocalendar()[:2]: d for d in days if d.quote_date.weekday() <= last}
        days = list(by_week.values())
    if len(days) < least:
        unit = "days" if request.weekday is None else "weeks"
        raise InvalidInput(
            "too_few_days",
            f"{request.underlying} has {len(days)} stored {unit} in that range, and {purpose} needs {least}. "
            "Import more days, or widen start and end.",
            "/underlying",
        )
    return days


def missing_after(request: DailyRequest, days: Sequence[Day]) -> list[int]:
    """How many US trading days (or weeks, under `weekday`) are absent between each day and the next."""
    counts = []
    for before, after in pairwise(day.quote_date for day in days):
        if request.weekday is None:
            between = (before + timedelta(days=step) for step in range(1, (after - before).days))
            counts.append(sum(map(is_trading_day, between)))
        else:
            counts.append(((after - before).days + before.weekday() - after.weekday()) // 7 - 1)
    return [*counts, 0]


def block_size(days: int, models: int) -> int:
    """Days to a block: about a second of work, yet enough blocks of a short history to share out."""
    return max(1, min(24 // (1 + models), -(-days // 4)))


def nothing_to_report(what: str, skipped: Sequence[SkippedDay], cure: str) -> InvalidInput:
    if skipped:
        code, count = Counter(day.code for day in skipped).most_common(1)[0]
        example = next(day for day in skipped if day.code == code)
        cure = f"{count} days were skipped as {code}. On {example.date}: {example.message}"
    return InvalidInput("nothing_to_report", f"No option could be {what}. {cure}")


def day_warnings(skipped: Sequence[SkippedDay], missing: int, unconverged: int) -> list[Notice]:
    notes = [
        (len(skipped), "days_skipped", "stored days were left out for every strategy. See skipped_days."),
        (
            missing,
            "days_missing",
            "trading days have no snapshot. A step across them still counts as one day.",
        ),
        (
            unconverged,
            "fits_unconverged",
            "fits stopped before they converged. They were used as they stood.",
        ),
    ]
    return [Notice(code=code, message=f"{count} {message}") for count, code, message in notes if count]
