"""What early exercise adds to a price. Models are fitted to prices with that taken off."""

import numpy as np

from smilecraft.engines.black_scholes import black_scholes_values, exercise_groups
from smilecraft.engines.exercise_tree import tree_premiums
from smilecraft.engines.implied_vols import implied_vols
from smilecraft.engines.pde.backward import BackwardGrid, vanilla_payoffs
from smilecraft.engines.table import value_parts
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.pde.backward import AT_EXPIRY
from smilecraft.processes.base import Process
from smilecraft.processes.diffusion import Diffusion


def black_scholes_premiums(market: Market, options: Vanillas, prices: Floats) -> Floats:
    """What early exercise adds to each price at the option's own implied vol."""
    premiums, rows = np.zeros(len(options)), np.flatnonzero(options.is_american)
    if rows.size:
        americans = options[rows]
        vols = implied_vols(market, americans, prices[rows])
        europeans = black_scholes_values(market, americans.as_european(), vols, PRICE_ONLY).price
        # A price with no time value implies no vol: its European twin is given none either.
        intrinsic = market.discount(americans.years) * americans.intrinsic(market.forward(americans.years))
        premiums[rows] = np.maximum(prices[rows] - np.where(np.isnan(vols), intrinsic, europeans), 0.0)
    return premiums


def smile_premiums(market: Market, options: Vanillas, prices: Floats, half_spreads: Floats) -> Floats:
    """Close to those under a local volatility that fits these prices, and found without one."""
    premiums = tree_premiums(market, options, prices, half_spreads)
    rows = np.flatnonzero(np.isnan(premiums))
    premiums[rows] = black_scholes_premiums(market, options[rows], prices[rows])
    return premiums


def rough_premiums(diffusion: Diffusion, market: Market, options: Vanillas) -> Floats:
    """`model_premiums` to about a percent. An American and its twin share a coarse grid, whose error cancels."""
    premiums = np.zeros(len(options))
    for expiry, exercise, rows in exercise_groups(market, options, options.is_american):
        if exercise != AT_EXPIRY:
            grid, payoffs = (
                BackwardGrid.plan(market, diffusion, expiry, "fast"),
                vanilla_payoffs(options[rows]),
            )
            american, european = (
                grid.values(payoffs, mode, PRICE_ONLY).price for mode in (exercise, AT_EXPIRY)
            )
            premiums[rows] = np.maximum(american - european, 0.0)
    return premiums


def model_premiums(process: Process, market: Market, options: Vanillas) -> Floats:
    american = value_parts(process, market, options, PRICE_ONLY).price
    return american - value_parts(process, market, options.as_european(), PRICE_ONLY).price
