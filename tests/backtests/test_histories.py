from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from pydantic import ValidationError

from smilecraft.backtests.histories import DEMO_HISTORY, SimulatedHistoryRequest, simulate_days
from smilecraft.backtests.histories.path import Path, ShortRate
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.errors import InvalidInput
from smilecraft.market.columns import Vanillas
from tests.backtests.markets import ABSOLUTE, BLACK_SCHOLES, black_scholes, simulated

HESTON = {
    "kind": "bates",
    "variance": 0.04,
    "reversion": 2.0,
    "long_variance": 0.06,
    "vol_of_variance": 0.5,
    "correlation": -0.8,
}
JUMPS = HESTON | {
    "jump_rate": 1.0,
    "jump_rate_per_variance": 30.0,
    "jump_log_mean": -0.1,
    "jump_log_std": 0.05,
}


def request_of(**fields):
    return SimulatedHistoryRequest(underlying="X", **fields)


def final_states(request, years, count=3000):
    path, random = (
        Path(request.first_model(), request.risk_premia, request.short_rate),
        np.random.default_rng(1),
    )
    states = [list(path.states(np.linspace(0, years, 3), random))[-1] for _ in range(count)]
    return np.array([list(vars(state).values()) for state in states]).T


def within_noise(samples, expected):
    return abs(samples.mean() - expected) < 3.5 * samples.std() / samples.size**0.5


@pytest.mark.parametrize("fields", [{}, {"preset": "SVJ"}, {"process": ABSOLUTE}])
def test_any_split_and_any_length_give_the_same_days(fields):
    whole = list(simulate_days(request_of(days=16, **fields), 0, 16))
    longer = request_of(days=30, **fields)
    pieces = [*simulate_days(longer, 0, 5), *simulate_days(longer, 5, 16)]
    for one, other in zip(whole, pieces, strict=True):
        assert one.summary == other.summary
        np.testing.assert_array_equal(one.mids, other.mids)
    assert next(simulate_days(request_of(seed=1, **fields), 3, 4)).market.spot != whole[3].market.spot


def test_a_black_scholes_history_holds_closed_form_prices_on_trading_days():
    days = simulated(16)
    assert [day.market.as_of.day for day in days[7:11]] == [11, 12, 16, 17]
    for day in days:
        options = day.options
        expected = black_scholes(day.market.spot, options.strike, options.years, options.is_call)[0]
        np.testing.assert_allclose(day.mids, expected, atol=1e-10)


@pytest.mark.parametrize("process", [JUMPS, ABSOLUTE])
def test_without_premia_the_paths_price_options_as_the_model_does(process):
    request = request_of(process=process, market={"rate": 0.1, "dividend_yield": 0.03})
    spots, model = final_states(request, 0.25)[0], request.first_model()
    options = Vanillas.of(0.25, np.array([1e-3, 85.0, 100.0, 112.0]), np.array([True, False, False, True]))
    prices = model.vanillas(model.market, options, PRICE_ONLY).price
    payoffs = np.exp(-0.1 * 0.25) * options.intrinsic(spots[:, None])
    assert all(map(within_noise, payoffs.T, prices))


def test_risk_premia_move_the_real_world_and_leave_prices_alone():
    premia = {"price": 10.0, "variance": 6.0}
    spots = final_states(request_of(process=BLACK_SCHOLES, risk_premia={"price": 10.0}), 0.25, 500)[0]
    assert within_noise(spots, 100 * np.exp((0.04 + 10 * 0.04) * 0.25))
    variances = final_states(request_of(process=HESTON, risk_premia=premia), 0.25, 1000)[1]
    assert within_noise(variances, 0.015 + 0.025 * np.exp(-8 * 0.25))
    steady = JUMPS | {"vol_of_variance": 0.0, "jump_rate": 10.0, "jump_rate_per_variance": 0.0}
    spots = final_states(request_of(process=steady, risk_premia={"jump": 0.1}), 0.25, 500)[0]
    assert within_noise(spots, 100 * np.exp(0.25 * (0.04 + 10 * np.exp(0.05**2 / 2) * (1 - np.exp(-0.1)))))
    plain, rewarded = (simulated(2, HESTON, risk_premia=given)[0] for given in ({}, premia))
    np.testing.assert_array_equal(plain.mids, rewarded.mids)


