"""Knock-outs in closed form: under one vol, one rate and one yield, with no cash dividend."""

from collections.abc import Callable

import numpy as np

from smilecraft.engines.values import RATE_BUMP, Accuracy, Measures, Moves, Values
from smilecraft.instruments.claims import Claims
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Bools, Floats
from smilecraft.numerics.maths.barriers import knock_outs
from smilecraft.processes.diffusion import ConstantDiffusion
from smilecraft.processes.sticky import shifted_vols

# Vega is a central difference over this share of the vol.
_VOL_STEP = 1e-4


def takes(process: ConstantDiffusion, market: Market, claims: Claims) -> Bools:
    rate, carry = _rate_and_carry(market)
    steady_until = market.carry_knots[market.carry_knots > market.now].min(initial=np.inf)
    # Under a rate so negative that this fails, a rebate's two exponents are complex.
    has_roots = (carry - 0.5 * process.sigma**2) ** 2 + 2.0 * (rate - RATE_BUMP) * process.sigma**2 > 1e-3 * (
        abs(rate) * process.sigma**2
    )
    one_barrier = (np.isfinite(claims.low) != np.isfinite(claims.high)) & ~claims.is_american
    is_steady = (claims.years <= steady_until) & (claims.years < market.first_ex_date)
    return np.asarray(one_barrier & is_steady & (has_roots | (claims.rebate == 0.0)))


def values(
    process: ConstantDiffusion, market: Market, claims: Claims, measures: Measures, accuracy: Accuracy
) -> Values:
    formula, vol = _formula(market, claims), process.sigma
    price, delta, gamma = formula(market.spot, vol)
    result = Values.of(price, delta=delta, gamma=gamma, theta=market.theta(price, delta, gamma, vol**2))
    if "vega" in measures:
        lower, higher = (formula(market.spot, vol * (1.0 + step))[0] for step in (-_VOL_STEP, _VOL_STEP))
        result.vega[:] = (higher - lower) / (2.0 * _VOL_STEP * vol)
    if "rho" in measures:
        lower, higher = (formula(market.spot, vol, bump)[0] for bump in (-RATE_BUMP, RATE_BUMP))
        result.rho[:] = (higher - lower) / (2.0 * RATE_BUMP)
    np.maximum(price, 0.0, out=result.price)
    return result


def cells(
    process: ConstantDiffusion, market: Market, claims: Claims, moves: Moves, accuracy: Accuracy
) -> Floats:
    formula = _formula(market, claims)
    vols = [float(shifted_vols(process.sigma, shift)) for shift in moves.shifts]
    return np.array([[formula(spot, vol)[0] for spot in moves.spots.tolist()] for vol in vols]).clip(0.0)


def _rate_and_carry(market: Market) -> tuple[float, float]:
    rate = market.rates.rate_after(market.now)
    return rate, rate - market.delivered_yields.rate_after(market.now)


def _formula(market: Market, claims: Claims) -> Callable[..., Floats]:
    """From a spot, a vol and a bump of the rate to rows of prices, deltas and gammas."""
    claims, (rate, carry) = claims.in_spot_units(market), _rate_and_carry(market)
    payoffs, is_down = claims.payoffs, np.isfinite(claims.low)
    barrier, side = np.where(is_down, claims.low, claims.high), np.where(is_down, 1.0, -1.0)
    terms = np.column_stack(
        [claims.years - market.now, payoffs.intercept, payoffs.slope, barrier, side, claims.rebate]
    )

    def formula(spot: float, vol: float, bump: float = 0.0) -> Floats:
        drift = carry + bump * (market.kind == "spot")
        return knock_outs(spot, rate + bump, drift, vol, terms, payoffs.offsets, payoffs.kink, payoffs.weight)

    return formula
