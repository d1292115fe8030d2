"""The most likely spot, rate, borrow and dividends behind a chain's pairs: Gauss-Newton under Gaussian priors.

Where a prior comes in several widths, as the borrow's does for ordinary and hard-to-borrow stocks, the one under
which the quotes are likeliest is taken (MacKay 1992, "Bayesian interpolation").
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smilecraft import work
from smilecraft.market.curves import Curve
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.snapshots.american_pairs import AmericanPairs
from smilecraft.snapshots.dividend_search import (
    BORROWS,
    NO_DIVIDENDS,
    STRAYS,
    Schedule,
    borrow_covariances,
    wandering,
)
from smilecraft.snapshots.parity import USUAL_RATE, USUAL_RATE_ERROR

# Each choice is a standard deviation and the log of its prior odds. This one is ln(the quotes' spot ÷ the stated).
_SPOT_GAPS = (0.0, 0.0), (1e-3, -2.0), (0.05, -5.0)
_NO_SPOT = ((1.0, 0.0),)
# How far one of a run of dividends lies from the others, as a share of them. These odds count for each dividend.
_AMOUNT_SCATTERS = (0.08, 0.0), (0.6, -1.0)
# Dividends that were looked for may be uneven if they are no more than this many a year.
_MOST_UNEVEN = 5
# The forward rate wanders by this much over a year of maturity, and dividends grow by about that share.
_RATE_WANDER, _GROWTH = 0.008, 0.08
# The log odds of a rate below zero.
_NEGATIVE_RATE = -6.0
# Misses follow Student's t with this many degrees of freedom, so a stale quote counts for little.
_FREEDOM = 4.0
# Mids may prove this much surer than their spreads suggest. Those of one expiry share this much of their error.
_LEAST_SCATTER, _SHARED_ERROR = 0.4, 0.5
# A fit ends on a step that moves the pairs by this share of their errors, in root mean square.
_SETTLED = 0.2
# After this many steps the ex-dates stay put, and the priors' widths a step sooner: their jumps could go on for ever.
_FREE_STEPS = 3


class NoMarket(ArithmeticError):
    """The steps led to a market that makes no sense, as they can on quotes that make none."""


@dataclass(frozen=True, eq=False)
class Setting:
    """What a fit holds. `given` is the market of the given carry, at the stated spot or a first guess."""

    pairs: AmericanPairs
    given: Market
    has_spot: bool
    has_rates: bool
    # Given forwards by their years, which are among the knots.
    forwards: dict[float, float]
    # Zero and the expiries. The rate and the borrow are constant between them.
    knots: Floats

    @cached_property
    def spans(self) -> Floats:
        return np.diff(self.knots)

    @cached_property
    def rates_root(self) -> Floats:
        """A square root of the prior covariance of the forward rates. It has no columns if they are given."""
        covariance = USUAL_RATE_ERROR**2 + _RATE_WANDER**2 * wandering(self.knots)
        root = np.linalg.cholesky(covariance).astype(np.float64)
        return root[:, :0] if self.has_rates else root

    @cached_property
    def borrow_roots(self) -> Floats:
        """The same for the borrow, by its width and that of the strays."""
        return np.linalg.cholesky(borrow_covariances(self.knots)).astype(np.float64)


class Parts(NamedTuple):
    """Views of a vector of parameters, in the order of the derivatives in `Misses`."""

    log_spot: Floats
    rates: Floats
    # The integral of the borrow between knots.
    borrows: Floats
    amounts: Floats
    ex_dates: Floats

    @classmethod
    def of(cls, vector: Floats, spans: int) -> "Parts":
        middle = (vector.size + 1 + 2 * spans) // 2
        edges = 0, 1, 1 + spans, 1 + 2 * spans, middle, vector.size
        return cls(*(vector[edges[k] : edges[k + 1]] for k in range(5)))


class Widths(NamedTuple):
    """Which of its choices each prior takes."""

    spot: int = 0
    borrow: int = 0
    stray: int = 0
    amount: int = 0


class _Posterior(NamedTuple):
    mean: Floats
    # The covariance is its product with its own transpose.
    root: Floats
    # The log of the prior's part in the evidence, and of the whole, up to a constant of the linearisation.
    occam: float
    evidence: float


class CarryFit:
    """One account of the pairs: with the dividends of `schedule`, or `loose`, where any yield may stand for them."""

    def __init__(
        self, setting: Setting, start: Floats, schedule: Schedule = NO_DIVIDENDS, loose: bool = False
    ) -> None:
        self.setting, self.schedule, self.vector, self._loose = setting, schedule, start, loose
        self.widths, self.is_settled = Widths(), False
        self.premiums = np.zeros(2 * len(setting.pairs))
        # What the pricing engines add to the tree's premiums.
        self.corrections = np.zeros(2 * len(setting.pairs))
        self._sizes, self._steps = self._typical_amounts(), 0
        self.parts.ex_dates[:] = self._on_opens(schedule.dates)
        self._choices = _SPOT_GAPS if setting.has_spot else _NO_SPOT, BORROWS, STRAYS, _AMOUNT_SCATTERS

    @property
    def parts(self) -> Parts:
        return Parts.of(self.vector, self.setting.spans.size)

    @property
    def errors(self) -> Parts:
        return Parts.of(np.linalg.norm(self.root, axis=1), self.setting.spans.size)

    def market(self) -> Market:
        """At the quotes' own spot."""
        setting, parts, given = self.setting, self.parts, self.setting.given
        years = setting.knots[1:]
        rates = given.rates
        if not setting.has_rates:
            rates = Curve.of_zero_rates(years, np.cumsum(parts.rates * setting.spans) / years)
        paid = parts.amounts > 0
        ex_dates, of_each = np.unique(
            np.append(given.dividend_years, parts.ex_dates[paid]), return_inverse=True
        )
        market = replace(
            given,
            spot=given.spot * math.exp(parts.log_spot[0]),
            rates=rates,
            yields=given.yields + Curve.through(years, parts.borrows.cumsum(), 0.0),
            dividend_years=ex_dates,
            dividend_amounts=np.bincount(
                of_each, np.append(given.dividend_amounts, parts.amounts[paid])
            ).astype(np.float64),
        )
        if market.dividends_exceed_spot:
            raise NoMarket
        return market

    def run(self, most_steps: int) -> "CarryFit":
        setting, last, share = self.setting, np.zeros(len(self.setting.pairs)), 1.0
        for count in range(most_steps):
            work.checkpoint()
            self._market = self.market()
            self.misses, self.premiums = setting.pairs.misses(
                self._market, setting.knots, self.parts.ex_dates, self.premiums, self.corrections
            )
            self._slopes, self._origin = np.hstack(self.misses[2:]), self.vector
            self.noise = _with_scatter(self.misses.miss, self.misses.error)
            posterior = self._solve(self.noise, chooses=self._steps < _FREE_STEPS - 1)[0]
            if not np.isfinite(posterior.mean).all():
                raise NoMarket
            dates = self.parts.ex_dates
            if self._steps < _FREE_STEPS:
                dates = self._on_opens(
                    Parts.of(self._within_bounds(posterior)[0], setting.spans.size).ex_dates
                )
            step, self.root = self._within_bounds(posterior, dates)[0] - self.vector, posterior.root
            moves = self._slopes @ step / self.noise
            # Exercise switches on and off, so full steps can go round in a circle.
            share = 0.5 * share if moves @ last < -0.5 * (last @ last) else min(1.5 * share, 1.0)
            self.vector, last, self._steps = self.vector + share * step, moves, self._steps + 1
            self.parts.ex_dates[:] = dates
            self.is_settled = bool(share * np.sqrt(np.mean(moves**2)) < _SETTLED)
            if self.is_settled and count:
                break
        return self

    def _on_opens(self, dates: Floats) -> Floats:
        """Each open ex-date moved to the nearest open of a trading day."""
        schedule, dates = self.schedule, dates.copy()
        for index in np.flatnonzero(schedule.jitters).tolist():
            opens = [self.setting.given.open_beside(float(dates[index]), way) for way in (-1, 1)]
            dates[index] = min(opens, key=lambda time: abs(time - dates[index]))
        return dates.clip(schedule.earliest, schedule.latest)

    def evidence(self, noise: Floats) -> float:
        """The log of the chance of the quotes under this account, if these are their standard errors."""
        posterior, fit = self._solve(noise, chooses=True)
        return posterior.occam + fit + self._within_bounds(posterior)[1] + self.schedule.log_odds

    @property
    def is_tidy(self) -> bool:
        """Whether it needed no more than an easy borrow, dividends alike in size and forwards close to a curve."""
        return (
            self.is_settled
            and not (self.widths.amount or self.widths.borrow)
            and self.widths.stray < len(STRAYS) - 1
        )

    def _solve(self, noise: Floats, chooses: bool) -> tuple[_Posterior, float]:
        """The posterior of the linearised problem, and the log-likelihood of what it leaves unexplained."""
        pairs, miss, slopes = self.setting.pairs, self.misses.miss, self._slopes
        firsts, left = pairs.firsts, miss
        shared = _SHARED_ERROR * np.minimum.reduceat(noise, firsts)
        mean = self._prior_mean()
        table = np.column_stack([slopes, slopes @ (self._origin - mean) - miss])
        held = self._held_forwards(mean)
        for again in (False, True):
            weights = (_FREEDOM + 1.0) / (_FREEDOM * noise**2 + left**2)
            # The error that an expiry's pairs share is integrated out.
            sums = np.add.reduceat(table * weights[:, None], firsts)
            precisions = np.add.reduceat(weights, firsts) + shared**-2.0
            normal = (table.T * weights) @ table - (sums.T / precisions) @ sums + held.T @ held
            posterior = (
                self._best(normal, mean) if chooses and again else self._under(self.widths, normal, mean)
            )
            moved = np.append(posterior.mean - mean, -1.0)
            common = sums @ moved / precisions
            left = table @ moved - common[pairs.expiry]
        cost = (_FREEDOM + 1.0) * np.log1p((left / noise) ** 2 / _FREEDOM).sum() + np.sum(
            (common / shared) ** 2
        )
        return posterior, -0.5 * float(cost)

    def _best(self, normal: Floats, mean: Floats) -> _Posterior:
        """Try the other widths of each prior in turn."""
        best = self._under(self.widths, normal, mean)
        # Monthly dividends of any sizes would fit anything.
        most = 2 + _MOST_UNEVEN * self.setting.knots[-1] if self.schedule.jitters.any() else math.inf
        for name, choices in zip(Widths._fields, self._choices, strict=True):
            if self._loose or (name == "amount" and not 0 < len(self.schedule) <= most):
                continue
            for index in set(range(len(choices))) - {getattr(self.widths, name)}:
                widths = self.widths._replace(**{name: index})
                if (trial := self._under(widths, normal, mean)).evidence > best.evidence:
                    best, self.widths = trial, widths
        return best

    def _under(self, widths: Widths, normal: Floats, mean: Floats) -> _Posterior:
        prior, odds = self._prior_root(widths)
        precision = prior.T @ normal[:-1, :-1] @ prior
        precision.flat[:: len(precision) + 1] += 1.0
        inverse = np.linalg.inv(np.linalg.cholesky(precision))
        whitened = inverse @ (prior.T @ normal[:-1, -1])
        deviations, odds = inverse.T @ whitened, odds + np.log(inverse.diagonal()).sum()
        return _Posterior(
            mean + prior @ deviations,
            prior @ inverse.T,
            odds - 0.5 * deviations @ deviations,
            odds + 0.5 * whitened @ whitened,
        )

    def _typical_amounts(self) -> Floats:
        """For each dividend, the median of its run at the start."""
        runs, amounts = self.schedule.runs, self.parts.amounts
        sizes = np.array([np.median(amounts[runs == run]) for run in runs.tolist()])
        return np.asarray(np.maximum(sizes, 5e-4 * self.setting.given.spot))

    def _prior_mean(self) -> Floats:
        count = self.setting.spans.size
        return np.concatenate(
            [[0.0], np.full(count, USUAL_RATE), np.zeros(count), self._sizes, self.schedule.dates]
        )

    def _prior_root(self, widths: Widths) -> tuple[Floats, float]:
        """A square root of the prior's covariance, and the log odds of those widths."""
        setting, schedule = self.setting, self.schedule
        (spot, _, _, scatter), odds = zip(
            *(choices[index] for choices, index in zip(self._choices, widths, strict=True)), strict=True
        )
        borrows = setting.borrow_roots[widths.borrow, widths.stray]
        if self._loose:
            spot = max(spot, 1e-3, abs(self._origin[0]))
            borrows = np.diag(np.hypot(0.02, 0.5 * setting.spans))
        same_run = schedule.runs[:, None] == schedule.runs
        amounts = same_run * (4.0 + _GROWTH**2 * np.outer(schedule.dates, schedule.dates))
        amounts = (amounts + scatter**2 * np.eye(len(schedule))) * np.outer(self._sizes, self._sizes)
        blocks = [
            np.full((1, 1), spot),
            setting.rates_root,
            borrows,
            np.linalg.cholesky(amounts),
            schedule.dates_root,
        ]
        root, row, column = np.zeros((self.vector.size, sum(block.shape[1] for block in blocks))), 0, 0
        for block in blocks:
            root[row : row + block.shape[0], column : column + block.shape[1]] = block
            row, column = row + block.shape[0], column + block.shape[1]
        return root, sum(odds[:-1]) + odds[-1] * len(schedule)

    def _held_forwards(self, mean: Floats) -> Floats:
        """Rows of the least squares that tie the market to the given forwards, in units of a tiny error."""
        setting, market = self.setting, self._market
        if not setting.forwards:
            return np.zeros((0, mean.size + 1))
        years, levels = np.array(list(setting.forwards.items())).T
        ex_dates, forwards = Parts.of(self._origin, setting.spans.size).ex_dates, market.forward(years)
        before, growth = setting.knots[1:] <= years[:, None], (market.growth(years) / forwards)[:, None]
        by_amount = -growth * (ex_dates <= years[:, None]) / market.growth(ex_dates)
        slopes = np.hstack(
            [market.spot * growth, before * setting.spans, -1.0 * before, by_amount, 0.0 * by_amount]
        )
        return np.column_stack(
            [slopes / 1e-5, (slopes @ (self._origin - mean) - np.log(forwards / levels)) / 1e-5]
        )

    def _within_bounds(self, posterior: _Posterior, dates: Floats | None = None) -> tuple[Floats, float]:
        """The mean given each bound that is broken, the worst first, and what that adds to the log evidence.

        A rate is below zero only if it clearly is, since a dividend that was missed looks like that too.
        """
        count, schedule = self.setting.spans.size, self.schedule
        mean, root = posterior.mean.copy(), posterior.root.copy()
        low, high = np.full(mean.size, -np.inf), np.full(mean.size, np.inf)
        lows, highs = Parts.of(low, count), Parts.of(high, count)
        lows.amounts[:], lows.ex_dates[:], highs.ex_dates[:] = 0.0, schedule.earliest, schedule.latest
        if dates is not None:
            lows.ex_dates[:] = highs.ex_dates[:] = dates
        highs.amounts[:] = 0.9 * self.setting.given.spot / max(len(schedule), 1)
        spans, rates = self.setting.spans, slice(1, count + 1)
        is_negative = not self._loose and spans @ mean[rates] < -3.0 * np.linalg.norm(spans @ root[rates])
        lows.rates[:], cost = (-1.0, _NEGATIVE_RATE) if is_negative else (0.0, 0.0)
        highs.rates[:], lows.log_spot[:], highs.log_spot[:] = 1.0, -20.0, 20.0
        lows.borrows[:], highs.borrows[:] = -5.0, 5.0
        for _ in range(mean.size):
            excess, variances = mean - mean.clip(low, high), np.einsum("ij,ij->i", root, root)
            worst = int(np.argmax(np.where(variances > 1e-24, excess**2 / (variances + 1e-24), 0.0)))
            if not excess[worst] or variances[worst] <= 1e-24:
                break
            gain = root @ root[worst] / variances[worst]
            mean -= gain * excess[worst]
            cost -= 0.5 * excess[worst] ** 2 / variances[worst]
            root -= np.outer(gain, root[worst])
        return mean.clip(low, high), cost


def _with_scatter(misses: Floats, errors: Floats) -> Floats:
    """The errors, shrunk if the misses are mostly smaller, or with the noise that they show beyond them."""
    # The median of a standard normal's square.
    squares = misses**2 / 0.455
    ratio = float(np.median(squares / errors**2))
    if ratio < 1.0:
        return errors * max(math.sqrt(ratio), _LEAST_SCATTER)
    return np.sqrt(errors**2 + max(float(np.median(squares - errors**2)), 0.0))
