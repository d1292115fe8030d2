import numpy as np
import pytest

from tests.models.chains import MARKET, STRIKES, YEARS, column, refusal
from tests.support.api import after, refused, succeeded, vanilla
from tests.support.closed_forms import black_scholes

KNOWN = {"theta1": 0.01, "theta2": 6.0, "gamma1": 0.18, "gamma2": 0.9}
HULL_WHITE = KNOWN | {"theta1": 0.0, "theta2": 0.0}


def scale_and_vol(strike, years, theta1, theta2, gamma1, gamma2, maturity_effect=False):
    """Equations 13 and 14."""
    distance = abs(np.log(100 * np.exp(0.025 * years) / strike)) / (years if maturity_effect else 1)
    return 1 / (1 - theta1 * np.exp(-theta2 * distance)), gamma1 * np.exp(gamma2 * distance)


def call(strike, years, spot=100.0, **parameters):
    scale, vol = scale_and_vol(strike, years, **parameters)
    return black_scholes(scale * spot, strike, years, 0.04, 0.015, vol)


@pytest.mark.parametrize("maturity_effect", [False, True])
def test_a_call_is_black_scholes_at_the_implied_spot_and_vol(api, maturity_effect):
    parameters = KNOWN | {"maturity_effect": maturity_effect}
    results = api.prices(
        api.given({"kind": "implied_asset", **parameters}, **MARKET),
        [vanilla("call", k, 0.5) for k in STRIKES],
    )
    assert column(results) == pytest.approx(
        [call(strike, 0.5, **parameters) for strike in STRIKES], abs=1e-10
    )


@pytest.mark.parametrize(
    ("fields", "truth"),
    [
        ({}, KNOWN),
        ({"maturity_effect": True}, KNOWN),
        ({"scale_spot": False}, HULL_WHITE),
        ({"theta2": 6.0}, KNOWN),
    ],
)
def test_it_recovers_its_parameters(api, fields, truth):
    effect = fields.get("maturity_effect", False)
    quotes = [
        {
            "expiry": after(t),
            "strike": k,
            "right": "call",
            "price": call(k, t, maturity_effect=effect, **truth),
        }
        for t in YEARS
        for k in STRIKES
    ]
    surface = api.fit(api.snapshot(quotes, market=MARKET), {"kind": "implied_asset", **fields})
    assert surface["parameters"] == pytest.approx(truth, rel=1e-4)


def test_scaling_the_spot_fits_a_skew_that_the_hull_white_case_cannot(api):
    snapshot = api.snapshot()
    scaled, plain = (
        api.fit(snapshot, {"kind": "implied_asset", "scale_spot": each}) for each in (True, False)
    )
    assert scaled["fit"]["rmse"] < 0.8 * plain["fit"]["rmse"]
    assert min(scaled["parameters"].values()) >= 0 and scaled["parameters"]["theta1"] < 1


@pytest.mark.parametrize("right", ["call", "put"])
def test_the_model_hedge_is_the_papers_delta_times_f(api, right):
    surface, option = api.given({"kind": "implied_asset", **KNOWN}, **MARKET), vanilla(right, 96, 0.5)
    body = {
        "positions": [{"instrument": option, "quantity": -1, "multiplier": 1}],
        "delta_method": {"kind": "model"},
    }
    held = succeeded(api.post(f"/v1/surfaces/{surface['id']}/hedges", json=body))["underlying_quantity"]
    expected = (call(96, 0.5, 100.001, **KNOWN) - call(96, 0.5, 99.999, **KNOWN)) / 0.002
    assert held == pytest.approx(expected - (right == "put") * np.exp(-0.015 * 0.5), abs=1e-7)
    assert abs(held - api.price(surface, option)["delta"]) > 0.002


def test_the_scan_shows_its_arbitrage(api):
    surface = api.fit(api.snapshot(), {"kind": "implied_asset", **KNOWN})
    assert api.read(f"/v1/surfaces/{surface['id']}/arbitrage")["model"]["findings"]


def test_thetas_without_a_scaled_spot_are_refused(api):
    assert "scale_spot" in refusal(api, {"kind": "implied_asset", "scale_spot": False, **KNOWN})


@pytest.fixture
def pairs(api):
    def post(*quotes):
        rows = [
            {"expiry": after(0.5), "strike": k, "right": right, "price": price} for right, k, price in quotes
        ]
        return api.post("/v1/implied-pairs", json={"as_of": after(), "market": MARKET, "quotes": rows})

    return post


@pytest.mark.parametrize(("spot", "vol"), [(103.0, 0.31), (80.0, 0.15), (140.0, 1.2)])
def test_a_pair_of_strikes_gives_back_its_spot_and_vol(pairs, spot, vol):
    quotes = [
        (r, k, float(black_scholes(spot, k, 0.5, 0.04, 0.015, vol, r == "call")))
        for r in ("put", "call")
        for k in (104, 90, 105)
    ]
    results = succeeded(pairs(*quotes))["results"]
    assert [(row["right"], row["lower_strike"]) for row in results] == [
        ("call", 90),
        ("call", 104),
        ("put", 90),
        ("put", 104),
    ]
    assert column(results, "implied_spot") == pytest.approx(spot, rel=1e-7)
    assert column(results, "implied_vol") == pytest.approx(vol, rel=1e-6)


@pytest.mark.parametrize("prices", [(5.0, 6.0), (5.0, 5.0), (16.0, 5.0), (5.0, 0.0), (0.0, 0.0)])
def test_a_pair_that_holds_arbitrage_has_no_solution(pairs, prices):
    (row,) = succeeded(pairs(("call", 95, prices[0]), ("call", 105, prices[1])))["results"]
    assert (row["implied_spot"], row["implied_vol"], row["error"]["code"]) == (None, None, "no_solution")


def test_quotes_that_make_no_pair_are_refused(pairs):
    assert "second strike" in refused(pairs(("call", 95, 9.0), ("put", 105, 9.0)))["detail"]
    assert "same contract" in refused(pairs(("call", 95, 9.0), ("call", 95, 9.1)))["detail"]
