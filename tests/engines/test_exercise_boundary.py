"""The integral equation for Americans under one vol, against QuantLib, the grid and its own bumps."""

import numpy as np
import pytest

from benchmarks.quantlib_peers import american_price
from smilecraft.engines import exercise_boundary
from smilecraft.engines.black_scholes import black_scholes_values, black_values, exercise_modes, grid_values
from smilecraft.engines.implied_vols import implied_vols, price_bounds
from smilecraft.engines.pde.backward import exercise_region
from smilecraft.engines.values import EVERYTHING, PRICE_ONLY
from smilecraft.market.columns import Vanillas
from smilecraft.market.curves import Curve
from smilecraft.market.market import Market
from tests.support.api import AS_OF


def flat(rate, dividend_yield=0.0, **fields):
    return Market(AS_OF, 100.0, Curve.flat(rate), Curve.flat(dividend_yield), **fields)


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def ladder(years, vol, is_call):
    strikes = 100 * np.exp((np.linspace(-2.5, 2.5, 7) * vol * np.sqrt(years)).clip(-0.7, 0.7))
    return Vanillas.of(years, strikes, is_call, True), np.full(7, vol)


def by_equation(market, options, vols, accuracy="standard"):
    """With no grid to fall back on."""
    assert exercise_boundary.takes(market, options, accuracy).all()
    twins = black_values(market, options, vols)
    return exercise_boundary.american_values(market, options, vols, twins, EVERYTHING, accuracy)


def by_grid(market, options, vols):
    modes = exercise_modes(market, options, options.is_american)
    return grid_values(market, options, modes, vols, PRICE_ONLY, "high").price


@pytest.mark.parametrize("seed", range(40))
def test_prices_match_quantlib_from_a_day_to_decades(seed):
    random = np.random.default_rng(seed)
    days, vol, is_call = int(log_uniform(random, 1, 11_000)), log_uniform(random, 0.02, 5), seed % 2 == 0
    earned, lost = log_uniform(random, 1e-4, 0.2), random.choice([0.0, *random.uniform(0, 0.2, 2)])
    rate, dividend_yield = (lost, earned) if is_call else (earned, lost)
    options, vols = ladder(days / 365, vol, is_call)
    exact = [
        american_price(100.0, strike, days, rate, dividend_yield, vol, is_call) for strike in options.strike
    ]
    for accuracy, tolerance in (("standard", 3e-4), ("high", 5e-5)):
        prices = by_equation(flat(rate, dividend_yield), options, vols, accuracy).price
        assert prices == pytest.approx(exact, abs=tolerance)


@pytest.mark.parametrize("seed", range(40))
def test_prices_match_the_grid_at_zero_and_negative_rates_and_from_minutes_on(seed):
    random = np.random.default_rng(seed)
    years, vol = log_uniform(random, 2e-6, 5), log_uniform(random, 0.001, 2)
    market = flat(*random.choice([0.0, -0.01, -0.03, 0.02, 0.07], 2))
    for is_call in (True, False):
        options, vols = ladder(years, vol, is_call)
        prices = black_scholes_values(market, options, vols, PRICE_ONLY).price
        assert prices == pytest.approx(by_grid(market, options, vols), abs=3e-4)


@pytest.mark.parametrize(("rate", "dividend_yield"), [(0.05, 0.0), (0.03, 0.09), (0.1, 0.12)])
def test_with_next_to_no_vol_a_put_is_exercised_at_the_best_fixed_time(rate, dividend_yield):
    strikes, times = np.array([60.0, 95.0, 105.0, 140.0]), np.linspace(0, 30, 30_001)[:, None]
    best = (strikes * np.exp(-rate * times) - 100 * np.exp(-dividend_yield * times)).max(axis=0).clip(0.0)
    puts = Vanillas.of(30.0, strikes, False, True)
    prices = black_scholes_values(flat(rate, dividend_yield), puts, np.full(4, 0.001), PRICE_ONLY).price
    assert prices == pytest.approx(best, abs=5e-3)


@pytest.mark.parametrize("slope", [0.001, -0.001])
def test_a_rate_curve_is_followed(slope):
    years = np.array([1, 2, 3, 6, 9, 12]) / 12
    market = Market(AS_OF, 100.0, Curve.of_zero_rates(years, 0.04 + slope * years), Curve.flat(0.01))
    options, vols = ladder(0.9, 0.25, False)
    exact = by_grid(market, options, vols)
    assert by_equation(market, options, vols).price == pytest.approx(exact, abs=3e-4)
    assert np.abs(by_equation(flat(0.04 + 0.9 * slope, 0.01), options, vols).price - exact).max() > 2e-3


