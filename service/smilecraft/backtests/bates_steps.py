"""One real-world step of Bates's model, on one path or on many at once.

The callers draw the shocks. Each does so in an order of its own, which is what a seed stands for, so it must not change.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from smilecraft.models.bates import BatesParameters
from smilecraft.numerics.arrays import Floats

ByPath = TypeVar("ByPath", float, Floats)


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
