"""Running totals of hedging errors, and the tables that they become."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, Self

import numpy as np

from smilecraft.backtests.daily.buckets import RIGHTS, Bucket, BucketEdges, cell_sums
from smilecraft.backtests.historical.books import EVENTS, Books
from smilecraft.backtests.historical.confidence import gain_interval
from smilecraft.backtests.records import Record
from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.schema import Right, Schema

# Errors this small against the forward are rounding, and a ratio of them means nothing.
_LEAST_SCALED_ERROR = 1e-13


class Errors(Schema):
    """An error is the closing value of a self-financed book that is short one option, in its currency."""

    strategy: str
    horizon: int
    """Stored trading days from opening a book to closing it."""
    right: Literal["call", "put", "all"]
    count: int
    """Books scored. It is the same for every strategy."""
    mean: float
    mean_abs: float
    rms: float
    std: float | None
    """Null for a single book."""
    gain: float | None
    """1 − SSE ÷ the SSE of the `implied` delta on the same options, each error over its opening forward."""


class HistoricalRow(Errors):
    gain_low: float | None
    """Lower end of a 95% interval that allows for overlapping days. Null if too few days carry the errors."""
    gain_high: float | None
    """Upper end of that interval."""


class HistoricalBucket(Bucket, Errors):
    """The errors of the options that were in one bucket when their books opened."""


class DeltaDifference(Bucket):
    """The `implied` delta less the strategy's, when books open. A row with no bounds holds a whole right."""

    strategy: str
    right: Right
    count: int
    mean: float
    std: float | None


class Coverage(Schema):
    """What became of the books that opened at least `horizon` days before the history's end."""

    horizon: int
    opened: int
    scored: int
    vanished: int
    """Not scored, because the option or its hedge option had no quote on the day that the book closed."""
    expired: int
    """The option expired inside the horizon. These are scored unless `expiring` is `skip`."""
    exercised: int
    """An American option was due to be exercised, and its book was closed then."""
    dividend: int
    """A cash dividend went ex inside the horizon."""
    missing_day: int
    """A trading day inside the horizon has no snapshot."""
    held: int
    """A rebalance was put off, for all strategies, because a quote had vanished or a fit had failed."""


class DailyErrors(Schema):
    """The books that opened on one day, at the shortest horizon."""

    date: date
    strategy: str
    count: int
    mean: float
    rms: float
    cumulative_gain: float | None
    """The gain of all books that opened up to this day."""


@dataclass(frozen=True, eq=False)
class Scores:
    """Strategy 0 is the baseline. Moments are the count, then sums of e, |e|, e² and (e ÷ forward)²."""

    edges: BucketEdges
    # By horizon, strategy, moment and cell.
    errors: Floats
    # By opening day, horizon, strategy and right: the last moment.
    squares: Floats
    # By opening day, strategy and moment, at the shortest horizon.
    daily: Floats
    # By strategy, moment and cell.
    differences: Floats
    # By horizon: books opened, scored and vanished, then each of `EVENTS`.
    coverage: Floats

    @classmethod
    def empty(cls, days: int, horizons: int, strategies: int, edges: BucketEdges) -> Self:
        cells = len(RIGHTS) * edges.count
        return cls(
            edges,
            np.zeros((horizons, strategies, 5, cells)),
            np.zeros((days, horizons, strategies, len(RIGHTS))),
            np.zeros((days, strategies, 5)),
            np.zeros((strategies, 5, cells)),
            np.zeros((horizons, 3 + len(EVENTS))),
        )

    def add_differences(self, deltas: Floats, books: Books) -> None:
        cells, _ = self._as_opened(books)
        self.differences[:] += _moments(deltas[0] - deltas, 1.0, cells, self.differences.shape[-1])

    def add_books(self, day: int, horizon: int, books: Books, with_expired: bool) -> None:
        errors, (cells, forwards) = books.errors(), self._as_opened(books)
        wanted = with_expired | ~books.events["expired"]
        quoted = np.isfinite(errors).all(axis=0)
        scored = wanted & quoted
        moments = _moments(errors[:, scored], forwards[scored], cells[scored], self.errors.shape[-1])
        self.errors[horizon] += moments
        self.squares[day, horizon] = _by_right(moments[:, -1]).sum(axis=-1)
        if horizon == 0:
            self.daily[day] = moments.sum(axis=-1)
        events = [books.events[event].sum() for event in EVENTS]
        self.coverage[horizon] += [len(cells), scored.sum(), (wanted & ~quoted).sum(), *events]

    def add_block(self, days: range, block: Record) -> None:
        """Take in the record of the scores of those opening days."""
        for name in ("errors", "differences", "coverage"):
            vars(self)[name] += block[name]
        for name in ("squares", "daily"):
            vars(self)[name][days] = block[name]

    def to_record(self) -> Record:
        return {name: table for name, table in vars(self).items() if name != "edges"}

    def _as_opened(self, books: Books) -> tuple[Indices, Floats]:
        """Each option's cell and forward."""
        market = books.opening_market
        options = books.contracts.options(market.as_of)
        return self.edges.cells(market, options), market.forward(options.years)


