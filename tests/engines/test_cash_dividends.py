"""Europeans under one vol and cash dividends, and the quick stand-ins for Americans that fits use."""

import numpy as np
import pytest

from benchmarks.quantlib_peers import dividend_price
from smilecraft.engines import cash_dividends
from smilecraft.engines.black_scholes import black_scholes_values, black_values, grid_values
from smilecraft.engines.exercise_tree import quick_vols
from smilecraft.engines.implied_vols import implied_vols
from smilecraft.engines.values import EVERYTHING, PRICE_ONLY
from smilecraft.market.columns import Vanillas
from smilecraft.market.curves import Curve
from smilecraft.market.market import Market
from smilecraft.numerics.pde.backward import AT_EXPIRY
from tests.support.api import AS_OF


def paying(years, amounts):
    return Market(
        AS_OF, 100.0, Curve.flat(0.04), Curve.flat(0.01), np.array(years, float), np.array(amounts, float)
    )


def prices(market, options, vols, accuracy="standard"):
    return black_scholes_values(market, options, np.full(len(options), vols), PRICE_ONLY, accuracy).price


@pytest.mark.parametrize(("amount", "vol"), [(1.0, 0.05), (3.0, 0.3), (20.0, 0.3), (5.0, 0.7)])
def test_one_dividend_matches_the_integral_over_the_spot_on_its_ex_date(amount, vol):
    market, options = paying([0.4], [amount]), Vanillas.of(1.0, np.array([50.0, 80, 100, 130, 200]), True)
    deviations = np.linspace(-9, 9, 721)
    spots = 100 * np.exp((0.03 - 0.5 * vol**2) * 0.4 + vol * 0.4**0.5 * deviations) - amount
    after = paying([], []).moved(now=0.4)
    values = [black_values(after.moved(max(spot, 1e-9)), options, np.full(5, vol)).price for spot in spots]
    exact = np.exp(-0.016) * np.average(values, axis=0, weights=np.exp(-0.5 * deviations**2))
    assert cash_dividends.shares(market, options, np.full(5, vol), "standard").min() == 1.0
    assert prices(market, options, vol) == pytest.approx(exact, abs=3e-4)


def test_quarterly_dividends_match_quantlib():
    dividends = [(40 + 91 * quarter, 1.0) for quarter in range(4)]
    market = paying([day / 365 for day, _ in dividends], [1.0] * 4)
    exact = [dividend_price(100.0, k, 365, 0.04, 0.01, 0.25, False, dividends, False, 900) for k in (80, 100)]
    puts = Vanillas.of(1.0, np.array([80.0, 100.0]), False)
    assert prices(market, puts, 0.25) == pytest.approx(exact, abs=3e-4)


def test_prices_and_greeks_match_the_grid_in_random_markets():
    random = np.random.default_rng(1)
    for count in (1, 2, 5, 12, 250):
        years, vol, paid = random.uniform((0.1, 0.1, 1.0), (3.0, 0.4, 12.0))
        market = paying(np.sort(random.uniform(0, years, count)), paid * random.dirichlet(np.ones(count)))
        strikes = market.forward(years) * np.exp(vol * years**0.5 * np.linspace(-3, 3, 16))
        options, vols = Vanillas.of(years, strikes, np.arange(16) % 2 == 0), np.full(16, vol)
        ours = cash_dividends.european_values(market, options, vols, EVERYTHING).table
        grid = grid_values(market, options, np.full(16, AT_EXPIRY), vols, EVERYTHING, "high").table
        assert np.abs(ours[0] - grid[0]).max() < 3e-4
        assert np.all(np.abs(ours - grid).max(axis=1) <= 3e-4 * np.abs(grid).max(axis=1))


def test_the_formula_fades_into_the_grid_with_no_step():
    market, vols = paying([1.0], [15.0]), np.linspace(0.35, 0.65, 301)
    options = Vanillas.of(2.0, np.full(vols.size, 70.0), False)
    shares = cash_dividends.shares(market, options, vols, "standard")
    assert (shares[0], shares[-1]) == (1.0, 0.0)
    assert np.abs(np.diff(prices(market, options, vols), 3)).max() < 5e-6


@pytest.mark.parametrize("vol", [1e-8, 1e-3])
def test_with_next_to_no_vol_an_option_is_worth_its_forwards_payoff(vol):
    market, options = (
        paying([0.1, 0.9], [2.0, 3.0]),
        Vanillas.of(1.0, np.array([[1.0], [90], [110], [1e4]]), np.array([True, False])),
    )
    values = black_scholes_values(market, options, np.full(8, vol), EVERYTHING)
    assert values.price == pytest.approx(np.exp(-0.04) * options.intrinsic(market.forward(1.0)), abs=1e-9)
    assert np.isfinite(values.table).all()


def test_quick_vols_are_close_to_the_exact_ones_in_and_out_of_the_money():
    market = paying([0.1, 0.35, 0.6], [1.0] * 3)
    options = Vanillas.of(
        np.array([0.2, 0.7])[:, None, None], np.arange(85.0, 120, 5)[:, None], np.array([True, False]), True
    )
    quoted = prices(market, options, 0.3)
    assert np.abs(implied_vols(market, options.as_european(), quoted) - 0.3).max() > 0.03
    assert quick_vols(market, options, quoted) == pytest.approx(np.full(len(options), 0.3), abs=2e-3)
