"""Where a chain's forwards show dividends.

A borrow lowers the forward a little every day, and a dividend all at once. So the falls between expiries are
explained as a smooth borrow, a run of dividends at a regular period, and single ones. Each account is scored by
the chance that it gives to the falls. All amounts here are shares of the spot.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smilecraft.market.instants import DAYS_PER_YEAR
from smilecraft.numerics.arrays import Floats, Indices

# Each choice comes with the log of its prior odds. A borrow's standard deviation, and how far it wanders in a year:
# easy, dear, hard, and hard for a while.
BORROWS = ((0.004, 0.004), 0.0), ((0.03, 0.015), -1.0), ((0.4, 0.05), -2.0), ((0.4, 0.5), -2.0)
# How far one expiry's forward strays from the curve, as it does if its quotes were taken at another moment.
STRAYS = (1e-5, 0.0), (1e-4, 0.0), (1e-3, -2.0)
_DAY = 1.0 / DAYS_PER_YEAR
# The log odds against a first single dividend, and against each further one.
_FIRST_SINGLE, _NEXT_SINGLE, _MOST_SINGLES = -5.0, -8.0, 3
# A smaller dividend is not looked for, and a larger one may be a special one.
_LEAST_DROP, _SPECIAL = 2e-4, 0.015
_MOST_IN_A_RUN = 40


class _Rhythm(NamedTuple):
    period: float
    # How far an ex-date strays from the beat, and an amount from the others.
    jitter: float
    scatter: float
    phases: int
    log_odds: float


_RHYTHMS = (
    _Rhythm(1 / 4, 4 * _DAY, 0.15, 18, -3.0),
    _Rhythm(1 / 12, 2 * _DAY, 0.15, 8, -6.0),
    _Rhythm(1 / 2, 15 * _DAY, 0.4, 10, -4.5),
    _Rhythm(1.0, 15 * _DAY, 0.15, 16, -5.0),
)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Dividends whose amounts are open: when each is thought to go ex, and the bounds that the expiries set."""

    dates: Floats
    earliest: Floats
    latest: Floats
    # Dividends of one run are alike in size, and keep their distance to within `jitters`.
    runs: Indices
    jitters: Floats
    log_odds: float = 0.0

    @classmethod
    def at(cls, dates: Floats) -> "Schedule":
        return cls(dates, dates, dates, np.zeros(dates.size, dtype=np.intp), np.zeros(dates.size))

    def __len__(self) -> int:
        return self.dates.size

    def __add__(self, other: "Schedule") -> "Schedule":
        names = "dates", "earliest", "latest", "runs", "jitters"
        dates, earliest, latest, runs, jitters = (
            np.append(getattr(self, n), getattr(other, n)) for n in names
        )
        return Schedule(dates, earliest, latest, runs, jitters, self.log_odds + other.log_odds)

    def held_at(self, dates: Floats) -> "Schedule":
        return replace(self, dates=dates, earliest=dates, latest=dates, jitters=np.zeros(dates.size))

    @cached_property
    def dates_root(self) -> Floats:
        """A square root of the dates' covariance. A run may slide as far as its narrowest bounds allow."""
        free = self.jitters > 0
        slides = [
            (run := free & (self.runs == each)) * 0.5 * (self.latest - self.earliest)[run].min()
            for each in np.unique(self.runs[free]).tolist()
        ]
        return np.column_stack([np.diag(self.jitters)[:, free], *slides])


NO_DIVIDENDS = Schedule.at(np.empty(0))


def wandering(knots: Floats) -> Floats:
    """The covariance of a standard random walk at the middles of the spans between knots."""
    middles = 0.5 * (knots[1:] + knots[:-1])
    return np.asarray(np.minimum.outer(middles, middles))


