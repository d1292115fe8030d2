"""What instruments are made of. Engines value these, in tables, and never meet an instrument.

Each part has a `weight`: how many of it one unit of the instrument holds. `years` is on the market's clock.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from smilecraft.instruments.claims import Claims, Payoffs
from smilecraft.market.columns import Columns, Vanillas
from smilecraft.numerics.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Lines(Columns):
    """Cash and forwards: each pays intercept + slope·S at `years`, and needs no model."""

    years: Floats
    intercept: Floats
    slope: Floats

    @property
    def is_american(self) -> Bools:
        return np.zeros(len(self), dtype=bool)


class Line(NamedTuple):
    years: float
    intercept: float
    slope: float
    weight: float = 1.0

    @staticmethod
    def table(rows: Sequence[Any]) -> Lines:
        return Lines(*np.array(rows, dtype=np.float64).T[:-1].copy())


class MarginedLines(Lines):
    """Futures: each gain is paid as it is made, so nothing is discounted."""


class MarginedLine(Line):
    @staticmethod
    def table(rows: Sequence[Any]) -> Lines:
        return MarginedLines(**vars(Line.table(rows)))


class Option(NamedTuple):
    """A call or a put."""

    years: float
    strike: float
    is_call: bool
    is_american: bool = False
    weight: float = 1.0

    @staticmethod
    def table(rows: Sequence[Any]) -> Vanillas:
        years, strike, is_call, is_american, _ = zip(*rows, strict=True)
        return Vanillas(np.array(years), np.array(strike, float), np.array(is_call), np.array(is_american))


class Claim(NamedTuple):
    """A row of `Claims`: a piecewise-linear payoff that can end early, by exercise or at a barrier."""

    years: float
    intercept: float = 0.0
    slope: float = 0.0
    # Rising pairs of a spot and the change of slope there.
    kinks: Sequence[tuple[float, float]] = ()
    is_american: bool = False
    low: float = -math.inf
    high: float = math.inf
    rebate: float = 0.0
    weight: float = 1.0

    @staticmethod
    def table(rows: Sequence[Any]) -> Claims:
        years, intercept, slope, kinks, is_american, low, high, rebate, _ = zip(*rows, strict=True)
        owner = np.repeat(np.arange(len(rows)), [len(each) for each in kinks])
        kink, weight = np.array(list(chain.from_iterable(kinks)), dtype=np.float64).reshape(-1, 2).T.copy()
        payoffs = Payoffs(np.array(intercept, float), np.array(slope, float), owner, kink, weight)
        return Claims(np.array(years), payoffs, np.array(is_american), *np.array([low, high, rebate], float))


Part = Line | Option | Claim
Parts = Lines | Vanillas | Claims
