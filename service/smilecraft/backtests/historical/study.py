"""The historical study: hedge the options of stored days (Coleman, Kim, Li and Verma; Garcia)."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from smilecraft.backtests.daily.buckets import edges_of
from smilecraft.backtests.daily.days import (
    SkippedDay,
    block_size,
    day_warnings,
    missing_after,
    nothing_to_report,
    study_days,
)
from smilecraft.backtests.daily.fits import FitStage
from smilecraft.backtests.historical.books import Books, Rules
from smilecraft.backtests.historical.day import HedgeDay
from smilecraft.backtests.historical.ratios import hedge_day
from smilecraft.backtests.historical.regression import Learned, Learners
from smilecraft.backtests.historical.request import HistoricalRequest
from smilecraft.backtests.historical.scores import (
    Coverage,
    DailyErrors,
    DeltaDifference,
    HistoricalBucket,
    HistoricalRow,
    Scores,
    Tables,
)
from smilecraft.backtests.historical.underlying import Hedge
from smilecraft.backtests.records import DailyStage, Record, as_json, from_json, pack, unpack
from smilecraft.backtests.study import History, Parts, Study
from smilecraft.errors import InvalidInput
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Notice, Schema
from smilecraft.snapshots.filters import Filters
from smilecraft.work import checkpoint

_FITS, _HEDGES, _PRODUCTS, _BOOKS = range(4)
# A block of cross products or books is about a second of work with this many steps from one day to the next.
_STEPS_IN_BLOCK = 256


class HistoricalResult(Schema):
    kind: Literal["historical"]
    rows: list[HistoricalRow]
    """By strategy, horizon and right. One with no books is left out."""
    buckets: list[HistoricalBucket]
    """The same by moneyness and maturity."""
    delta_differences: list[DeltaDifference]
    """How far each strategy's delta lies below the `implied` one."""
    learned: list[Learned]
    """The coefficients of each strategy that had some to learn."""
    daily: list[DailyErrors]
    """The errors through time."""
    coverage: list[Coverage]
    """How many books met each kind of event, by horizon."""
    days: int
    """Stored days that were read."""
    missing_days: int
    """US trading days between them that have no snapshot."""
    unhedged_options: int
    """Selected options left out for all strategies, because one had no Greek or no hedge option for them."""
    skipped_days: list[SkippedDay]
    """Days on which no book opened."""
    warnings: list[Notice]