def borrow_covariances(knots: Floats) -> Floats:
    """Of the borrow's integrals between knots, by `BORROWS` and `STRAYS`: a level that wanders, and each expiry's stray."""
    spans, walk = np.diff(knots), wandering(knots)
    differences = np.eye(spans.size) - np.eye(spans.size, k=-1)
    smooth = np.array(
        [(level**2 + wander**2 * walk) * np.outer(spans, spans) for (level, wander), _ in BORROWS]
    )
    return np.asarray(smooth[:, None] + [stray**2 * differences @ differences.T for stray, _ in STRAYS])


class Falls(NamedTuple):
    """What the forward loses between knots beyond the given carry, and the covariance of those estimates."""

    knots: Floats
    sizes: Floats
    covariance: Floats
    # The first and last time in each span at which a dividend can go ex. The first is the later if there is none.
    earliest: Floats
    latest: Floats


class _Account(NamedTuple):
    evidence: float
    schedule: Schedule
    # Of the falls under this account: their covariance, and what is left of them beyond its mean.
    covariance: Floats
    left: Floats


def likeliest_dividends(falls: Falls) -> list[tuple[Schedule, float]]:
    """The best schedule of each kind, best first, each with the log of how much likelier it is than a borrow alone."""
    covariances = (falls.covariance + borrow_covariances(falls.knots)).reshape(-1, *falls.covariance.shape)
    odds = np.array([borrow + stray for _, borrow in BORROWS for _, stray in STRAYS])
    plain = odds + _log_density(covariances, np.broadcast_to(falls.sizes, covariances.shape[:2]))
    singles = max(
        (
            _with_singles(falls, _Account(evidence, NO_DIVIDENDS, covariance, falls.sizes))
            for evidence, covariance in zip(plain.tolist(), covariances, strict=True)
        ),
        key=lambda account: account.evidence,
    )
    runs = _best_runs(falls, covariances, odds)
    special = falls.sizes - singles.left
    if special.max() > _SPECIAL:
        # It would swamp the size of a run, so the runs are also sought in the other spans.
        own = np.arange(special.size) == special.argmax()
        alone = _single(falls, int(special.argmax()), -1, _FIRST_SINGLE)
        others = falls._replace(sizes=falls.sizes - special * own)
        runs += [
            each._replace(schedule=each.schedule + alone)
            for each in _best_runs(others, covariances + np.diag(special**2 * own), odds + _FIRST_SINGLE)
        ]
    accounts = sorted(
        [singles, *(_with_singles(falls, each) for each in runs)], key=lambda each: -each.evidence
    )
    return [(each.schedule, each.evidence - float(plain.max())) for each in accounts if len(each.schedule)]


def _log_density(covariances: Floats, values: Floats) -> Floats:
    """Of Gaussians with mean zero, less a constant. A bordered Cholesky factor holds the whitened values."""
    size = values.shape[-1]
    bordered = np.full((*values.shape[:-1], size + 1, size + 1), 1e30)
    bordered[..., :size, :size], bordered[..., size, :size] = covariances, values
    factors = np.linalg.cholesky(bordered)
    volumes = np.log(factors.diagonal(axis1=-2, axis2=-1)[..., :size]).sum(axis=-1)
    return np.asarray(-volumes - 0.5 * np.square(factors[..., size, :size]).sum(axis=-1))


