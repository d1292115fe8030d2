import math

import numpy as np
import pytest
from scipy.stats import norm

from smilecraft.backtests.simulation import SimulationRequest, SimulationStudy
from smilecraft.backtests.simulation.models import Models
from smilecraft.backtests.simulation.paths import Paths
from smilecraft.backtests.study import History
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.market.columns import Vanillas
from tests.backtests.test_simulation_tables import BATES, SPECS
from tests.support.api import refused
from tests.support.coleman import COLEMAN, TABLE_1, allowance

CONSTANT = {"kind": "constant", "sigma": 0.2}
GAMMA = {"name": "gamma", "model": CONSTANT, "neutralize": ["delta", "gamma"]}
BLACK_SCHOLES = {
    "kind": "simulation",
    "market": {"spot": 100, "rate": 0.05},
    "process": CONSTANT,
    "option": {"right": "call", "strike": 100, "years": 0.5},
    "strategies": [{"name": "delta", "model": CONSTANT}],
    "rebalances": [20],
    "paths": 2000,
}


def simulate(base=BLACK_SCHOLES, **changes):
    return SimulationStudy(SimulationRequest(**base | changes), History([], None)).run()


def test_colemans_table_1_is_reproduced():
    result = simulate(COLEMAN, paths=4000)
    assert result.option_price == pytest.approx(18.58, abs=0.005)
    assert len(result.rows) == 24 and result.warnings == []
    for row in result.rows:
        expected = TABLE_1[row.strategy][COLEMAN["rebalances"].index(row.rebalances)]
        assert row.relative_mean_abs == pytest.approx(expected, abs=allowance(expected)), row
    assert [fit.strategies for fit in result.fits] == [["spline", "spline gamma"]]


def test_a_sample_path_is_a_self_financed_book():
    """The book of the paper's section 4, with a dividend yield, kept by hand from closed forms."""
    rate, paid, hedge = 0.05, 0.03, {"right": "put", "strike": 95, "years": 0.7}
    result = simulate(
        market={"spot": 100, "rate": rate, "dividend_yield": paid}, hedge_option=hedge, strategies=[GAMMA]
    )

    def closed_form(spot, strike, life, sign):
        total_vol = 0.2 * math.sqrt(max(life, 1e-30))
        d1 = (math.log(spot / strike) + (rate - paid) * life) / total_vol + total_vol / 2
        delta = sign * math.exp(-paid * life) * norm.cdf(sign * d1)
        price = spot * delta - sign * strike * math.exp(-rate * life) * norm.cdf(sign * (d1 - total_vol))
        return price, delta, math.exp(-paid * life) * norm.pdf(d1) / (spot * total_vol)

    for sample in result.sample_paths:
        shares, puts, cash = 0.0, 0.0, closed_form(100, 100, 0.5, 1)[0]
        for years, spot, error in zip(sample.years, sample.spots, sample.errors, strict=True):
            call, put = closed_form(spot, 100, 0.5 - years, 1), closed_form(spot, 95, 0.7 - years, -1)
            wealth = shares * spot + puts * put[0] + cash
            assert error == pytest.approx(wealth - call[0], abs=1e-3)
            puts = call[2] / put[2]
            shares = call[1] - puts * put[1]
            cash = (wealth - shares * spot - puts * put[0]) * math.exp(rate * 0.025)
            shares *= math.exp(paid * 0.025)


def test_a_delta_hedges_error_follows_kamal_and_dermans_rule():
    """Its deviation is √(π/4)·vega·σ/√n, and a future's book pays no carry."""
    result = simulate(market={"spot": 100, "rate": 0.2, "kind": "future"}, rebalances=[50, 200], paths=6000)
    vega = math.exp(-0.1) * 100 * norm.pdf(0.1 * math.sqrt(0.5)) * math.sqrt(0.5)
    for row in result.rows:
        expected = math.exp(0.1) * math.sqrt(math.pi / 4 / row.rebalances) * vega * 0.2
        assert row.std == pytest.approx(expected, rel=0.05)
        assert abs(row.mean) < 3 * row.std / math.sqrt(row.count)


@pytest.mark.parametrize(
    "process",
    [
        {"kind": "cev", "sigma": 0.8, "beta": 0},
        {"kind": "cev", "sigma": 0.25, "beta": -4},
        SPECS["table"],
        BATES | {"jump_rate_per_variance": 10},
    ],
    ids=lambda process: process["kind"],
)
def test_risk_neutral_paths_give_the_processes_own_prices(process):
    request = SimulationRequest(**BLACK_SCHOLES | {"process": process})
    models = Models(request)
    *_, last = Paths(models.process, 0.05, models.vol).moments(
        np.array([0, 0.75]), 12_000, np.random.default_rng(1)
    )
    options = Vanillas.of(0.75, np.array([20.0, 75, 100, 115]), np.array([True, False, False, True]))
    payoffs = options.intrinsic(last.spots[:, None]) * math.exp(-0.05 * 0.75)
    misses = payoffs.mean(axis=0) - models.process.vanillas(models.market, options, PRICE_ONLY).price
    assert np.all(np.abs(misses) < 3 * payoffs.std(axis=0) / math.sqrt(12_000))


def test_absorption_has_the_chance_that_a_brownian_motion_has():
    result = simulate(market={"spot": 100}, process={"kind": "cev", "sigma": 1.5, "beta": 0}, paths=8000)
    assert result.absorbed_paths / 8000 == pytest.approx(2 * norm.cdf(-1 / (1.5 * math.sqrt(0.5))), abs=0.016)


