"""Bates's (1996) process: Heston's random variance, with jumps whose rate may grow with the variance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Complex, Floats
from smilecraft.processes.base import Moment, Pair, Stochastic
from smilecraft.processes.motion import BatesParameters as BatesParameters
from smilecraft.processes.motion import Factor, MeanVariance, Motion, TwoFactor

ByPath = TypeVar("ByPath", float, Floats)


class BatesProcess(TwoFactor, Stochastic):
    def __init__(self, parameters: BatesParameters) -> None:
        self.parameters = parameters

    @property
    def has_jumps(self) -> bool:  # type: ignore[override]
        return self.parameters.jump_rate + self.parameters.jump_rate_per_variance > 0.0

    def motion(self, market: Market) -> Motion:
        factor = Factor(self.parameters, float(self.clock.at(market.now)))
        return Motion(MeanVariance(factor, self.clock), factor)

    def variance_now(self, market: Market) -> float:
        return self.parameters.variance

    def with_variance(self, variance: float) -> "BatesProcess":
        return BatesProcess(self.parameters.model_copy(update={"variance": variance}))

    def variance_speed(self, vol: float) -> float:
        return max(self.parameters.reversion, (self.parameters.vol_of_variance / vol) ** 2)

    def transform(self, tenor: float, nodes: Floats) -> tuple[Complex, Complex]:
        """ψ(v) = E[exp((½ + iv)·ln(spot / forward))] at those v, and ∂ ln ψ / ∂ years."""
        exponent, by_tenor = Exponent(nodes, tenor)(list(self.parameters.model_dump().values()))
        return np.exp(exponent), by_tenor()

    def step(self, paths: Moment, end: float, drift: float, first_spot: float, random: Generator) -> Moment:
        assert paths.variances is not None
        steps, length = BatesSteps(self.parameters), end - paths.years
        positive = np.maximum(paths.variances, 0.0)
        spot_shocks, own_shocks = random.standard_normal((2, positive.size))
        log_moves = np.sqrt(positive * length) * spot_shocks - 0.5 * positive * length
        if (expected := steps.expected_jumps(positive, length)).any():
            counts, shocks = random.poisson(expected).astype(np.float64), np.zeros(positive.size)
            shocks[counts > 0] = random.standard_normal(np.count_nonzero(counts))
            log_moves += steps.jump_move(expected, counts, shocks)
        variances = paths.variances + steps.variance_move(positive, length, spot_shocks, own_shocks)
        return Moment(end, paths.spots * np.exp(np.minimum(log_moves + drift * length, 50.0)), variances)

    def path_step(
        self, spot: float, variance: float, span: Pair, shocks: Pair, premia: Pair, random: Generator
    ) -> tuple[float, float, float]:
        steps, length = BatesSteps(self.parameters, *premia), span[1] - span[0]
        positive = max(variance, 0.0)
        expected = steps.expected_jumps(positive, length)
        jump = steps.jump_move(expected, float(random.poisson(expected)), random.standard_normal())
        return positive, variance + steps.variance_move(positive, length, *shocks), jump


@dataclass(frozen=True)
class BatesSteps:
    """Euler with full truncation: every `variance` here is the path's own, or zero where that is negative.

    `given` prices the options. The real world adds the premia to its reversion and to its jumps' log mean.
    """

    given: BatesParameters
    variance_premium: float = 0.0
    jump_premium: float = 0.0

    def variance_move(self, variance: ByPath, length: float, spot_shock: ByPath, own_shock: ByPath) -> ByPath:
        """The two shocks are independent standard normals."""
        given = self.given
        reversion = given.reversion + self.variance_premium
        # The exact decay over a step, which stays stable however fast the reversion is.
        span = -math.expm1(-reversion * length) / reversion if reversion else length
        pull = given.reversion * given.long_variance - reversion * variance
        shock = given.correlation * spot_shock + math.sqrt(1.0 - given.correlation**2) * own_shock
        deviation: ByPath = np.sqrt(variance * length)
        return pull * span + given.vol_of_variance * deviation * shock

    def expected_jumps(self, variance: ByPath, length: float) -> ByPath:
        return (self.given.jump_rate + self.given.jump_rate_per_variance * variance) * length

    def jump_move(self, expected: ByPath, count: ByPath, shock: ByPath) -> ByPath:
        """What `count` jumps add to ln(spot), less the drift that offsets them under the pricing measure."""
        mean, std = self.given.jump_log_mean, self.given.jump_log_std
        deviation: ByPath = std * np.sqrt(count)
        offset = expected * math.expm1(mean + 0.5 * std**2)
        return count * (mean + self.jump_premium) + deviation * shock - offset


class Exponent:
    """ln ψ at fixed nodes and tenors. It remembers its costly parts, which most parameters leave alone."""

    def __init__(self, nodes: Floats, tenor: Floats | float) -> None:
        self._u: Complex = np.asarray(0.5 + 1j * nodes, dtype=np.complex128)
        self._tenor = tenor
        self._diffusion = -0.5 * (nodes**2 + 0.25)
        self._jumps: dict[tuple[float, ...], Complex] = {}
        self._solutions: dict[tuple[float, ...], tuple[Complex, Complex, Complex]] = {}

    def __call__(self, parameters: list[float]) -> tuple[Complex, Callable[[], Complex]]:
        """ln ψ, and a function that gives its derivative by the tenor."""
        variance, reversion, long_variance, noise, correlation, rate, rate_per_variance, mean, std = (
            parameters
        )
        u, reversion = self._u, max(reversion, 1e-9)
        if (mean, std) not in self._jumps:
            # The last term is the drift that keeps the forward a martingale.
            self._jumps[mean, std] = (
                np.exp(u * (mean + 0.5 * std**2 * u)) - 1.0 - u * np.expm1(mean + 0.5 * std**2)
            )
        jumps = self._jumps[mean, std]
        key = (reversion, noise, correlation, *((rate_per_variance, mean, std) if rate_per_variance else ()))
        if key not in self._solutions:
            source = self._diffusion + rate_per_variance * jumps
            self._solutions[key] = riccati(source, reversion - correlation * noise * u, noise**2, self._tenor)
        loading, integral, speed = self._solutions[key]
        pull = reversion * long_variance
        exponent = variance * loading + pull * integral + rate * self._tenor * jumps
        return exponent, lambda: variance * speed + pull * loading + rate * jumps


def riccati(c: Complex, b: Complex, noise: float, tenor: Floats | float) -> tuple[Complex, Complex, Complex]:
    """B(tenor), ∫B and B′, where B′ = ½·noise·B² − b·B + c from B(0) = 0.

    This form stays on one branch of the logarithm, and loses no digits as the noise goes to zero.
    """
    # At a correlation of 1 the two terms can cancel exactly.
    root = np.sqrt(b * b - 2.0 * noise * c) + 1e-30
    limit, decay = 2.0 * c / (b + root), np.expm1(-root * tenor)
    span = -decay / root
    z = 0.5 * noise * limit * span
    small = np.abs(z) < 1e-4
    log_ratio = np.where(small, 1.0 - z * (0.5 - z / 3.0), np.log(1.0 + z) / np.where(small, 1.0, z))
    inverse = 1.0 / (1.0 + z)
    return c * span * inverse, limit * (tenor - span * log_ratio), c * (1.0 + decay) * inverse**2
