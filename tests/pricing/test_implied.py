import numpy as np
import pytest

from smilecraft.engines.black_scholes import black_scholes_values
from smilecraft.engines.implied_vols import implied_vols, price_bounds
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.market.columns import Vanillas
from smilecraft.market.curves import Curve
from smilecraft.market.market import Market
from tests.support.api import AS_OF, after, succeeded, vanilla
from tests.support.closed_forms import black_scholes


def imply(api, market, *quotes):
    return succeeded(
        api.post("/v1/implied-vols", json={"as_of": after(), "market": market, "quotes": quotes})
    )["results"]


def call(strike, years, **fields):
    return {"expiry": after(years), "strike": strike, "right": "call", **fields}


def test_a_tiny_price_still_gives_its_vol(api):
    price = float(black_scholes(100, 130, 0.1, 0.05, 0, 0.2))
    assert price == pytest.approx(3.8e-5, rel=0.02)
    assert imply(api, {"spot": 100, "rate": 0.05}, call(130, 0.1, price=price))[0][
        "implied_vol"
    ] == pytest.approx(0.2, abs=1e-12)


def test_a_price_below_the_lower_bound_is_told_the_bound(api):
    (result,) = imply(api, {"spot": 4127.83, "rate": 0.01}, call(2600, 133 / 252, price=1529.75))
    assert (result["implied_vol"], result["error"]["code"]) == (None, "below_intrinsic")
    assert "1541.52" in result["error"]["message"]


@pytest.mark.parametrize("exercise", ["american", "european"])
def test_a_large_dividend_is_treated_as_in_pricing(api, exercise):
    market = {"spot": 100, "rate": 0, "dividends": [{"ex_date": after(0.5), "amount": 20}]}
    price = api.price(
        api.given({"kind": "constant", "sigma": 0.2}, **market), vanilla("call", 100, 1, exercise)
    )["price"]
    assert imply(api, market, call(100, 1, price=price, exercise=exercise))[0][
        "implied_vol"
    ] == pytest.approx(0.2, abs=1e-5)


def test_each_form_of_quote_and_each_fault_has_its_own_row(api):
    bid, ask = (float(black_scholes(100, 100, 1, 0, 0, sigma)) for sigma in (0.2, 0.3))
    quotes = [call(100, 1, bid=bid, ask=ask), call(100, 1, implied_vol=0.2)]
    faults = [
        call(100, -1, price=1),
        call(100, 1, bid=9, ask=8),
        call(100, 1, price=101),
        call(150, 1, price=0),
    ]
    quoted, by_vol, *failed = imply(api, {"spot": 100, "rate": 0}, *quotes, *faults)
    assert (quoted["bid_vol"], quoted["ask_vol"], by_vol["price"]) == pytest.approx(
        (0.2, 0.3, bid), abs=1e-12
    )
    assert [row["error"]["code"] for row in failed] == [
        "expired",
        "crossed",
        "above_maximum",
        "no_time_value",
    ]


@pytest.mark.parametrize("dividends", [0, 3])
def test_an_americans_vol_gives_its_price_back_also_where_two_grids_meet(dividends):
    ex_dates = 0.1 + 0.25 * np.arange(dividends)
    market = Market(AS_OF, 100.0, Curve.flat(0.05), Curve.flat(0.0), ex_dates, np.full(dividends, 0.8))
    random = np.random.default_rng(1)
    years, vols = (
        random.choice([0.02, 0.5, 2.0], 600),
        0.25 * np.exp(random.normal(0, np.tile([0.002, 0.4], 300))),
    )
    strikes = 100 * np.exp(random.normal(0, 1, 600) * vols * np.sqrt(years))
    options = Vanillas.of(years, strikes, random.random(600) < 0.3, True)
    prices = black_scholes_values(market, options, vols, PRICE_ONLY).price
    found = implied_vols(market, options, prices)
    has_time_value = prices > price_bounds(market, options)[0] + 1e-6
    assert np.isfinite(found[has_time_value]).all()
    misses = np.abs(black_scholes_values(market, options, found, PRICE_ONLY).price - prices)[has_time_value]
    assert misses.max() < 1e-3 and np.median(misses) < 1e-6
