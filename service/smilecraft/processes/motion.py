"""The one form in which the two-factor grid and Monte Carlo see any process.

dS/S = carry·dt + σ(S, t)·√y·dW + compensated jumps. The factor y is Heston's variance over its own mean, so it
starts at 1 and stays about there, however the variance drifts and however little noise it has.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from smilecraft.market.clock import CALENDAR_CLOCK, Clock
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.processes.base import Process
from smilecraft.processes.diffusion import ConstantDiffusion, Diffusion, TradingTimeConstant
from smilecraft.schema import Schema

_LEAST_VARIANCE = 1e-10


class BatesParameters(Schema):
    variance: float
    reversion: float
    long_variance: float
    vol_of_variance: float
    correlation: float
    jump_rate: float
    jump_rate_per_variance: float
    jump_log_mean: float
    jump_log_std: float


@dataclass(frozen=True)
class Factor:
    """A variance that is `given.variance` at the trading time `origin`. All times here are trading times."""

    given: BatesParameters
    origin: float = 0.0

    @property
    def has_jumps(self) -> bool:
        given = self.given
        return given.jump_rate + given.jump_rate_per_variance > 0.0 and any(
            (given.jump_log_mean, given.jump_log_std)
        )

    @property
    def mean_jump(self) -> float:
        """As a share of the spot."""
        return float(np.expm1(self.given.jump_log_mean + 0.5 * self.given.jump_log_std**2))

    def mean(self, times: Floats) -> Floats:
        given = self.given
        gone = -np.expm1(-given.reversion * np.maximum(times - self.origin, 0.0))
        return np.maximum(given.variance + (given.long_variance - given.variance) * gone, _LEAST_VARIANCE)

    def transitions(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats, Floats]:
        """k, a and b for each span: from y, it ends with the mean 1 + k·(y − 1) and the variance a + b·y."""
        given, before, after = self.given, self.mean(starts), self.mean(ends)
        reversion = max(given.reversion, 1e-12)
        gone = -np.expm1(-reversion * (ends - starts))
        scale, kept = (
            given.vol_of_variance**2 * gone / (reversion * after),
            np.minimum(before * (1.0 - gone) / after, 1.0),
        )
        return kept, 0.5 * scale * (1.0 - kept), scale * kept

    def jump_counts(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """a and b for each span, in which a + b·y jumps are expected."""
        by_y = self.given.jump_rate_per_variance * self.mean(0.5 * (starts + ends))
        return self.given.jump_rate * (ends - starts), by_y * (ends - starts)


@dataclass(frozen=True)
class MeanVariance(Diffusion):
    """The σ of Heston's model."""

    factor: Factor
    clock: Clock = CALENDAR_CLOCK

    steady = False

    def vols(self, spots: Floats, years: Floats) -> Floats:
        return np.broadcast_to(np.sqrt(self.factor.mean(self.clock.at(years)))[:, None], spots.shape)


@dataclass(frozen=True)
class Motion:
    local: Diffusion
    factor: Factor | None = None

    @property
    def is_flat(self) -> bool:
        """Whether σ is the same at every spot, so that prices scale with the spot and the strike together."""
        return isinstance(self.local, ConstantDiffusion | TradingTimeConstant | MeanVariance)

    def restarted(self, origin: Market, start: Market) -> "Motion":
        """What it does from `origin`, done from the market `start`. Its smile is then the same in moneyness."""
        clock = self.local.clock
        factor = self.factor and Factor(
            self.factor.given, self.factor.origin + float(clock.between(origin.now, start.now))
        )
        if factor and self.is_flat:
            return Motion(MeanVariance(factor, clock), factor)
        return Motion(restarted(self.local, origin, start), factor)


class TwoFactor(Process):
    """A process with a variance of its own, and so with more to it than the local volatility of its smile."""

    has_random_variance = True

    @abstractmethod
    def motion(self, market: Market) -> Motion:
        """From that market on, with the model held fixed."""


@dataclass(frozen=True)
class Restarted(Diffusion):
    """A diffusion that does from the market `start` on what `base` does from `origin`: in moneyness and trading time."""

    base: Diffusion
    origin: Market
    start: Market

    def __post_init__(self) -> None:
        base = self.base
        delay = base.clock.between(self.origin.now, self.start.now)
        breaks = base.clock.time_of(base.clock.at(base.breaks) + delay) if delay else base.breaks
        vars(self).update(
            breaks=breaks, steady=base.steady, detail=base.detail, clock=base.clock, _delay=delay
        )

    def vols(self, spots: Floats, years: Floats) -> Floats:
        then, ratios = self._at_origin(years)
        return self.base.vols(spots * ratios[:, None], then)

    def variances(self, nodes: Floats, levels: Floats, years: Floats) -> Floats:
        then, ratios = self._at_origin(years)
        return self.base.variances(nodes, levels * ratios, then)

    def _at_origin(self, years: Floats) -> tuple[Floats, Floats]:
        delay = vars(self)["_delay"]
        then = self.clock.time_of(self.clock.at(years) - delay).clip(self.origin.now) if delay else years
        return then, self.origin.forward(then) / self.start.forward(years)


def restarted(diffusion: Diffusion, origin: Market, start: Market) -> Diffusion:
    return diffusion if start == origin else Restarted(diffusion, origin, start)
