"""What every process is, and what those that move the spot can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from smilecraft.market.clock import CALENDAR_CLOCK, Clock
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats

Pair = tuple[float, float]


class Process:
    """What a model stands for. Its class picks the engines that value under it: see `engines.table`."""

    # Whether a variance is part of its state, beside the spot.
    has_random_variance = False
    has_jumps = False
    # Its variances are per unit of this clock's time.
    clock: Clock = CALENDAR_CLOCK

    def as_diffusion(self, market: Market) -> "Process":
        """The local volatility of its smile in that market: a `Diffusion`, or a `StickyDiffusion`."""
        raise TypeError(f"{type(self).__name__} has no local volatility")


@dataclass(frozen=True, eq=False)
class Moment:
    """Every path at one time. A spot that reaches zero stays there."""

    years: float
    spots: Floats
    # Of a process with a random variance.
    variances: Floats | None


class Stochastic(Process, ABC):
    """A process that says how the spot moves, so that paths can be drawn from it.

    The order in which a step draws its shocks is what a seed stands for, and must not change.
    """

    # The times at which its volatility jumps or has a kink. Solvers and paths put a step boundary on each.
    breaks: Floats = np.empty(0)

    @abstractmethod
    def variance_now(self, market: Market) -> float: ...

    def with_variance(self, variance: float) -> "Stochastic":
        """The process as seen from a path whose variance has reached that level."""
        return self

    def variance_speed(self, vol: float) -> float:
        """How fast, per year, a random variance changes when the volatility is near `vol`."""
        return 0.0

    @abstractmethod
    def step(self, paths: Moment, end: float, drift: float, first_spot: float, random: Generator) -> Moment:
        """All paths at the time `end`. The spot is expected to grow at the rate `drift`."""

    @abstractmethod
    def path_step(
        self, spot: float, variance: float, span: Pair, shocks: Pair, premia: Pair, random: Generator
    ) -> tuple[float, float, float]:
        """For one real-world path: its variance over the step, its next variance, and its jump in ln(spot).

        `span` is the step's start and end, `shocks` are the spot's and the variance's, and `premia` are
        those for variance and for jumps.
        """
