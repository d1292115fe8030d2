"""A local volatility, as the two solvers see it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats

# Two-point Gauss rule on a step.
_GAUSS_POINTS = (0.5 - 3**0.5 / 6, 0.5 + 3**0.5 / 6)


class Diffusion(ABC):
    """dS/S = carry·dt + σ(S, t)·dW, with σ fixed in absolute spot and in years from `as_of`."""

    # The times at which σ jumps or has a kink. Solvers put a step boundary on each.
    breaks: Floats = np.empty(0)
    # Whether σ is constant in time between breaks. If not, solvers take more, averaged steps.
    steady: bool = True
    # How many times finer than usual a grid must be to follow σ along the spot.
    detail: float = 1.0

    @abstractmethod
    def vols(self, spots: Floats, years: Floats) -> Floats:
        """σ at positive `spots[i, j]` and `years[i]`. At a break, the value just after it."""

    def variances(self, nodes: Floats, levels: Floats, years: Floats) -> Floats:
        """σ² at `levels[i] * nodes[j]` and `years[i]`. Override where that structure saves work."""
        return np.square(self.vols(np.outer(levels, nodes), years))

    def variance_now(self, market: Market) -> float:
        return float(self.variances(np.ones(1), np.array([market.spot]), np.array([market.now]))[0, 0])

    def step_variances(self, market: Market, nodes: Floats, starts: Floats, lengths: Floats) -> Floats:
        """Mean σ² over each step, on a grid of spot over forward whose first node is zero."""
        if self.steady:
            return self._on_grid(market, nodes, starts + 0.5 * lengths)
        early, late = (self._on_grid(market, nodes, starts + share * lengths) for share in _GAUSS_POINTS)
        return 0.5 * (early + late)

    def half_step_variances(self, market: Market, nodes: Floats, starts: Floats, lengths: Floats) -> Floats:
        """σ² for the two halves of each step, weighted so that a σ that moves keeps fourth order (Magnus)."""
        early, late = (self._on_grid(market, nodes, starts + share * lengths) for share in _GAUSS_POINTS)
        mean = 0.5 * (early + late)
        tilt = ((late - early) / 3**0.5).clip(-0.9 * mean, 0.9 * mean)
        return np.stack([mean - tilt, mean + tilt], axis=1).reshape(-1, nodes.size)

    def _on_grid(self, market: Market, nodes: Floats, years: Floats) -> Floats:
        variances = self.variances(np.maximum(nodes, nodes[1]), market.forward(years), years)
        # The solvers divide by σ², and a model such as CEV has none that is finite near zero.
        return np.ascontiguousarray(variances.clip(1e-18, 1e14))


@dataclass(frozen=True)
class ConstantDiffusion(Diffusion):
    """Black-Scholes."""

    sigma: float

    def vols(self, spots: Floats, years: Floats) -> Floats:
        return np.full(spots.shape, self.sigma)

    def step_variances(self, market: Market, nodes: Floats, starts: Floats, lengths: Floats) -> Floats:
        return np.full((starts.size, nodes.size), self.sigma**2)
