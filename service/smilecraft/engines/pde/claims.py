"""Barriers and American payoffs under a local volatility that is fixed in absolute spot and calendar time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from smilecraft.engines.pde import settings
from smilecraft.engines.pde.spot_grid import SpotGrid, for_sensitivities
from smilecraft.engines.pde.step_means import TABLES_KEPT
from smilecraft.engines.pde.vol_shift import shifted_diffusion, vega_bump
from smilecraft.engines.twins import bounded, tied_to_twins, twin_cells, twin_values, with_twins
from smilecraft.engines.values import PRICE_ONLY, RATE_BUMP, Accuracy, Measures, Moves, Values
from smilecraft.instruments.claims import Claims
from smilecraft.market.columns import groups
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.processes.diffusion import Diffusion

# Each shift has a table of variances, which must stay cached from one expiry to the next.
_SHIFTS_AT_ONCE = min(settings.Spot.CASES_AT_ONCE, TABLES_KEPT // 2)


def values(
    process: Diffusion, market: Market, claims: Claims, measures: Measures, accuracy: Accuracy
) -> Values:
    result = claim_values(market, process, claims, measures, accuracy)
    result.price[:] = bounded(
        claims, result.price, twin_values(process, market, claims, PRICE_ONLY, accuracy).price
    )
    return result


def claim_values(
    market: Market, diffusion: Diffusion, claims: Claims, measures: Measures, accuracy: Accuracy
) -> Values:
    """The grid's own values of live claims."""
    result, spot = Values.unknown(len(claims)), np.array([market.spot])
    claims = claims.in_spot_units(market)
    for expiry, rows in groups(claims.years):
        for share, alike in groups(np.where(claims.is_american[rows], settings.Spot.AMERICAN_SHARE, 1.0)):
            grid = SpotGrid.plan(market, diffusion, expiry, accuracy, share=share)
            price, delta, gamma = grid.solve(claims[rows[alike]], [grid.coefficients(diffusion)], spot)[
                0, :, 0
            ]
            result.put(rows[alike], price=price, delta=delta, gamma=gamma)
        if measures & {"vega", "rho"}:
            grid = SpotGrid.plan(market, diffusion, expiry, for_sensitivities(accuracy))
            usual = grid.coefficients(diffusion)
            bump = vega_bump(diffusion, market, expiry)
            bumped = grid.coefficients(shifted_diffusion(market, diffusion, expiry, bump))
            base, by_vol, by_rate = grid.solve(
                claims[rows], [usual, bumped, usual.with_rate_bump(market)], spot
            )[:, 0, 0]
            result.put(rows, vega=(by_vol - base) / bump, rho=(by_rate - base) / RATE_BUMP)
    result.theta[:] = market.theta(
        result.price, result.delta, result.gamma, diffusion.calendar_variance(market)
    )
    result.put(
        claims.is_american & (result.price <= claims.payoffs.at(spot)[0]), theta=0.0, vega=0.0, rho=0.0
    )
    return result


def cells(process: Diffusion, market: Market, claims: Claims, moves: Moves, accuracy: Accuracy) -> Floats:
    """Where local volatility stays put, one solve holds the value at every spot."""
    twins = twin_cells(process, market, claims, moves, accuracy)
    return cells_of_one_solve(
        partial(shifted_diffusion, market, process), market, claims, moves, twins, accuracy
    )


def cells_of_one_solve(
    local_vol: Callable[[float, float], Diffusion],
    market: Market,
    claims: Claims,
    moves: Moves,
    twins: Floats,
    accuracy: Accuracy,
) -> Floats:
    """`local_vol` gives the diffusion for an expiry and a shift, and `twins` are the twins' prices in each cell."""
    claims, (spots, shifts) = claims.in_spot_units(market), moves
    both, solved = with_twins(claims), np.empty((shifts.size, spots.size, 2 * len(claims)))
    for first in range(0, shifts.size, _SHIFTS_AT_ONCE):
        layers = slice(first, first + _SHIFTS_AT_ONCE)
        for expiry, rows in groups(both.years):
            widest = local_vol(expiry, float(shifts.max()))
            grid = SpotGrid.plan(
                market, local_vol(expiry, 0.0), expiry, for_sensitivities(accuracy), spots, widest
            )
            cases = [grid.coefficients(local_vol(expiry, shift)) for shift in shifts[layers].tolist()]
            solved[layers, :, rows] = grid.solve(both[rows], cases, spots)[:, 0]
    prices = tied_to_twins(claims, solved, twins, claims.payoffs.at(spots))
    return np.where(claims.knocked_out(spots), claims.rebate, prices)