@pytest.mark.parametrize("seed", range(30))
def test_any_curves_keep_the_accuracy_and_the_exercise_modes(seed):
    random = np.random.default_rng(seed)
    years, step = log_uniform(random, 0.05, 3), log_uniform(random, 3e-4, 0.03)
    knots = np.sort(random.uniform(0, years, 6))
    levels = random.uniform(0, 0.06, (2, 1)) + step * random.normal(size=(2, 6)).cumsum(axis=1)
    curves = (Curve.through(knots, (each * np.diff(knots, prepend=0)).cumsum(), each[-1]) for each in levels)
    market = Market(AS_OF, 100.0, *curves)
    for is_call in (True, False):
        options, vols = ladder(years, log_uniform(random, 0.08, 0.6), is_call)
        prices = black_scholes_values(market, options, vols, PRICE_ONLY).price
        assert prices == pytest.approx(by_grid(market, options, vols), abs=1e-3)
        assert set(exercise_modes(market, options, options.is_american)) == {
            exercise_region(market, years, is_call)
        }


@pytest.mark.parametrize("is_call", [True, False])
@pytest.mark.parametrize("market", [flat(0.06, 0.04), flat(0.02, 0.07), flat(0.05, 0.05, kind="future")])
def test_greeks_are_the_derivatives_of_the_price(market, is_call):
    options, vols = ladder(0.8, 0.3, is_call)
    values = by_equation(market, options, vols)

    def around(moved, step, by_vol=0.0):
        prices = [
            by_equation(moved(side * step), options, vols + side * by_vol, "high").price
            for side in (-1, 0, 1)
        ]
        return (prices[2] - prices[0]) / (2 * step), (prices[2] - 2 * prices[1] + prices[0]) / step**2

    delta, gamma = around(lambda move: market.moved(100 + move), 0.02)
    assert values.delta == pytest.approx(delta, abs=2e-5)
    assert values.gamma == pytest.approx(gamma, abs=2e-5)
    assert values.vega == pytest.approx(around(lambda _: market, 1e-4, 1e-4)[0], abs=5e-3)
    assert values.rho == pytest.approx(around(market.with_rate_shift, 1e-5)[0], abs=1e-2)
    later = by_equation(market.moved(now=1e-5), options, vols).price
    assert values.theta == pytest.approx((later - values.price) / 1e-5, abs=5e-3)


def test_volga_matches_quantlib():
    puts, vols = Vanillas.of(1.0, np.array([90.0, 105.0, 120.0]), False, True), np.full(3, 0.22)
    lower, higher = (by_equation(flat(0.05, 0.02), puts, vols + move).vega for move in (-0.002, 0.002))
    exact = [
        np.diff(
            [american_price(100.0, strike, 365, 0.05, 0.02, vol, False) for vol in (0.218, 0.22, 0.222)], 2
        )[0]
        for strike in puts.strike
    ]
    assert (higher - lower) / 0.004 == pytest.approx(np.array(exact) / 0.002**2, abs=0.1)


def test_gamma_holds_right_up_to_the_boundary():
    """There the pricing equation gives it: ½σ²S²Γ = rK − qS."""
    puts = Vanillas.of(1.0, np.linspace(125, 145, 4001), False, True)
    gammas = by_equation(flat(0.06, 0.01), puts, np.full(4001, 0.25)).gamma
    last = np.flatnonzero(gammas)[-1]
    assert 0 < last < 4000
    assert gammas[last - 20 : last + 1] == pytest.approx((0.06 * puts.strike[last] - 1.0) / 312.5, rel=0.02)


def test_a_value_does_not_depend_on_its_batch_and_its_vol_is_recovered():
    random = np.random.default_rng(1)
    rates = Curve.of_zero_rates(np.array([0.5, 1.0]), np.array([0.05, 0.0502]))
    market = Market(AS_OF, 100.0, rates, Curve.flat(0.03))
    options = Vanillas.of(
        random.uniform(0.01, 3, 50), random.uniform(70, 130, 50), random.random(50) < 0.5, True
    )
    vols = np.exp(random.uniform(-3, 0.7, 50))
    together = black_scholes_values(market, options, vols, EVERYTHING)
    for row in range(50):
        alone = black_scholes_values(market, options[row : row + 1], vols[row : row + 1], EVERYTHING)
        assert np.array_equal(alone.table[:, 0], together.table[:, row])
    rows = together.price > price_bounds(market, options)[0] + 0.01
    assert implied_vols(market, options[rows], together.price[rows]) == pytest.approx(vols[rows], rel=1e-4)
