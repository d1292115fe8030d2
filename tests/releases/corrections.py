"""The golden numbers that were wrong. They are never rewritten: a change that mends one lists it here.

`python -m tests.releases.differences` shows what differs. Keep the patterns narrow, as all that they match is let go.
"""

import math
from itertools import product
from typing import NamedTuple


class Correction(NamedTuple):
    case: str
    """A shell pattern for case ids, which start with the release: `1/prices/*/dividends/*`."""
    field: str
    """A shell pattern for a column and its row: `results.*/digital_*`."""
    reason: str
    test: str
    """The test that shows the old number wrong: `tests/pricing/test_risk.py::test_name`."""
    most: float = math.inf
    """The largest change that it allows, as a share of the measure's usual size."""


def _each(cases, fields, reason, test, most=math.inf):
    """Cases and fields are lists of patterns, parted by spaces."""
    pairs = product(cases.split(), fields.split())
    return [Correction(f"1/{case}", field, reason, f"tests/{test}", most) for case, field in pairs]


CORRECTIONS: list[Correction] = [
    *_each(
        "prices/implied/* prices/svi/* prices/ad_hoc/* prices/implied_asset/* prices/constant_per_right/*",
        "*/barrier_* */american_payoff",
        "They were refused.",
        "pricing/test_exotics.py::test_a_smile_values_paths_on_its_local_volatility_and_warns_of_arbitrage",
    ),
    *_each(
        "prices/bates/*",
        "*/barrier_* */american_* */exercised",
        "They were refused.",
        "pricing/test_reference.py::test_reference_case",
    ),
    *_each(
        "prices/bates/dividends/*",
        "*",
        "A cash dividend was taken at one vol.",
        "pricing/test_reference.py::test_reference_case",
        2e-2,
    ),
    *_each(
        "prices/*/strip/*",
        "*/barrier_* */american_payoff",
        "They followed the front future.",
        "pricing/test_one_rule.py::test_an_option_on_a_strip_is_the_option_on_its_own_future",
    ),
    *_each(
        "hedges/*/strip/* risk/*/strip scenarios/*/strip/*",
        "*",
        "Grids exercised into the front future, and time moved it.",
        "pricing/test_one_rule.py::test_an_option_on_a_strip_is_the_option_on_its_own_future",
    ),
    *_each(
        "pnl/*/strip",
        "*",
        "A move of the curve showed as rates.",
        "pricing/test_one_rule.py::test_the_pnl_of_a_roll_is_that_of_each_options_own_future",
    ),
    *_each(
        "prices/constant/* hedges/constant/* risk/constant/* pnl/constant/*",
        "*",
        "Barriers had the error of a grid.",
        "pricing/test_one_rule.py::test_a_barriers_formula_is_exact_and_so_are_its_scenarios",
        1e-3,
    ),
    *_each(
        "*/dividends*",
        "*",
        "Prices stepped from one band of vols to the next.",
        "pricing/test_one_rule.py::test_digitals_fall_smoothly_where_their_legs_vols_cross_from_one_grid_to_the_next",
        3e-3,
    ),
    *_each(
        "pnl/*/yield pnl/*/negative_rate risk/*/yield scenarios/*",
        "*",
        "The grid's top node had no drift, and a rebate was tied to its option's twin.",
        "pricing/test_reference.py::test_reference_case",
        1e-4,
    ),
    *_each(
        "hedges/*/implied hedges/*/sticky_moneyness hedges/*/minimum_variance",
        "*",
        "An American call or put was moved along the Europeans' smile.",
        "pricing/test_hedges.py::test_sticky_moneyness_is_the_delta_of_a_surface_that_moves_with_the_spot",
        0.25,
    ),
    *_each(
        "risk/*",
        "*.volga* *.vanna*",
        "An American's came from too wide a step on too coarse a grid.",
        "pricing/test_risk.py::test_volga_is_the_change_of_vega_with_the_vol",
        0.1,
    ),
    *_each(
        "simulation/*/minimum_variance",
        "*/gamma/*",
        "Its gamma was not blended.",
        "backtests/test_simulation_tables.py::test_prices_and_every_delta_method_agree_with_the_pricing_routes",
    ),
    *_each(
        "prices/*",
        "*/american_call */american_put",
        "Under one vol they had the error of a grid.",
        "engines/test_exercise_boundary.py::test_prices_match_quantlib_from_a_day_to_decades",
        2e-3,
    ),
    *_each(
        "hedges/*/yield/* hedges/*/future/* risk/*/yield risk/implied/future pnl/*/yield pnl/*/future",
        "*",
        "The book's American had the error of a grid in its Greeks under one vol.",
        "engines/test_exercise_boundary.py::test_greeks_are_the_derivatives_of_the_price",
        1e-2,
    ),
    *_each(
        "hedges/*/hull_white",
        "after.theta",
        "It is what is left of two Americans' thetas, which had the error of a grid.",
        "engines/test_exercise_boundary.py::test_greeks_are_the_derivatives_of_the_price",
        0.5,
    ),
    *_each(
        "risk/*/yield",
        "total.volga positions.volga/american_put",
        "It was a difference of two vegas from a grid.",
        "engines/test_exercise_boundary.py::test_volga_matches_quantlib",
        0.4,
    ),
    *_each(
        "hedges/*/implied hedges/*/sticky_moneyness hedges/*/minimum_variance hedges/*/hull_white",
        "*.theta *.rho",
        "They were the model's, beside a delta and gamma of another rule.",
        "pricing/test_dynamics.py::test_all_of_a_hedges_greeks_follow_its_method",
    ),
    *_each(
        "hedges/bates/yield/sticky_moneyness",
        "before.gamma cost quantities* underlying_quantity",
        "Its gamma was that of sticky strike.",
        "pricing/test_dynamics.py::test_all_of_a_hedges_greeks_follow_its_method",
        0.7,
    ),
    *_each(
        "risk/local_vol/dividends",
        "total.vanna",
        "It is what is left of Americans' vannas, which came from too wide a step.",
        "pricing/test_dynamics.py::test_vanna_is_the_change_of_vega_with_the_spot_under_the_rule",
        0.15,
    ),
    *_each(
        "scenarios/dupire/yield/sticky_strike",
        "*",
        "Barriers took the whole slide of the first days' smiles, which no grid can follow.",
        "pricing/test_moving_spx.py::test_moved_prices_converge_and_cells_are_those_prices",
        3e-4,
    ),
    *_each(
        "scenarios/local_vol/yield/sticky_* scenarios/local_vol/future/sticky_moneyness",
        "scenarios.pnl/*",
        "The cells' grid stepped over the valley that a surface's first expiries leave.",
        "pricing/test_moving_spx.py::test_moved_prices_converge_and_cells_are_those_prices",
        2e-4,
    ),
    *_each(
        "prices/dupire/yield/edges",
        "*/beyond_the_quotes",
        "The last span between expiries went on for ever.",
        "pricing/test_dynamics.py::test_the_last_span_between_expiries_does_not_go_on_for_ever",
        0.05,
    ),
    *_each(
        "pnl/constant/dividends pnl/implied/dividends",
        "total.residual positions.residual/european_put positions.residual/digital_call",
        "It is what is left of Europeans' prices and Greeks, which had the error of a grid under cash dividends.",
        "engines/test_cash_dividends.py::test_one_dividend_matches_the_integral_over_the_spot_on_its_ex_date",
        2e-2,
    ),
]
