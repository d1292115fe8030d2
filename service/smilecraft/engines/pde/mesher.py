"""Where a solver's nodes lie."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from smilecraft.engines.pde import settings
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.pde.forward import geometry
from smilecraft.numerics.pde.grids import stretched_grid
from smilecraft.processes.diffusion import Diffusion

_PROBES = np.geomspace(1e-5, 14.0, 40)
_PROBE_GAPS = np.diff(_PROBES, prepend=0.0)
_PROBE_NODES = np.exp(np.concatenate([[-np.inf], -_PROBES[::-1], [0.0], _PROBES]))


class Mesh(NamedTuple):
    """The first three arguments of the forward kernels."""

    nodes: Floats
    centre: int
    shape: Floats

    @classmethod
    def stretched(cls, core: float, spacing: float, below: float, above: float) -> "Mesh":
        """See `stretched_grid`. No reach goes past the forward solver's own."""
        below, above = min(below, settings.Forward.REACH_BELOW), min(above, settings.Forward.REACH_ABOVE)
        nodes, centre = stretched_grid(core, spacing, below, above)
        return cls(nodes, centre, geometry(nodes))


def first_cells(market: Market, diffusion: Diffusion, expiry: float, core: float) -> float:
    """A grid's `core`, narrowed for gamma, which follows σ on the scale that the spot explores before σ changes."""
    coming = diffusion.breaks[(diffusion.breaks > market.now) & (diffusion.breaks < expiry)]
    if not coming.size:
        return core
    explored = 2.0 * math.sqrt(
        diffusion.variance_now(market) * diffusion.clock.between(market.now, coming[0])
    )
    return min(core, max(explored, core / 16))


# Each grid of one expiry asks for it.
@lru_cache(maxsize=16)
def plausible_range(
    market: Market, diffusion: Diffusion, expiry: float, vol_range: float = 1.0
) -> tuple[float, float, float]:
    """σ√T at the money, and how far down and up in ln(spot / forward) the spot can plausibly go."""
    clock, tenor = diffusion.clock, diffusion.clock.between(market.now, expiry)
    times = clock.time_of(clock.at(market.now) + tenor / 6 * np.arange(7))
    variances = diffusion.step_variances(market, _PROBE_NODES, times[:-1], np.diff(times))
    total_vols = np.sqrt(variances.mean(axis=0)[1:] * tenor)
    # Below the floor, cells are so small that rounding would swamp gamma.
    total_vols = np.maximum(total_vols, 2e-5)
    # Each dividend spreads the spot out against its forward.
    stretch = float(market.spot * market.growth(expiry) / market.forward(expiry))
    middle = _PROBES.size

    def reach(outward: Floats) -> float:
        deviations = (_PROBE_GAPS / (0.5 * vol_range * (outward[1:] + outward[:-1]))).cumsum()
        distance = float(np.interp(settings.DEVIATIONS, deviations, _PROBES)) * stretch
        return min(distance + 0.5 * (distance / settings.DEVIATIONS) ** 2, float(_PROBES[-1]))

    return float(total_vols[middle]), reach(total_vols[middle::-1]), reach(total_vols[middle:])


def before_ex_date(market: Market, diffusion: Diffusion, core: float) -> float:
    """A `core`, narrowed for the corner that a dividend makes above a barrier. Only the time until then rounds it."""
    explored = math.sqrt(
        diffusion.variance_now(market) * diffusion.clock.between(market.now, market.first_ex_date)
    )
    return min(core, max(5.0 * explored, core / 64))


def spot_nodes(core: float, spacing: float, even: tuple[float, float], reach: tuple[float, float]) -> Floats:
    """Multiples of spot: even in ln(spot) across `even`, then widening. 0, 1 and the last have even indices."""
    tails, centre = stretched_grid(core, spacing, *reach)
    logs = np.log(tails[1:])
    cell = logs[centre]
    middle = cell * np.arange(math.floor(even[0] / cell), math.ceil(even[1] / cell) + 1)
    logs = np.concatenate([logs[: centre - 1] + middle[0], middle, logs[centre:] + middle[-1]])
    logs = logs[1 - int(logs.searchsorted(0.0)) % 2 :]
    return np.append(0.0, np.exp(logs[: logs.size - logs.size % 2]))
