"""Many real-world paths of a local volatility or of Bates's model, a step at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from smilecraft.backtests.bates_steps import BatesSteps
from smilecraft.engines.diffusion import Diffusion
from smilecraft.models.base import AnyModel
from smilecraft.numerics.arrays import Floats

# Steps over the whole horizon. However rarely the books trade, the paths take at least the first.
_FEWEST_STEPS, _MOST_STEPS = 400, 20_000
# What one step may span: of the spot's variance, and of the time that Bates's variance takes to move.
_STEP_VARIANCE, _STEP_SHARE = 1e-3, 0.01
# A local volatility can be boundless near zero. One step's deviation stays within this share of the spot.
_LARGEST_DEVIATION = 0.25
# The most that a spot can grow, as a factor. It keeps an exploding process finite.
CEILING = 1e6


@dataclass(frozen=True, eq=False)
class Moment:
    """Every path at one time. A spot that reaches zero stays there."""

    years: float
    spots: Floats
    # Under `bates` only.
    variances: Floats | None


@dataclass(frozen=True, eq=False)
class Paths:
    """`drift` is the rate at which the spot is expected to grow, and `vol` the process's at the money."""

    process: AnyModel
    drift: float
    vol: float

    def moments(self, times: Floats, count: int, random: np.random.Generator) -> Iterator[Moment]:
        """At each of the rising `times`, which start at zero."""
        diffusion, spot = self.process.diffusion, self.process.market.spot
        spots = np.full(count, spot)
        variances = None if diffusion else np.full(count, self.process.parameters.variance)
        yield Moment(0.0, spots, variances)
        longest = self._longest_step(float(times[-1]))
        for start, end in pairwise(times.tolist()):
            for before, after in pairwise(self._steps(start, end, longest)):
                if diffusion is not None:
                    spots = self._diffuse(diffusion, spots, before, after, random)
                else:
                    assert variances is not None
                    bates = BatesSteps(self.process.parameters)
                    log_moves, variances = _bates_step(bates, variances, after - before, random)
                    spots = spots * np.exp(np.minimum(log_moves + self.drift * (after - before), 50.0))
                spots = np.minimum(spots, CEILING * spot)
            yield Moment(end, spots, None if variances is None else np.maximum(variances, 0.0))

    def _longest_step(self, horizon: float) -> float:
        speed = self.vol**2 / _STEP_VARIANCE
        if self.process.diffusion is None:
            given = self.process.parameters
            speed = max(speed, max(given.reversion, (given.vol_of_variance / self.vol) ** 2) / _STEP_SHARE)
        return horizon / min(max(speed * horizon, _FEWEST_STEPS), _MOST_STEPS)

    def _steps(self, start: float, end: float, longest: float) -> list[float]:
        times = np.linspace(start, end, math.ceil((end - start) / longest) + 1)
        if self.process.diffusion is not None:
            breaks = self.process.diffusion.breaks
            times = np.union1d(times, breaks[(breaks > start) & (breaks < end)])
        return list(times.tolist())

    def _diffuse(
        self, diffusion: Diffusion, spots: Floats, start: float, end: float, random: np.random.Generator
    ) -> Floats:
        """Milstein's step. Euler's leaves out a skew that is as large as a gamma hedge's whole error."""
        length, first_spot = end - start, self.process.market.spot
        middle, half_growth = np.array([0.5 * (start + end)]), math.exp(0.5 * self.drift * length)

        def deviations_at(levels: Floats) -> Floats:
            deviations = levels * diffusion.vols(levels[None], middle)[0] * math.sqrt(length)
            return np.asarray(np.minimum(deviations, _LARGEST_DEVIATION * np.maximum(levels, first_spot)))

        alive = spots > 0.0
        before = np.where(alive, spots * half_growth, first_spot)
        deviations, shocks = deviations_at(before), random.standard_normal(spots.size)
        skews = (0.5 * (deviations_at(before + deviations) - deviations)).clip(
            -0.25 * deviations, 0.25 * deviations
        )
        after = before + deviations * shocks + skews * (shocks**2 - 1.0)
        # A path that ends above zero may still have touched it, with the chance that a Brownian bridge has.
        near = np.flatnonzero(alive & (before * after < 15.0 * deviations**2))
        touching = np.exp(-2.0 * before[near] * np.maximum(after[near], 0.0) / deviations[near] ** 2)
        alive[near] = random.random(near.size) >= touching
        return np.where(alive, after * half_growth, 0.0)


def _bates_step(
    bates: BatesSteps, variances: Floats, length: float, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Moves of ln(spot) that keep the spot's mean, and the next variances."""
    positive = np.maximum(variances, 0.0)
    spot_shocks, own_shocks = random.standard_normal((2, variances.size))
    log_moves = np.sqrt(positive * length) * spot_shocks - 0.5 * positive * length
    if (expected := bates.expected_jumps(positive, length)).any():
        counts, shocks = random.poisson(expected).astype(np.float64), np.zeros(variances.size)
        shocks[counts > 0] = random.standard_normal(np.count_nonzero(counts))
        log_moves += bates.jump_move(expected, counts, shocks)
    return log_moves, variances + bates.variance_move(positive, length, spot_shocks, own_shocks)
