"""How fine a grid a freely shaped local volatility needs."""

import numpy as np

from smilecraft.numerics.arrays import Floats
from smilecraft.processes.diffusion import Diffusion

_LOG_SPOTS = np.linspace(-0.4, 0.4, 161)
# Measured on fitted splines and quadratics: up to this |∂ ln σ / ∂ ln S|, the usual grid meets every accuracy.
_EASY_SLOPE = 2.0
_MOST_DETAIL = 6.0


def detail_for(diffusion: Diffusion, spot: float, years: Floats) -> float:
    """The `Diffusion.detail` for the steepest slope of σ around the spot, now and at those times."""
    times = np.append(0.0, years)
    vols = diffusion.vols(np.tile(spot * np.exp(_LOG_SPOTS), (times.size, 1)), times)
    # Where σ has all but vanished the spot hardly goes, however steep its logarithm.
    sizes = np.maximum(vols[:, 1:], 0.25 * np.median(vols))
    slope = np.max(np.abs(np.diff(vols)) / sizes) / (_LOG_SPOTS[1] - _LOG_SPOTS[0])
    return float(np.clip(np.sqrt(slope / _EASY_SLOPE), 1.0, _MOST_DETAIL))