def _best_runs(falls: Falls, covariances: Floats, odds: Floats) -> list[_Account]:
    """The best run of each rhythm. A date near an expiry may fall on either side, which widens the covariance."""
    is_open, inverses, accounts = falls.earliest <= falls.latest, np.linalg.inv(covariances), []
    if not is_open.any():
        return []
    start, end = float(falls.earliest[is_open][0]), float(falls.knots[-1])
    edges = np.maximum(falls.knots, start - _DAY)
    for rhythm in _RHYTHMS:
        beats = np.arange(math.ceil((end - start) / rhythm.period) + 1)
        if beats.size > _MOST_IN_A_RUN:
            continue
        # By phase, dividend and span: a logistic spread of each date.
        dates = start + rhythm.period * (beats + np.arange(rhythm.phases)[:, None] / rhythm.phases)
        chances = np.diff(0.5 * np.tanh(0.85 * (edges - dates[..., None]) / rhythm.jitter)) * is_open
        counts = chances.sum(axis=1)
        trend = 0.08 * np.einsum("pds,pd->ps", chances, dates)
        shapes = _outer(counts) + _outer(trend) - chances.transpose(0, 2, 1) @ chances
        shapes += (1.0 + rhythm.scatter**2) * counts[..., None] * np.eye(counts.shape[1])
        # The amount by least squares under each borrow. A date that is off shrinks that, so it has a floor.
        weighted = counts @ inverses
        amounts = weighted @ falls.sizes / (np.sum(weighted * counts, axis=-1) + 1e-300)
        amounts = np.maximum(amounts, 0.5 * falls.sizes.sum() / counts.sum(axis=1).clip(1.0)).clip(0.0, 0.5)
        choice, phase = np.nonzero((amounts > _LEAST_DROP) & (counts.sum(axis=1) > 0.5))
        if not choice.size:
            continue
        amounts = amounts[choice, phase]
        totals = covariances[choice] + amounts[:, None, None] ** 2 * shapes[phase]
        left = falls.sizes - amounts[:, None] * counts[phase]
        evidence = odds[choice] + rhythm.log_odds + _log_density(totals, left)
        best = int(evidence.argmax())
        own = phase[best]
        paid = counts[own] + amounts[best] * shapes[own] @ np.linalg.solve(totals[best], left[best])
        schedule = _placed(falls, rhythm, dates[own], chances[own], paid)
        accounts.append(_Account(float(evidence[best]), schedule, totals[best], left[best]))
    return accounts


def _outer(rows: Floats) -> Floats:
    return np.asarray(rows[:, :, None] * rows[:, None])


def _placed(falls: Falls, rhythm: _Rhythm, dates: Floats, chances: Floats, paid: Floats) -> Schedule:
    """Each dividend in the span that needs it most. `paid` is how many dividends each span seems to hold."""
    needs = np.where(chances > 0.005, paid - (chances.sum(axis=0) - chances), -np.inf)
    spans = needs.argmax(axis=1)
    kept = (np.where(chances > 0.005, needs, 0.0).sum(axis=1) > 0.4) | (chances.sum(axis=1) > 0.99)
    earliest, latest = falls.earliest[spans[kept]], falls.latest[spans[kept]]
    count = earliest.size
    return Schedule(
        dates[kept].clip(earliest, latest),
        earliest,
        latest,
        np.zeros(count, dtype=np.intp),
        np.full(count, rhythm.jitter),
        rhythm.log_odds,
    )


def _with_singles(falls: Falls, account: _Account) -> _Account:
    """Add single dividends, the likeliest first, while they help. An account with none takes one in any case."""
    for run in range(1, _MOST_SINGLES + 1):
        inverse = np.linalg.inv(account.covariance)
        precisions = inverse.diagonal()
        amounts = inverse @ account.left / precisions
        odds = _NEXT_SINGLE if len(account.schedule) else _FIRST_SINGLE
        squares = amounts**2 * precisions
        gains = odds + 0.5 * (squares - np.log1p(squares))
        gains[(amounts < _LEAST_DROP) | (falls.earliest > falls.latest)] = -np.inf
        span = int(gains.argmax())
        if gains[span] <= (0.0 if len(account.schedule) else -np.inf):
            break
        own = np.arange(amounts.size) == span
        account = _Account(
            account.evidence + float(gains[span]),
            account.schedule + _single(falls, span, run, odds),
            account.covariance + np.diag(own * amounts**2),
            account.left - own * amounts,
        )
    return account


def _single(falls: Falls, span: int, run: int, log_odds: float) -> Schedule:
    earliest, latest = falls.earliest[[span]], falls.latest[[span]]
    return Schedule(0.5 * (earliest + latest), earliest, latest, np.array([run]), np.array([_DAY]), log_odds)
