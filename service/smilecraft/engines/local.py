"""Calls and puts under a local volatility: Europeans by the forward equation, Americans by the backward."""

import math

import numpy as np

from smilecraft.engines.backward import BackwardGrid, vanilla_payoffs
from smilecraft.engines.diffusion import Diffusion
from smilecraft.engines.flat import clear_noise, exercise_groups, flat_values, imply
from smilecraft.engines.forward import ForwardSolution, solution_for
from smilecraft.engines.values import PRICE_ONLY, RATE_BUMP, VOL_BUMP, Accuracy, Measures, Values
from smilecraft.engines.vol_shift import ShiftedDiffusion
from smilecraft.market.columns import Vanillas, groups
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.backward import AT_EXPIRY
from smilecraft.numerics.black import implied_total_vols
from smilecraft.numerics.forward import DELTA, GAMMA, PRICE

# Below this share of the forward, a time value is grid error and implies no vol.
_LEAST_TIME_VALUE = 1e-14
_VEGA = frozenset({"vega"})


def local_values(
    market: Market,
    diffusion: Diffusion,
    options: Vanillas,
    measures: Measures,
    accuracy: Accuracy = "standard",
) -> Values:
    """Value live options with the local volatility held fixed in absolute spot and calendar time."""
    result = Values.unknown(len(options))
    for expiry, rows in groups(options.years):
        solution = solution_for(diffusion, market, expiry, accuracy)
        result[rows] = _europeans(solution, expiry, options[rows], measures, accuracy)
    for expiry, exercise, rows in exercise_groups(market, options, options.is_american):
        if exercise == AT_EXPIRY:
            continue
        chosen = options[rows]
        bumped = vol_bumped(market, diffusion, expiry) if "vega" in measures else None
        grid = BackwardGrid.plan(market, diffusion, expiry, accuracy)
        part = grid.values(vanilla_payoffs(chosen), exercise, measures, vol_bumped=bumped)
        clear_noise(part)
        # Grid error must not put an American below its European twin.
        np.maximum(part.price, result.price[rows], out=part.price)
        if "implied" in measures:
            implied = imply(market, chosen, part.price, accuracy)
            part.implied_vol[:], part.implied_delta[:] = implied.implied_vol, implied.implied_delta
        result[rows] = part
    return result


def vol_bumped(market: Market, diffusion: Diffusion, expiry: float) -> Diffusion:
    """The diffusion whose implied vols are `VOL_BUMP` higher: what vega is measured against."""
    return ShiftedDiffusion(solution_for(diffusion, market, expiry, "standard"), VOL_BUMP)


def _europeans(
    solution: ForwardSolution, expiry: float, options: Vanillas, measures: Measures, accuracy: Accuracy
) -> Values:
    market, result = solution.market, Values.unknown(len(options))
    forward, discount = float(market.forward(expiry)), float(market.discount(expiry))
    rows = solution.read(expiry, options.strike / forward)
    time_value = forward * np.maximum(rows[PRICE], 0.0)
    result.price[:] = discount * (time_value + options.intrinsic(forward))
    if not measures:
        return result
    whole = discount * float(market.growth(expiry))
    result.delta[:] = (rows[DELTA] * (discount * forward / market.spot)).clip(
        0.0, whole
    ) - whole * ~options.is_call
    result.gamma[:] = np.maximum(rows[GAMMA], 0.0) * (discount * forward / market.spot**2)
    if "theta" in measures:
        result.theta[:] = market.theta(result.price, result.delta, result.gamma, solution.variance_now)
    if "rho" in measures:
        bumped = _europeans(solution.with_rate_bump, expiry, options, PRICE_ONLY, accuracy)
        result.rho[:] = (bumped.price - result.price) / RATE_BUMP
    if "vega" in measures or "implied" in measures:
        flat = flat_values(
            market,
            options.as_european(),
            _vols(market, expiry, options, time_value, accuracy),
            _VEGA,
            accuracy,
        )
        result.implied_vol[:], result.implied_delta[:] = flat.implied_vol, flat.delta
        result.vega[:] = np.where(np.isnan(flat.implied_vol), 0.0, flat.vega)
    return result


def _vols(market: Market, expiry: float, options: Vanillas, time_value: Floats, accuracy: Accuracy) -> Floats:
    """Implied vols from time values, which keep the digits that an in-the-money price loses."""
    forward = float(market.forward(expiry))
    time_value = np.where(time_value > _LEAST_TIME_VALUE * forward, time_value, np.nan)
    if expiry < market.first_ex_date:
        total_vols = implied_total_vols(np.full(len(options), forward), options.strike, time_value)
        return total_vols / math.sqrt(expiry - market.now)
    out_of_the_money = Vanillas.of(expiry, options.strike, options.strike >= forward)
    return imply(market, out_of_the_money, market.discount(expiry) * time_value, accuracy).implied_vol
