"""The default model, on chains whose truth is known."""

import numpy as np
import pytest

from tests.support.api import after, codes, refused, simulated_chain, vanilla
from tests.support.closed_forms import absolute_diffusion_call

LADDER = [vanilla("put", strike, years) for strike in (80, 90, 100, 110) for years in (0.25, 0.5, 1.0)]


def vols(api, surface):
    return np.array([result["implied_vol"] for result in api.prices(surface, LADDER)])


@pytest.mark.parametrize("decimals", [12, 4, 2])
def test_the_22_calls_of_the_absolute_diffusion_give_its_delta_and_not_the_implied_one(api, decimals):
    quotes = [
        {
            "expiry": after(years),
            "strike": strike,
            "right": "call",
            "price": round(float(absolute_diffusion_call(100, strike, years)), decimals),
        }
        for years in (0.5, 1.0)
        for strike in range(90, 111, 2)
    ]
    result = api.price(
        api.fit(api.snapshot(quotes, market={"spot": 100, "rate": 0.06})), vanilla("call", 100)
    )
    assert result["price"] == pytest.approx(18.576, abs=0.01)
    assert result["delta"] == pytest.approx(0.5596, abs=0.003)
    assert result["implied_delta"] == pytest.approx(0.637, abs=0.0005)
    assert result["gamma"] == pytest.approx(0.010159, rel=0.03)


def test_stale_quotes_do_not_bend_the_surface(api):
    chain = simulated_chain(strike_step=1.0)
    clean = vols(api, api.fit(api.snapshot(**chain)))
    for index, quote in enumerate(chain["quotes"][3::13]):
        factor = (0.6, 1.5, 3.0)[index % 3]
        quote.update(bid=quote["bid"] * factor, ask=quote["ask"] * factor)
    assert vols(api, api.fit(api.snapshot(**chain))) == pytest.approx(clean, abs=7e-4)


def test_an_expiry_quoted_only_in_a_far_wing_does_not_spoil_the_later_ones(api):
    chain = simulated_chain(days=(91, 100, 120, 365))
    chain["quotes"] = [
        q
        for q in chain["quotes"]
        if q["expiry"] != after(days=91) or (q["right"] == "put" and q["strike"] <= 72.5)
    ]
    assert api.fit(api.snapshot(**chain))["fit"]["inside_spread"] == 1.0


def test_a_zero_bid_keeps_the_wing_under_its_ask(api):
    puts = [(100, 5.5, 5.6), (95, 3.9, 4.0), (90, 2.9, 3.0), (85, 2.2, 2.3)]
    quotes = [
        {"expiry": after(0.5), "strike": k, "right": "put", "bid": bid, "ask": ask} for k, bid, ask in puts
    ]
    ceiling = {"expiry": after(0.5), "strike": 50, "right": "put", "bid": 0, "ask": 0.15}
    free, bounded = (
        api.fit(api.snapshot(chain, market={"spot": 100, "rate": 0}))
        for chain in (quotes, [*quotes, ceiling])
    )
    assert (
        api.price(bounded, vanilla("put", 50, 0.5))["price"]
        <= 0.15
        < api.price(free, vanilla("put", 50, 0.5))["price"]
    )
    assert bounded["fit"]["inside_spread"] == 1.0


@pytest.mark.parametrize("strike", [100, 70, 140])
def test_one_strike_gives_a_flat_smile_and_a_warning(api, strike):
    quote = {"expiry": after(1), "strike": strike, "right": "call", "implied_vol": 0.3}
    surface = api.fit(api.snapshot([quote], market={"spot": 100, "rate": 0.02}))
    assert codes(surface) == ["few_strikes"]
    assert vols(api, surface) == pytest.approx(0.3, abs=1e-4)


def test_quotes_with_no_time_value_cannot_be_fitted(api):
    snapshot = api.snapshot(
        [{"expiry": after(1), "strike": 50, "right": "call", "price": 50}], market={"spot": 100, "rate": 0}
    )
    assert "intrinsic" in refused(api.post("/v1/surfaces", json={"snapshot_id": snapshot["id"]}))["detail"]


def test_more_smoothing_gives_a_smoother_surface(api):
    snapshot = api.snapshot()
    slices = (
        api.fit(snapshot, {"kind": "local_vol", "smoothing": weight})["parameters"]["slices"]
        for weight in (1, 1e4)
    )
    usual, smooth = (
        sum(np.square(np.diff(np.log(part["vols"]), 2)).sum() for part in parts) for parts in slices
    )
    assert smooth < 0.5 * usual


def test_an_american_chain_gives_the_surface_of_its_european_twin(api):
    european, american = (
        api.fit(api.snapshot(**simulated_chain(american=american))) for american in (False, True)
    )
    assert american["fit"]["inside_spread"] == 1.0
    # The simulated premiums are those of a flat vol, which a skew lowers a little.
    assert vols(api, american) == pytest.approx(vols(api, european), abs=0.003)


def test_starting_from_an_earlier_surface_takes_fewer_steps_to_the_same_fit(api):
    snapshot = api.snapshot()
    cold = api.fit(snapshot)
    warm = api.fit(snapshot, start_from=cold["id"])
    assert warm["fit"]["iterations"] <= cold["fit"]["iterations"] / 2
    assert vols(api, warm) == pytest.approx(vols(api, cold), abs=1e-4)
    body = {"snapshot_id": snapshot["id"], "model": {"kind": "cev"}, "start_from": cold["id"]}
    assert refused(api.post("/v1/surfaces", json=body))["errors"][0]["pointer"] == "/start_from"


def test_americans_whose_dividends_are_denied_warn_that_early_exercise_is_off(api):
    market = {"spot": 100, "rate": 0.05}
    paying = market | {"dividends": [{"ex_date": after(days=days), "amount": 1} for days in (30, 121, 212)]}
    options = [
        vanilla(right, strike, days / 365, "american")
        for days in (43, 134, 225)
        for strike in range(80, 121, 4)
        for right in ("call", "put")
    ]
    results = api.prices(api.given({"kind": "constant", "sigma": 0.25}, **paying), options, greeks=[])
    quotes = [
        {
            **{k: v for k, v in option.items() if k != "kind"},
            "bid": max(result["price"] - 0.03, 0),
            "ask": result["price"] + 0.03,
        }
        for option, result in zip(options, results, strict=True)
    ]
    assert "early_exercise_misfit" in codes(api.fit(api.snapshot(quotes, market=market | {"dividends": []})))
    assert codes(api.fit(api.snapshot(quotes, market=market))) == []
    assert codes(api.fit(api.snapshot(quotes, market=paying))) == []
