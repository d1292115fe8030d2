"""How an underlying's spot and smile moved from one day to the next, and what such a move does to a book today.

A smile is read at constant maturities and at constant ln(strike ÷ forward) ÷ √T, per unit of trading time, so
that neither a weekend nor the roll of an expiry counts as a move.
"""

import math
from dataclasses import dataclass
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from smilecraft.engines.black_scholes import black_scholes_values
from smilecraft.engines.smile import smile_vols
from smilecraft.engines.table import price_cells
from smilecraft.engines.values import PRICE_ONLY, Moves, Values
from smilecraft.instruments.parts import Lines, Parts
from smilecraft.market.columns import Vanillas, groups
from smilecraft.market.instants import DAYS_PER_YEAR, YEAR, instant_after, years_between
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Bools, Floats
from smilecraft.risk.ex_dates import dividends_until
from smilecraft.risk.scenarios import ScenarioAxes, scenario_grid
from smilecraft.surfaces.surface import Surface
from smilecraft.valuation.book import Book
from smilecraft.valuation.value import Pricer
from smilecraft.work import checkpoint

_YEARS = np.array([2, 7, 14, 30, 61, 91, 182, 365, 730]) / DAYS_PER_YEAR
_POSITIONS = 0.05 * np.sinh(np.linspace(-4.5, 4.5, 37))
_MONTH, _AT_THE_MONEY = 3, _POSITIONS.size // 2
_marks: WeakKeyDictionary[Surface, "Marks"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Marks:
    """What a day's moves are measured from."""

    spot: float
    # Of a future only. Rows: each expiry as a timestamp, and its forward.
    strip: Floats
    # ln(vol) by maturity and position. NaN beyond the quoted strikes.
    log_vols: Floats
    # Whether each maturity lies among the quoted expiries.
    is_quoted: Bools

    @classmethod
    def of(cls, surface: Surface) -> "Marks":
        """They are kept while the surface lives, since one day's value at risk shares most of its days with the next."""
        if surface not in _marks:
            _marks[surface] = cls._read(surface)
        return _marks[surface]

    @classmethod
    def _read(cls, surface: Surface) -> Self:
        model, market = surface.model, surface.model.market
        years = _YEARS[:, None]
        options = Vanillas.of(
            years, market.forward(years) * np.exp(_POSITIONS * np.sqrt(years)), _POSITIONS >= 0
        )
        vols = smile_vols(model.process, market, options, "standard").reshape(_YEARS.size, -1)
        is_beyond = model.record.lacks(options.years, options.strike).reshape(vols.shape)
        is_beyond[:, _AT_THE_MONEY] = False
        vols = np.where(is_beyond | ~(vols > 0), np.nan, vols) / np.sqrt(market.clock.mean_rates(0.0, years))
        expiries = model.record.years if market.kind == "future" else np.empty(0)
        strip = np.array(
            [market.as_of.timestamp() + expiries * YEAR.total_seconds(), market.forward(expiries)]
        )
        return cls(market.spot, strip, np.log(vols), ~model.record.lacks(_YEARS))

    def to_json(self) -> list[Any]:
        return [self.spot, self.strip.tolist(), self.log_vols.tolist(), self.is_quoted.tolist()]

    @classmethod
    def from_json(cls, stored: list[Any]) -> Self:
        return cls(stored[0], *map(np.array, stored[1:]))


@dataclass(frozen=True, eq=False)
class DailyMove:
    # Relative: −0.02 is a fall of 2%.
    spot: float
    # The change in ln(vol), by maturity and position.
    log_vols: Floats

    @classmethod
    def between(cls, before: Marks, after: Marks) -> Self:
        """Beyond what was quoted on both days, vols move as the nearest that were."""
        spot = after.spot / before.spot - 1.0
        if before.strip.size and after.strip.size:
            # The same future on both days, also over a roll.
            spot = float(after.strip[1, 0] / np.interp(after.strip[0, 0], *before.strip)) - 1.0
        changes = after.log_vols - before.log_vols
        usable = np.isfinite(changes).any(axis=1)
        quoted = usable & before.is_quoted & after.is_quoted
        if not (rows := np.flatnonzero(quoted if quoted.any() else usable)).size:
            return cls(spot, np.zeros(changes.shape))
        across = np.array([_without_gaps(changes[row]) for row in rows.tolist()])
        return cls(
            spot, np.array([np.interp(np.log(_YEARS), np.log(_YEARS[rows]), each) for each in across.T]).T
        )

    @property
    def month_vol(self) -> float:
        """The relative change of the 30-day vol at the money."""
        return math.expm1(self.log_vols[_MONTH, _AT_THE_MONEY])

    def factors(self, market: Market, options: Vanillas) -> Floats:
        """What it multiplies each option's vol by, in the moved market."""
        tenors = options.years - market.now
        positions = np.log(options.strike / market.forward(options.years)) / np.sqrt(tenors)
        places = np.interp(np.log(tenors), np.log(_YEARS), np.arange(_YEARS.size))
        shares = (1.0 - np.abs(places - np.arange(_YEARS.size)[:, None])).clip(0.0)
        by_maturity = np.array([np.interp(positions, _POSITIONS, each) for each in self.log_vols])
        return np.asarray(np.exp((shares * by_maturity).sum(axis=0)))


def _without_gaps(changes: Floats) -> Floats:
    known = np.isfinite(changes)
    return np.interp(_POSITIONS, _POSITIONS[known], changes[known])


def moves_in_parallel(book: Book) -> bool:
    """Whether it holds anything whose value takes a whole smile, and not one vol."""
    return any(not isinstance(each.parts, Lines | Vanillas) for each in book.batch.holdings)


def replayed(pricer: Pricer, book: Book, now: Values, moves: list[DailyMove]) -> Floats:
    """The book's P&L until this time on the next trading day, under each of the moves.

    The smile is first carried along with the spot and the time, as a scenario, and then changes its shape.
    """
    pricer, market = pricer.sticking(0.0), pricer.market
    today = instant_after(market.as_of, market.now)
    tomorrow = market.hours.next_trading_day(today)
    shifts = [min(max(move.spot, -0.99), 10.0) for move in moves]
    axes = ScenarioAxes(
        spot_shifts=shifts, vol_shifts=[0.0], days=[float(round((tomorrow - today) / YEAR * DAYS_PER_YEAR))]
    )
    pnl = np.array(scenario_grid(pricer, book, now, axes).pnl, dtype=float)[:, 0, 0]
    later = market.moved(now=years_between(market.as_of, tomorrow))
    holdings = [
        each
        for each in book.batch.holdings_of(book.batch.is_live(later))
        if not isinstance(each.parts, Lines)
    ]
    for index, move in enumerate(moves):
        checkpoint()
        moved = pricer.at(
            later.moved(later.spot * (1.0 + shifts[index]) - float(dividends_until(market, later.now)))
        )
        for holding in holdings:
            pnl[index] += _by_vols(moved, holding.parts, move) @ (holding.weight * book.sizes[holding.owner])
    return pnl


def _by_vols(pricer: Pricer, parts: Parts, move: DailyMove) -> Floats:
    """What the smile's change adds to each part. What is no call or put takes its expiry's change at the money."""
    market, process, accuracy = pricer.market, pricer.process, pricer.accuracy
    options = (
        parts if isinstance(parts, Vanillas) else Vanillas.of(parts.years, market.forward(parts.years), True)
    )
    vols = smile_vols(process, market, options, accuracy)
    shocked = vols * move.factors(market, options)
    if isinstance(parts, Vanillas):
        before, after = (
            black_scholes_values(market, parts, each, PRICE_ONLY, accuracy).price for each in (vols, shocked)
        )
        return after - before
    added = np.empty(len(parts))
    for _, rows in groups(parts.years):
        shifts = np.array([0.0, (shocked - vols)[rows[0]]])
        cells = price_cells(process, market, parts[rows], Moves(np.array([market.spot]), shifts), accuracy)
        added[rows] = cells[1, 0] - cells[0, 0]
    return added
