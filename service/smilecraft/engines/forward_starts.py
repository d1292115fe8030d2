"""Forward starts in closed form, where σ is the same at every spot and no cash dividend comes."""

import math
from functools import partial

import numpy as np

from smilecraft.engines.fourier import fourier_calls
from smilecraft.instruments.parts import Averages
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Complex, Floats
from smilecraft.numerics.maths.black import black
from smilecraft.processes.bates import Exponent
from smilecraft.processes.diffusion import ConstantDiffusion
from smilecraft.processes.motion import BatesParameters, Motion


def has_formula(motion: Motion, market: Market, parts: Averages) -> bool:
    """Of options on one sum: whether they are on the last spot against an earlier one, under one vol or Bates's process."""
    times, shares = parts.times[0], parts.shares[0]
    is_ratio = len(times) == 2 and shares[0] < 0.0 < shares[1] and not parts.strike.any()
    is_known = isinstance(motion.local, ConstantDiffusion) or (motion.is_flat and motion.factor is not None)
    return bool(is_ratio and is_known and market.now < times[1] < market.first_ex_date)


def prices(motion: Motion, market: Market, parts: Averages) -> Floats:
    expiry, times = float(parts.years[0]), np.array(parts.times[0])
    levels = np.where(times > market.now, market.delivered(times, expiry), market.level(expiry))
    strike, forward = np.abs(levels * parts.shares[0])
    wait, tenor = np.diff(motion.local.clock.at(np.append(market.now, times.clip(market.now))))
    if motion.factor is None:
        one, total_vol = np.ones(1), math.sqrt(motion.local.variance_now(market) * tenor)
        time_value = black(one * forward, one * strike, one * total_vol, one * strike >= forward)[0]
    else:
        transform = partial(_transform, motion.factor.given, wait, tenor)
        time_value = fourier_calls(transform, forward, np.array([strike])).time_value
    intrinsic = np.maximum(np.where(parts.is_call, forward - strike, strike - forward), 0.0)
    return np.asarray(market.discount(expiry) * (time_value + intrinsic))


def _transform(given: BatesParameters, wait: float, tenor: float, nodes: Floats) -> tuple[Complex, Complex]:
    """That of the return after the start, over the variance at the start (Kruse and Nögel 2005).

    With the spot as numeraire that variance is non-central χ², and reverts at κ − ρξ.
    """
    exponent, rest = Exponent(nodes, tenor), list(given.model_dump().values())[1:]
    fixed = exponent([0.0, *rest])[0]
    loading = exponent([1.0, *rest])[0] - fixed
    speed = given.reversion - given.correlation * given.vol_of_variance
    span = -math.expm1(-speed * wait) / speed if speed else wait
    z = -0.5 * given.vol_of_variance**2 * span * loading
    small = np.abs(z) < 1e-4
    log_ratio = np.where(small, 1.0 - z * (0.5 - z / 3.0), np.log(1.0 + z) / np.where(small, 1.0, z))
    mean = given.reversion * given.long_variance * span * log_ratio + given.variance * math.exp(
        -speed * wait
    ) / (1.0 + z)
    return np.exp(fixed + loading * mean), np.zeros_like(fixed)