class HistoricalStudy(Study[HistoricalRequest, HistoricalResult]):
    """Four stages: each day's fits, its hedge ratios, its cross products, and the books that open on it."""

    def __init__(self, request: HistoricalRequest, history: History) -> None:
        super().__init__(request, history)
        self._horizons, self._edges = sorted(request.horizons), edges_of(request.buckets)
        lag, shortest = max(strategy.fit_lag for strategy in request.strategies), self._horizons[0]
        purpose = f"a horizon of {shortest}" + (f" with a fit_lag of {lag}" if lag else "")
        self._days = days = study_days(request, history, lag + shortest + 1, purpose)
        early = sum(day.quote_date < (request.evaluate_from or day.quote_date) for day in days)
        # Books open on these days.
        self._opening = range(max(early, lag), len(days) - shortest)
        if not self._opening:
            detail = (
                f"The last day on which a book of horizon {shortest} can open is {days[-shortest - 1].quote_date}. "
                "Move evaluate_from to that day or an earlier one."
            )
            raise InvalidInput("nothing_to_evaluate", detail, "/evaluate_from")
        self._missing = missing_after(request, days)
        self._learners = Learners(request.strategies, request.learning)
        hedge = Hedge(request.hedge_with)
        self._rules = Rules(hedge, request.rebalance_every, 1e-4 * request.cost_bps, request.spread_share)
        specs = [strategy.model for strategy in request.strategies if strategy.needs_fit]
        self._fits = FitStage(_FITS, specs, request.filters, days, history)
        self._hedges = DailyStage(_HEDGES, len(days), block_size(len(days), len(self._fits.specs)))
        self._products = DailyStage(_PRODUCTS, len(days) - 1, _STEPS_IN_BLOCK // 4)
        books_size = min(max(_STEPS_IN_BLOCK // self._horizons[-1], 2), _STEPS_IN_BLOCK // 4)
        self._books = DailyStage(_BOOKS, len(self._opening), books_size)

    @property
    def block_counts(self) -> Sequence[int]:
        daily_products = self._products.block_count if len(self._learners) else 0
        return self._fits.block_count, self._hedges.block_count, daily_products, self._books.block_count

    def run_block(self, stage: int, block: int, parts: Parts) -> bytes:
        if stage == _FITS:
            return self._fits.run_block(block)
        run = {_HEDGES: self._hedge_ratios, _PRODUCTS: self._learn, _BOOKS: self._hedge}[stage]
        return pack(list(run(block, parts)))

    def reduce(self, parts: Parts) -> HistoricalResult:
        scores, skipped, unhedged = self._no_scores(len(self._opening)), list[SkippedDay](), 0
        implied_yield = several_futures = False
        for block, part in enumerate(parts.of_stage(_BOOKS)):
            totals, notes = unpack(part)
            scores.add_block(self._books.days_of(block), totals)
            skipped += [SkippedDay(**day) for day in from_json(notes["skipped"])]
            unhedged += int(notes["unhedged"])
            implied_yield |= bool(notes["implied_yield"])
            several_futures |= bool(notes.get("several_futures"))
        names = [strategy.name for strategy in self.request.strategies]
        tables = Tables(scores, names, self._horizons)
        rows, coverage = tables.rows(), tables.coverage()
        if not rows:
            cure = "None that was selected is quoted again at a horizon. Check that the days list the same contracts."
            raise nothing_to_report("hedged", skipped, cure)
        warnings = day_warnings(skipped, sum(self._missing), self._fits.unconverged(parts))
        return HistoricalResult(
            kind="historical",
            rows=rows,
            buckets=tables.buckets(),
            delta_differences=tables.delta_differences(),
            learned=list(self._learners.learned(self._products_before(len(self._days), parts))),
            daily=tables.daily([self._days[index].quote_date for index in self._opening]),
            coverage=coverage,
            days=len(self._days),
            missing_days=sum(self._missing),
            unhedged_options=unhedged,
            skipped_days=skipped,
            warnings=[*warnings, *self._warnings(coverage, implied_yield, several_futures)],
        )

    def _hedge_ratios(self, block: int, parts: Parts) -> Iterator[Record]:
        days = self._hedges.days_of(block)
        fitting = [strategy for strategy in self.request.strategies if strategy.needs_fit]
        by_lag = {
            lag: self._fits.read(parts, days.start - lag, days.stop - lag)
            for lag in {strategy.fit_lag for strategy in fitting}
        }
        for index in days:
            checkpoint()
            today = {lag: next(stream) for lag, stream in by_lag.items()}
            fits = {s.name: today[s.fit_lag][self._fits.specs.index(s.model)] for s in fitting}
            snapshot = self.history.load(self._days[index].snapshot_id)
            next_as_of = self._days[index + 1].as_of if index + 1 < len(self._days) else None
            day = hedge_day(self.request, snapshot, next_as_of, {name: f.model for name, f in fits.items()})
            failure = next((fit.failure.model_dump() for fit in fits.values() if fit.failure), None)
            yield day.to_record() | {"failure": as_json(failure)}

    def _learn(self, block: int, parts: Parts) -> Iterator[Record]:
        span = self._products.days_of(block)
        days = map(HedgeDay.from_record, self._hedges.read(parts, span.start, span.stop + 1))
        for before, after in pairwise(days):
            checkpoint()
            yield {"lesson": self._learners.cross_products(self._rules.hedge, before, after)}

    def _products_before(self, day: int, parts: Parts) -> Floats:
        """Entry i is of the step from day i to day i + 1, so those before `day` are all known on it."""
        records = self._products.read(parts, 0, day) if len(self._learners) else ()
        return np.array([record["lesson"] for record in records] or [self._learners.no_cross_products()])

    def _hedge(self, block: int, parts: Parts) -> Iterator[Record]:
        span = self._books.days_of(block)
        opening, longest = self._opening[span.start : span.stop], self._horizons[-1]
        scores, skipped, unhedged = self._no_scores(len(opening)), [], 0
        implied_yield = several_futures = False
        daily_products = self._products_before(opening.stop + longest, parts)
        cohorts: list[Books] = []
        records = self._hedges.read(parts, opening.start, opening.stop + longest)
        for index, record in enumerate(records, opening.start):
            checkpoint()
            day = HedgeDay.from_record(record)
            greeks = self._learners.greeks(day, daily_products[:index])
            implied_yield |= day.carry.implied
            several_futures |= day.carry.several_futures
            for books in cohorts:
                books.advance(day, days_missing=self._missing[index - 1] > 0)
                if books.age in self._horizons:
                    position = index - books.age - opening.start, self._horizons.index(books.age)
                    scores.add_books(*position, books, self.request.expiring == "settle")
            cohorts = [books for books in cohorts if books.age < longest]
            for books in cohorts:
                books.trade(greeks)
            if index not in opening:
                continue
            rows = np.flatnonzero(day.listing.selected & day.listing.hedgeable)
            if rows.size:
                cohorts.append(Books(self._rules, day, greeks, rows))
                scores.add_differences(greeks[0][:, rows], cohorts[-1])
                unhedged += int(day.listing.selected.sum()) - rows.size
            else:
                reason = from_json(record["failure"]) or _no_books(day).model_dump()
                skipped.append({"date": self._days[index].quote_date.isoformat(), **reason})
        yield scores.to_record()
        yield {
            "skipped": as_json(skipped),
            "unhedged": np.array(unhedged),
            "implied_yield": np.array(implied_yield),
            "several_futures": np.array(several_futures),
        }

    def _no_scores(self, days: int) -> Scores:
        return Scores.empty(days, len(self._horizons), 1 + len(self.request.strategies), self._edges)

    def _warnings(
        self, coverage: Sequence[Coverage], implied_yield: bool, several_futures: bool
    ) -> Iterator[Notice]:
        if self.request.filters != Filters() and not self._fits.specs:
            message = (
                "No strategy fits a model, so `filters` changed nothing. `options` selects what is hedged."
            )
            yield Notice(code="filters_unused", message=message)
        if implied_yield and self.request.hedge_with == "spot":
            message = (
                "Some snapshots give no dividends, so shares earned the yield that the forwards imply, which spreads "
                "a dividend over the days before an expiry. Give the dividends, or hedge with the forward."
            )
            yield Notice(code="dividends_implied", message=message)
        settled = self.request.expiring == "settle" and any(horizon.expired for horizon in coverage)
        if several_futures and (settled or self.request.hedge_with == "spot"):
            message = (
                "Some snapshots hold several futures, and their spot jumps when the front one rolls. That jump enters "
                "a hedge with the spot, and the payoff of an option that expires then. Hedge with the future, "
                "and set `expiring` to `skip`."
            )
            yield Notice(code="several_futures", message=message)
        if empty := [str(horizon.horizon) for horizon in coverage if not horizon.scored]:
            message = (
                f"No book reached these horizons, so they have no rows: {', '.join(empty)}. Use more days."
            )
            yield Notice(code="horizons_not_reached", message=message)
        worst = max(coverage, key=lambda horizon: horizon.vanished / max(horizon.opened, 1))
        if worst.vanished > 0.1 * worst.opened:
            message = (
                f"At horizon {worst.horizon}, {worst.vanished} of {worst.opened} books had no closing quote and were "
                "not scored. If quotes vanish after large moves, the errors are understated."
            )
            yield Notice(code="quotes_vanished", message=message)


def _no_books(day: HedgeDay) -> Notice:
    if not day.listing.selected.any():
        message = "No usable quote passes `options` and lives until the next stored day. Loosen `options`."
        return Notice(code="no_options", message=message)
    message = (
        "A strategy has no hedge for any selected option. Check that its model values this exercise style, "
        "and that a gamma hedge has a second strike of the same expiry and right to trade."
    )
    return Notice(code="no_hedges", message=message)
