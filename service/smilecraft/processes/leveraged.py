"""Stochastic-local volatility: a local volatility times Heston's random variance, with the same Europeans.

The spot's variance is σ²(S, t)·y ÷ E[y | S], so its mean at each spot is the local volatility's (Gyöngy 1986).
"""

from dataclasses import dataclass

import numpy as np

from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.processes.diffusion import Diffusion
from smilecraft.processes.motion import Factor, Motion, TwoFactor


@dataclass(frozen=True, eq=False)
class Leverage(Diffusion):
    """σ ÷ √E[y | S]. Row i of `log_means` is ln E[y | S] at `years[i]`, where ln(S ÷ forward) is `widths[i]`·sinh(position).

    It is a cubic along the evenly spaced `positions` and straight between times. Beyond either it is flat.
    """

    local_vol: Diffusion
    market: Market
    years: Floats
    widths: Floats
    positions: Floats
    log_means: Floats

    steady = False

    def __post_init__(self) -> None:
        base = self.local_vol
        vars(self).update(breaks=base.breaks, detail=base.detail, clock=base.clock)

    def vols(self, spots: Floats, years: Floats) -> Floats:
        known, now = self.clock.at(self.years), self.clock.at(years)
        place = np.interp(now, known, np.arange(known.size))
        before = np.minimum(place.astype(np.intp), known.size - 2)
        share = (place - before)[:, None]
        rows = self.log_means[before] * (1.0 - share) + self.log_means[before + 1] * share
        widths = np.sqrt(np.interp(now, known, self.widths**2) * np.maximum(now / known[-1], 1.0))
        positions = np.arcsinh(np.log(spots / self.market.forward(years)[:, None]) / widths[:, None])
        cells = (positions - self.positions[0]) / (self.positions[1] - self.positions[0])
        return np.asarray(self.local_vol.vols(spots, years) * np.exp(-0.5 * _catmull_rom(rows, cells)))


def _catmull_rom(rows: Floats, cells: Floats) -> Floats:
    """Each row at its own fractional indices."""
    padded, last = np.pad(rows, ((0, 0), (1, 2)), mode="edge"), rows.shape[1] - 1
    cells = cells.clip(0.0, last)
    first = cells.astype(np.intp)
    u, flat = cells - first, first + padded.shape[1] * np.arange(len(rows))[:, None]
    a, b, c, d = (padded.take(flat + offset) for offset in range(4))
    return np.asarray(
        b + 0.5 * u * (c - a + u * (2.0 * a - 5.0 * b + 4.0 * c - d + u * (3.0 * (b - c) + d - a)))
    )


class LeveragedProcess(TwoFactor):
    """In a later market, y is still at 1: the variance is where it was expected to be."""

    # The market that it was calibrated in, and the local volatility whose Europeans it has there.
    market: Market
    local_vol: Diffusion
    # Without a factor it is that local volatility.
    factor: Factor | None
    leverage: Diffusion

    def motion(self, market: Market) -> Motion:
        return Motion(self.leverage, self.factor)
