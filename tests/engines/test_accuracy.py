"""The three accuracies hold across markets far wider than the reference cases."""

import numpy as np
import pytest

from benchmarks.quantlib_peers import american_price
from smilecraft.engines.black_scholes import black_scholes_values
from smilecraft.engines.implied_vols import implied_vols
from smilecraft.engines.pde import vanillas
from smilecraft.engines.values import EVERYTHING, PRICE_ONLY
from smilecraft.market.columns import Vanillas
from smilecraft.market.curves import Curve
from smilecraft.market.market import Market
from smilecraft.processes.diffusion import ConstantDiffusion
from tests.support.api import AS_OF
from tests.support.closed_forms import black_scholes

TOLERANCES = {"fast": 1e-2, "standard": 1e-3, "high": 1e-4}


def market(rate, dividend_yield=0.0, **fields):
    return Market(AS_OF, 100.0, Curve.flat(rate), Curve.flat(dividend_yield), **fields)


def strikes_for(sigma, years):
    return 100 * np.exp((np.linspace(-2.5, 2.5, 11) * sigma * np.sqrt(years)).clip(-1.5, 1.1))


@pytest.mark.parametrize("seed", range(24))
def test_americans_match_quantlib(seed):
    random = np.random.default_rng(seed)
    days, sigma = int(np.exp(random.uniform(1, 8))), np.exp(random.uniform(np.log(0.05), np.log(1.5)))
    rate, dividend_yield, is_call = random.uniform(0, 0.15), random.uniform(0, 0.1), seed % 3 == 0
    options = Vanillas.of(days / 365, strikes_for(sigma, days / 365), is_call, True)
    exact = [
        american_price(100.0, strike, days, rate, dividend_yield, sigma, is_call) for strike in options.strike
    ]
    for accuracy, tolerance in TOLERANCES.items():
        flat = black_scholes_values(
            market(rate, dividend_yield), options, np.full(11, sigma), PRICE_ONLY, accuracy
        )
        local = vanillas.values(
            ConstantDiffusion(sigma), market(rate, dividend_yield), options, PRICE_ONLY, accuracy
        )
        assert flat.price == pytest.approx(exact, abs=tolerance)
        assert local.price == pytest.approx(exact, abs=tolerance)


@pytest.mark.parametrize("years", [1 / 525_600, 2 / 8760, 0.02, 1.0, 30.0])
@pytest.mark.parametrize("sigma", [0.01, 0.25, 1.0])
def test_forward_equation_matches_black_scholes_from_a_minute_to_thirty_years(years, sigma):
    options = Vanillas.of(years, strikes_for(sigma, years) * np.exp(0.02 * years), False)
    exact = black_scholes_values(market(0.03, 0.01), options, np.full(11, sigma), EVERYTHING)
    assert exact.price == pytest.approx(
        black_scholes(100, options.strike, years, 0.03, 0.01, sigma, False), abs=1e-11
    )
    for accuracy, tolerance in TOLERANCES.items():
        values = vanillas.values(ConstantDiffusion(sigma), market(0.03, 0.01), options, EVERYTHING, accuracy)
        assert values.price == pytest.approx(exact.price, abs=tolerance / 10)
        for row, expected in zip(values.table[1:], exact.table[1:], strict=True):
            assert row == pytest.approx(expected, abs=3e-3 * np.abs(expected).max())


def binomial_put(strike, rate, dividend_yield, sigma, years, steps):
    up = np.exp(sigma * np.sqrt(years / steps))
    chance = (np.exp((rate - dividend_yield) * years / steps) - 1 / up) / (up - 1 / up)
    values = np.zeros(steps + 2)
    for step in range(steps, -1, -1):
        held = np.exp(-rate * years / steps) * (chance * values[1:] + (1 - chance) * values[:-1])
        values = np.maximum(held, strike - 100 * up ** np.arange(-step, step + 1, 2))
    return values[0]


@pytest.mark.parametrize("strike", [100.0, 125.0, 300.0])
def test_negative_rates_give_a_put_two_exercise_boundaries(strike):
    tree = np.mean([binomial_put(strike, -0.02, -0.05, 0.12, 3.0, steps) for steps in (4000, 4001)])
    price = black_scholes_values(
        market(-0.02, -0.05), Vanillas.of(3.0, strike, False, True), np.array([0.12]), PRICE_ONLY
    ).price[0]
    assert price == pytest.approx(tree, abs=1e-3)


@pytest.mark.parametrize("is_call", [True, False])
def test_both_solvers_drop_the_spot_by_a_dividend_alike(is_call):
    paying = market(
        0.03, dividend_years=np.array([0.2, 0.7, 1.0]), dividend_amounts=np.array([2.0, 5.0, 1.0])
    )
    options = Vanillas.of(1.0, np.linspace(60, 150, 10), is_call)
    forward = vanillas.values(ConstantDiffusion(0.3), paying, options, EVERYTHING, "high")
    backward = black_scholes_values(paying, options, np.full(10, 0.3), EVERYTHING, "high")
    assert forward.price == pytest.approx(backward.price, abs=1e-4)
    assert forward.table[1:] == pytest.approx(backward.table[1:], rel=1e-3, abs=1e-4)


def test_american_implied_vols_invert_prices_in_and_out_of_the_money():
    options = Vanillas.of(
        np.array([[0.05], [0.5], [2.0]]), np.linspace(85, 110, 12), np.arange(12) % 2 == 0, True
    )
    vols = np.random.default_rng(3).uniform(0.3, 1.2, 36)
    prices = black_scholes_values(market(0.08, 0.05), options, vols, PRICE_ONLY).price
    assert implied_vols(market(0.08, 0.05), options, prices) == pytest.approx(vols, abs=2e-5)
