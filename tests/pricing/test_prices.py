import json

import numpy as np
import pytest

from smilecraft.valuation.prices import PriceRequest, is_look_up, price
from tests.support.api import after, refused, vanilla
from tests.support.closed_forms import absolute_diffusion_call

ABSOLUTE = {"kind": "cev", "sigma": 0.4, "beta": 0}
NUMBERS = ("price", "delta", "gamma", "theta", "vega", "rho", "implied_vol", "implied_delta")


@pytest.fixture
def surface(api):
    return api.given(ABSOLUTE, rate=0.06)


@pytest.mark.parametrize(("accuracy", "tolerance"), [("fast", 1e-2), ("standard", 1e-3), ("high", 1e-4)])
@pytest.mark.parametrize(("spot", "elapsed"), [(100, 0.0), (70, 0.0), (125, 0.6)])
def test_a_later_market_keeps_the_local_vol_in_absolute_spot(
    api, surface, spot, elapsed, accuracy, tolerance
):
    strikes = np.arange(40, 200, 20)
    calls = [vanilla("call", int(strike), 2.0) for strike in strikes]
    results = api.prices(surface, calls, spot=spot, valuation_time=after(elapsed), accuracy=accuracy)
    assert [result["price"] for result in results] == pytest.approx(
        absolute_diffusion_call(spot, strikes, 2 - elapsed), abs=tolerance
    )


def test_theta_and_rho_hold_the_model_fixed(api, surface):
    result = api.price(surface, vanilla("call", 110))
    by_tenor = (absolute_diffusion_call(100, 110, 1.0001) - absolute_diffusion_call(100, 110, 0.9999)) / 2e-4
    by_rate = (
        absolute_diffusion_call(100, 110, 1, 0.0601) - absolute_diffusion_call(100, 110, 1, 0.0599)
    ) / 2e-4
    assert (result["theta"], result["rho"]) == pytest.approx((-by_tenor, by_rate), rel=1e-4)


@pytest.mark.parametrize("model", [ABSOLUTE, {"kind": "constant", "sigma": 0.3}])
@pytest.mark.parametrize("exercise", ["european", "american"])
def test_a_rate_move_leaves_a_futures_price_where_it_is(api, model, exercise):
    low, middle, high = (
        api.price(api.given(model, kind="future", rate=rate), vanilla("call", 90, 1, exercise))
        for rate in (0.048, 0.05, 0.052)
    )
    assert middle["rho"] < 0
    assert middle["rho"] == pytest.approx((high["price"] - low["price"]) / 0.004, rel=3e-3)


def test_only_the_greeks_that_are_asked_for_come_back(api, surface):
    result = api.price(surface, vanilla("put", 100, exercise="american"), greeks=["gamma"], implied=False)
    assert [name for name in NUMBERS if result[name] is not None] == ["price", "gamma"]


def test_a_batch_succeeds_in_part_and_in_order(api, surface):
    book = [
        vanilla("call", 100, 0.2),
        vanilla("call", 100),
        vanilla("put", 120, 0.5),
        vanilla("put", 100, 150),
    ]
    expired, live, expiring, distant = api.prices(surface, book, valuation_time=after(0.5))
    assert (expired["error"]["code"], distant["error"]["code"], live["error"]) == (
        "expired",
        "expiry_too_far",
        None,
    )
    assert [expired[name] for name in NUMBERS] == [None] * 8
    assert (expiring["price"], expiring["delta"], expiring["gamma"]) == (20, -1, 0)


def test_a_date_expires_at_the_open_for_a_morning_settled_root(api, surface):
    contract = {"kind": "vanilla", "right": "call", "strike": 100}
    instruments = [
        {"expiry": "2025-01-03", "root": "SPX"},
        {"expiry": "2025-01-03T14:30:00Z"},
        {"expiry": "2025-01-03"},
    ]
    morning, instant, close = (
        result["price"] for result in api.prices(surface, [contract | each for each in instruments])
    )
    assert morning == instant < close


def test_an_american_that_is_exercised_now_is_its_payoff(api):
    result = api.price(
        api.given({"kind": "constant", "sigma": 0.2}, rate=0.08), vanilla("put", 160, exercise="american")
    )
    assert [result[name] for name in NUMBERS[:6]] == [60, -1, 0, 0, 0, 0]


@pytest.mark.parametrize("strike", [1e-6, 1.0, 1e4, 1e12])
@pytest.mark.parametrize("exercise", ["european", "american"])
def test_strikes_far_off_the_grid_stay_within_their_bounds(api, surface, strike, exercise):
    call, put = (
        result["price"]
        for result in api.prices(surface, [vanilla(right, strike, 1, exercise) for right in ("call", "put")])
    )
    assert max(100 - strike, 0) <= call <= 100
    assert max(strike * np.exp(-0.06) - 100, 0) * (1 - 1e-12) <= put <= strike


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"valuation_time": after(-0.1)}, "/valuation_time"),
        ({"greeks": ["vomma"]}, "/greeks/0"),
        ({"instruments": []}, "/instruments"),
        ({"instruments": [vanilla("call", -5)]}, "/instruments/0/strike"),
        ({"spot": 0}, "/spot"),
    ],
)
def test_a_bad_request_points_at_its_field(api, surface, fields, pointer):
    response = api.post(
        f"/v1/surfaces/{surface['id']}/prices", json={"instruments": [vanilla("call", 100)]} | fields
    )
    assert refused(response)["errors"][0]["pointer"] == pointer


def test_only_a_european_that_is_solved_already_counts_as_a_look_up(api):
    """A look-up is answered on the event loop, where a solve would hold up every other request."""
    model = api.app.state.service.surface(api.given({"kind": "cev", "sigma": 0.2, "beta": 0.5})["id"]).model

    def request(years, greeks=()):
        return PriceRequest(instruments=[vanilla("put", 95, years)], greeks=list(greeks))

    assert not is_look_up(model, request(1))
    price(model, request(1))
    asked = [request(1), request(0.5), request(5), request(1, ["rho"])]
    assert [is_look_up(model, each) for each in asked] == [True, True, False, False]
    price(model, request(1, ["rho"]))
    assert is_look_up(model, request(1, ["rho"]))


def test_a_look_up_is_answered_and_refused_as_any_other_request(api):
    path = f"/v1/surfaces/{api.given({'kind': 'cev', 'sigma': 0.2, 'beta': 0.5})['id']}/prices"
    body = {"instruments": [vanilla("put", 95)]}
    first, look_up = (api.post(path, json=body) for _ in range(2))
    assert (look_up.status_code, look_up.content) == (200, first.content)
    assert api.post(path, json=body | {"spot": -1}).json()["errors"][0]["pointer"] == "/spot"
    assert api.post(path, content=json.dumps(body), headers={"Content-Type": "text/json"}).status_code == 415