def test_the_short_rate_reverts_and_discounts_as_cox_ingersoll_and_ross_say():
    short_rate = {"reversion": 1.5, "long_rate": 0.08, "vol": 0.2}
    years, peer = np.array([0.01, 1.0, 20.0]), ql.CoxIngersollRoss(0.04, 0.08, 1.5, 0.2)
    discounts = np.exp(-years * ShortRate(**short_rate).zero_rates(0.03, years))
    assert discounts == pytest.approx([peer.discountBond(0.0, life, 0.03) for life in years], rel=1e-12)
    rates = final_states(request_of(short_rate=short_rate), 0.5, 500)[2]
    assert within_noise(rates, 0.08 - 0.04 * np.exp(-0.75))


def test_the_spot_drops_by_a_dividend_on_its_ex_date():
    market = {"rate": 0.0, "dividends": [{"ex_date": "2024-01-04", "amount": 5}]}
    days = simulated(4, {"kind": "constant", "sigma": 1e-4}, market=market)
    assert [day.market.spot for day in days] == pytest.approx([100, 100, 95, 95], abs=0.01)
    assert [day.market.ex_dates.size for day in days] == [1, 1, 0, 0]


def test_an_exchange_keeps_every_strike_until_it_expires():
    days = simulated(25, {"kind": "constant", "sigma": 0.9})
    listed = [set(zip(day.quotes.expiry.tolist(), day.quotes.strike.tolist(), strict=True)) for day in days]
    for before, after, day in zip(listed, listed[1:], days[1:], strict=False):
        assert {expiry.date() for expiry, _ in before - after} <= {day.market.as_of.date()}
    assert all(len(day.summary.expiries) == 2 for day in days)


@pytest.mark.parametrize("preset", ["SV0", "SV", "SVJ0", "SVJ"])
def test_a_preset_rolls_25_calls_that_never_reach_their_last_week(preset):
    request = request_of(preset=preset, days=40)
    assert SimulatedHistoryRequest.model_validate_json(request.model_dump_json()) == request
    assert (request.risk_premia.jump > 0) == ("J" in preset)
    assert (request.risk_premia.variance > 0) == ("0" not in preset)
    days = list(simulate_days(request, 0, 40))
    for day in days:
        assert day.usable.sum() == day.quotes.is_call.sum() == 25
        assert day.options.years.min() > 7 / 365
    assert 25 < len({strike for day in days for strike in day.quotes.strike}) < 60
    assert days[0].market.rates.rate_after(0) != days[-1].market.rates.rate_after(0)


def test_a_field_that_is_given_wins_over_the_preset():
    request = request_of(preset="SV", short_rate=None, chain={"kind": "exchange"})
    assert (request.short_rate, request.chain.kind, request.market.rate) == (None, "exchange", 0.05)


def test_the_demo_ends_on_the_eve_of_the_demo_chain_and_near_its_spot():
    (last,) = simulate_days(DEMO_HISTORY, DEMO_HISTORY.days - 1, 10**6)
    assert last.market.as_of.date() == date(2024, 12, 31)
    assert last.market.spot == pytest.approx(100, abs=1)
    assert (last.half_spreads > 0).all() and not last.summary.warnings


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"process": {"kind": "cev"}}, "parameters left to fit"),
        (
            {"process": {"kind": "ad_hoc", "form": "1", "coefficients": {"a0": 0.2, "a1": 0, "a2": 0}}},
            "no dynamics",
        ),
        ({"process": ABSOLUTE, "risk_premia": {"variance": 1}}, "only bates"),
        ({"process": HESTON, "risk_premia": {"jump": 0.1}}, "no jumps"),
        ({"preset": "SV", "market": {"rate": -0.01}}, "square-root"),
        ({"preset": "other"}, "SVJ0"),
        ({"market": {"kind": "future", "dividend_yield": 0.01}}, "no carry"),
        ({"market": {"dividends": [{"ex_date": "2024-03-01", "amount": 200}]}}, "dividends are worth"),
    ],
)
def test_what_cannot_be_simulated_is_refused(fields, words):
    with pytest.raises(ValidationError, match=words):
        request_of(**fields)


def test_a_spot_that_is_absorbed_at_zero_says_when():
    request = request_of(process={"kind": "cev", "sigma": 9, "beta": 0}, days=250)
    with pytest.raises(InvalidInput, match="days or fewer"):
        list(simulate_days(request, 249, 250))