def test_under_bates_books_are_fair_and_a_second_option_helps():
    result = simulate(
        process=BATES,
        hedge_option={"right": "call", "strike": 100, "years": 0.6},
        strategies=[{"name": "delta", "model": BATES}, GAMMA | {"model": {"kind": "implied"}}],
        paths=4000,
    )
    for row in result.horizons:
        assert abs(row.mean) < 3.5 * row.std / math.sqrt(row.count)
    assert result.rows[1].rms < 0.6 * result.rows[0].rms


def test_the_statistics_are_those_of_the_paths():
    result = simulate(paths=10, sample_paths=10, rebalances=[30])
    errors = np.array([sample.errors for sample in result.sample_paths])
    assert len(result.horizons) == 24
    for row in result.horizons:
        column = errors[:, result.sample_paths[0].years.index(pytest.approx(row.years))]
        relative = np.abs(column) / result.option_price
        assert (row.mean, row.std, row.rms**2) == pytest.approx(
            (column.mean(), column.std(ddof=1), np.mean(column**2))
        )
        assert (row.relative_mean_abs, row.standard_error) == pytest.approx(
            (relative.mean(), relative.std(ddof=1) / 10**0.5)
        )
    assert (result.rows[0].min, result.rows[0].max) == (errors[:, -1].min(), errors[:, -1].max())


def test_the_distribution_of_a_hedge_that_is_never_traded_is_known():
    call = {"right": "call", "strike": 100, "years": 0.5}
    # At this vol the strategy's delta is 1, so the book closes at the put's price less its payoff.
    result = simulate(
        option=call,
        strategies=[{"name": "a", "model": CONSTANT | {"sigma": 0.001}}],
        rebalances=[1],
        paths=8000,
    )
    premium = (result.option_price - 100) * math.exp(0.025) + 100

    def share_below(error):
        return norm.cdf((math.log((100 + error - premium) / 100) - 0.015) / (0.2 * math.sqrt(0.5)))

    for quantile in result.quantiles[:5]:
        assert share_below(quantile.error) == pytest.approx(quantile.probability, abs=0.015)
    assert result.quantiles[-1].error == pytest.approx(premium, rel=0.01)
    for bar in result.histogram[:-1]:
        assert bar.share == pytest.approx(share_below(bar.high) - share_below(bar.low), abs=0.006)
    assert sum(bar.share for bar in result.histogram) == pytest.approx(0.99)


def test_rows_depend_on_the_seed_and_not_on_the_other_strategies():
    hedge = {"right": "put", "strike": 95, "years": 0.7}
    alone = simulate().rows[0]
    assert simulate(hedge_option=hedge, strategies=[GAMMA, *BLACK_SCHOLES["strategies"]]).rows[1] == alone
    assert simulate(seed=1).rows[0] != alone


def test_errors_scale_with_the_spot():
    small = simulate(
        market={"spot": 1e-4, "rate": 0.05}, option={"right": "call", "strike": 1e-4, "years": 0.5}
    )
    assert small.rows[0].relative_mean_abs == pytest.approx(simulate().rows[0].relative_mean_abs, rel=1e-6)


def test_a_hedge_option_with_no_gamma_is_not_traded_and_one_with_little_is_warned_of():
    strategies = [GAMMA, *BLACK_SCHOLES["strategies"]]
    gamma, delta = simulate(
        hedge_option={"right": "put", "strike": 1, "years": 0.6}, strategies=strategies
    ).rows
    assert gamma.rms == delta.rms
    result = simulate(hedge_option={"right": "put", "strike": 80, "years": 0.5}, strategies=strategies)
    assert [warning.code for warning in result.warnings] == ["large_hedge_position"]


def test_a_process_that_runs_away_is_warned_of():
    result = simulate(drift=1, option={"right": "call", "strike": 100, "years": 20}, paths=10)
    assert [warning.code for warning in result.warnings] == ["paths_capped"]


def test_a_field_that_plays_no_part_is_named():
    strategy = {"name": "a", "model": {"kind": "spline"}, "delta_method": {"kind": "implied"}}
    result = simulate(COLEMAN, strategies=[strategy], rebalances=[2], paths=2)
    assert [warning.message.split(" played")[0] for warning in result.warnings] == [
        "hedge_option",
        "calibration_quotes",
        "The model of 'a'",
    ]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"process": {"kind": "cev", "beta": 0}}, "all its parameters"),
        ({"process": {"kind": "implied"}}, "how the spot moves"),
        ({"strategies": [{"name": "a"}]}, "Give calibration_quotes"),
        ({"strategies": [{"name": "a", "delta_method": {"kind": "hull_white"}}]}, "does not learn"),
        ({"strategies": [GAMMA]}, "give a hedge_option"),
        ({"strategies": BLACK_SCHOLES["strategies"] * 2}, "its own name"),
        ({"hedge_option": {"right": "put", "strike": 95, "years": 0.4}}, "expires before"),
        ({"option": {"right": "call", "strike": 900, "years": 0.5}}, "nothing to hedge"),
        ({"rebalances": [5, 5]}, "twice"),
        ({"market": {"spot": 1, "kind": "future", "dividend_yield": 0.01}}, "no carry"),
    ],
)
def test_what_cannot_run_is_refused_with_its_cure(api, changes, said):
    assert said in refused(api.post("/v1/backtests", json=BLACK_SCHOLES | changes))["detail"]
