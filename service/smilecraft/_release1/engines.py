"""Release 1's engine functions that today's table has replaced."""

import math
from datetime import datetime

from smilecraft.engines.pde import vanillas
from smilecraft.engines.pde.vol_shift import ScaledDiffusion, shifted_diffusion
from smilecraft.engines.table import value_parts
from smilecraft.engines.values import DELTA_ONLY, GAMMA_ONLY, VOL_BUMP, Accuracy, Measures, Values
from smilecraft.instruments.claims import Claims
from smilecraft.market.columns import Vanillas
from smilecraft.market.exchanges import Hours
from smilecraft.market.market import Market
from smilecraft.market.roots import MORNING_ROOTS
from smilecraft.numerics.arrays import Floats
from smilecraft.processes.diffusion import Diffusion
from smilecraft.processes.sticky import sticky

MORNING_SETTLED_ROOTS = MORNING_ROOTS


def resolve_expiry(text: str, root: str | None, timezone: str) -> datetime:
    return Hours(timezone).expiry(text, root)


def local_values(
    market: Market,
    diffusion: Diffusion,
    options: Vanillas,
    measures: Measures,
    accuracy: Accuracy = "standard",
) -> Values:
    return vanillas.values(diffusion, market, options, measures, accuracy)


def vol_bumped(market: Market, diffusion: Diffusion, expiry: float) -> Diffusion:
    return shifted_diffusion(market, diffusion, expiry, VOL_BUMP)


def sticky_diffusion(
    market: Market, diffusion: Diffusion, expiry: float, by_strike: bool, slide: float, shift: float = 0.0
) -> Diffusion:
    if by_strike:
        return shifted_diffusion(market, diffusion, expiry, shift, slide)
    return ScaledDiffusion(shifted_diffusion(market, diffusion, expiry, shift), math.exp(slide))


def sticky_greeks(
    market: Market, diffusion: Diffusion, claims: Claims, by_strike: bool, accuracy: Accuracy
) -> Floats:
    process = sticky(diffusion, market, float(by_strike), follows_spot=True)
    return value_parts(process, market, claims, GAMMA_ONLY | DELTA_ONLY, accuracy).stacked("delta", "gamma")