@dataclass(frozen=True)
class Tables:
    """`names` are the strategies after the baseline."""

    scores: Scores
    names: Sequence[str]
    horizons: Sequence[int]

    def rows(self) -> list[HistoricalRow]:
        rows = []
        for strategy, name in enumerate(self.names, 1):
            for index, horizon in enumerate(self.horizons):
                moments = _by_right(self.scores.errors[index]).sum(axis=-1)
                for right, sides in (("call", [0]), ("put", [1]), ("all", [0, 1])):
                    totals = moments[..., sides].sum(axis=-1)
                    if totals[0, 0]:
                        squares = self.scores.squares[:, index][..., sides].sum(axis=-1)
                        low, high = _interval(squares[:, strategy], squares[:, 0], horizon)
                        fields = {"strategy": name, "horizon": horizon, "right": right}
                        fields |= _statistics(totals, strategy) | {"gain_low": low, "gain_high": high}
                        rows.append(HistoricalRow.model_validate(fields))
        return rows

    def buckets(self) -> list[HistoricalBucket]:
        return [
            HistoricalBucket.model_validate(
                {"strategy": name, "horizon": horizon, "right": right, **vars(bucket)}
                | _statistics(moments[..., cell], strategy)
            )
            for strategy, name in enumerate(self.names, 1)
            for horizon, moments in zip(self.horizons, self.scores.errors, strict=True)
            for cell, (right, bucket) in enumerate(self.scores.edges.labels())
            if moments[0, 0, cell]
        ]

    def delta_differences(self) -> list[DeltaDifference]:
        by_cell, labels = self.scores.differences, self.scores.edges.labels()
        if self.scores.edges.count > 1:
            by_cell = np.concatenate([_by_right(by_cell).sum(axis=-1), by_cell], axis=-1)
            labels = [*((right, Bucket()) for right in RIGHTS), *labels]
        return [
            DeltaDifference(
                strategy=name,
                right=right,
                count=int(moments[0]),
                mean=moments[1] / moments[0],
                std=_std(moments),
                **vars(bucket),
            )
            for strategy, name in enumerate(self.names, 1)
            for moments, (right, bucket) in zip(by_cell[strategy].T, labels, strict=True)
            if moments[0]
        ]

    def coverage(self) -> list[Coverage]:
        names = ("opened", "scored", "vanished", *EVENTS)
        return [
            Coverage(horizon=horizon, **dict(zip(names, map(int, counts), strict=True)))
            for horizon, counts in zip(self.horizons, self.scores.coverage, strict=True)
        ]

    def daily(self, dates: Sequence[date]) -> list[DailyErrors]:
        days = zip(dates, self.scores.daily, self.scores.daily.cumsum(axis=0), strict=True)
        return [
            DailyErrors(
                date=opened,
                strategy=name,
                count=int(count),
                mean=moments[strategy, 1] / count,
                rms=np.sqrt(moments[strategy, 3] / count),
                cumulative_gain=_gain(so_far, strategy),
            )
            for opened, moments, so_far in days
            if (count := moments[0, 0])
            for strategy, name in enumerate(self.names, 1)
        ]


def _moments(errors: Floats, forwards: Floats | float, cells: Indices, size: int) -> Floats:
    terms = [np.ones_like(errors), errors, np.abs(errors), errors**2, (errors / forwards) ** 2]
    return cell_sums(np.stack(terms, axis=1), cells, size)


def _by_right(by_cell: Floats) -> Floats:
    return by_cell.reshape(*by_cell.shape[:-1], len(RIGHTS), -1)


def _statistics(moments: Floats, strategy: int) -> dict[str, object]:
    count, total, sizes, squares, _ = moments[strategy]
    return {
        "count": int(count),
        "mean": total / count,
        "mean_abs": sizes / count,
        "rms": np.sqrt(squares / count),
        "std": _std(moments[strategy]),
        "gain": _gain(moments, strategy),
    }


def _std(moments: Floats) -> float | None:
    count, total, _, squares, _ = moments
    return float(np.sqrt(max(squares - total**2 / count, 0.0) / (count - 1))) if count > 1 else None


def _gain(moments: Floats, strategy: int) -> float | None:
    if moments[0, -1] <= moments[0, 0] * _LEAST_SCALED_ERROR**2:
        return None
    return float(1.0 - moments[strategy, -1] / moments[0, -1])


def _interval(squares: Floats, baseline: Floats, horizon: int) -> tuple[float | None, float | None]:
    scored = baseline > 0
    return gain_interval(squares[scored], baseline[scored], horizon) or (None, None)
