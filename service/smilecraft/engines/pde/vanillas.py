"""Calls and puts under a local volatility: Europeans by the forward equation, Americans by the backward."""

import numpy as np

from smilecraft.engines.black_scholes import black_scholes_values, clear_noise, exercise_groups, is_formula
from smilecraft.engines.implied_vols import implied_vols, imply
from smilecraft.engines.pde.backward import BackwardGrid, vanilla_payoffs
from smilecraft.engines.pde.forward import ForwardSolution, known_solution, solution_for
from smilecraft.engines.pde.vol_shift import shifted_diffusion, vega_bump
from smilecraft.engines.values import RATE_BUMP, VEGA_ONLY, VOL_BUMP, Accuracy, Measures, Values
from smilecraft.market.columns import Vanillas, groups
from smilecraft.market.market import Market
from smilecraft.numerics.pde.backward import AT_EXPIRY
from smilecraft.numerics.pde.europeans import LEAST_TIME_VALUE
from smilecraft.processes.diffusion import Diffusion


def values(
    diffusion: Diffusion,
    market: Market,
    options: Vanillas,
    measures: Measures,
    accuracy: Accuracy = "standard",
) -> Values:
    """Value live options with the local volatility held fixed in absolute spot and calendar time."""
    result = Values.unknown(len(options))
    for expiry, rows in groups(options.years):
        solution = solution_for(diffusion, market, expiry, accuracy)
        if rows.size == len(options):
            result = _europeans(solution, expiry, options, measures, accuracy)
        else:
            result[rows] = _europeans(solution, expiry, options[rows], measures, accuracy)
    if not options.is_american.any():
        return result
    twin_vols, is_early = result.implied_vol.copy(), np.zeros(len(options), dtype=bool)
    for expiry, exercise, rows in exercise_groups(market, options, options.is_american):
        if exercise == AT_EXPIRY:
            continue
        bump = vega_bump(diffusion, market, expiry)
        bumped = shifted_diffusion(market, diffusion, expiry, bump) if "vega" in measures else None
        grid = BackwardGrid.plan(market, diffusion, expiry, accuracy)
        part = grid.values(vanilla_payoffs(options[rows]), exercise, measures, vol_bumped=bumped)
        part.vega[:] *= VOL_BUMP / bump
        clear_noise(part)
        # Grid error must not put an American below its European twin.
        np.maximum(part.price, result.price[rows], out=part.price)
        result[rows], is_early[rows] = part, True
    if "implied" in measures:
        implied = imply(market, options[is_early], result.price[is_early], accuracy, twin_vols[is_early])
        result.put(is_early, **implied.named("implied_vol", "implied_delta"))
    return result


def is_solved(
    diffusion: Diffusion, market: Market, options: Vanillas, measures: Measures, accuracy: Accuracy
) -> bool:
    """Whether these are Europeans that a cached solution has all but reached."""
    expiry = float(options.years.max())
    if accuracy == "high" or not is_formula(diffusion, market, options, measures, accuracy):
        return False
    solution = known_solution(diffusion, market, expiry, accuracy)
    return solution is not None and solution.has_reached(expiry, "rho" in measures)


def _europeans(
    solution: ForwardSolution, expiry: float, options: Vanillas, measures: Measures, accuracy: Accuracy
) -> Values:
    market, wants_vols = solution.market, "vega" in measures or "implied" in measures
    by_black = expiry < market.first_ex_date
    result = solution.values(expiry, options, wants_vols and by_black)
    if "theta" in measures:
        result.theta[:] = market.theta(result.price, result.delta, result.gamma, solution.calendar_variance)
    if "rho" in measures:
        result.rho[:] = (
            solution.with_rate_bump.values(expiry, options, False).price - result.price
        ) / RATE_BUMP
    if wants_vols and not by_black:
        # Under cash dividends the vol is implied on a grid, best from the option that is out of the money.
        forward = float(market.forward(expiry))
        outside = Vanillas.of(expiry, options.strike, options.strike >= forward)
        prices = solution.values(expiry, outside, False).price
        vols = implied_vols(
            market, outside, np.where(prices > LEAST_TIME_VALUE * forward, prices, np.nan), accuracy
        )
        at_own_vol = black_scholes_values(market, options.as_european(), vols, VEGA_ONLY, accuracy)
        result.put(
            slice(None), implied_vol=vols, implied_delta=at_own_vol.delta, vega=np.nan_to_num(at_own_vol.vega)
        )
    return result
