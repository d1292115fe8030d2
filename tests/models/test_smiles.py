"""The models that are Black-Scholes at some volatility: `constant`, `implied` and `ad_hoc`."""

import numpy as np
import pytest

from tests.models.chains import MARKET, column, refusal, snapshot_of
from tests.support.api import after, codes, simulated_chain, vanilla
from tests.support.closed_forms import black_scholes


def by_vol(vol_of, strikes=(85, 92, 100, 107, 115), years=(0.25, 0.5, 1.0), rights=("call", "put")):
    return [
        {"expiry": after(t), "strike": strike, "right": right, "implied_vol": vol_of(strike, t, right)}
        for t in years
        for strike in strikes
        for right in rights
    ]


def forward(years):
    return 100 * np.exp(0.025 * years)


def test_constant_recovers_its_vol(api):
    snapshot = snapshot_of(api, {"kind": "constant", "sigma": 0.27})
    assert api.fit(snapshot, {"kind": "constant"})["parameters"]["sigma"] == pytest.approx(0.27)


def test_constant_per_right_gives_each_right_its_vol(api):
    snapshot = api.snapshot(by_vol(lambda k, t, right: 0.2 if right == "call" else 0.24), market=MARKET)
    parameters = api.fit(snapshot, {"kind": "constant", "per_right": True})["parameters"]
    assert (parameters["call_sigma"], parameters["put_sigma"]) == pytest.approx((0.2, 0.24))


@pytest.mark.parametrize("american", [False, True])
@pytest.mark.parametrize("dividends", [None, [{"ex_date": after(days=50), "amount": 0.4}]])
def test_implied_returns_each_quotes_own_price(api, american, dividends):
    quotes = simulated_chain(days=(30, 182), strike_step=5, american=american)["quotes"]
    surface = api.fit(api.snapshot(quotes, market={"spot": 100, "dividends": dividends}), {"kind": "implied"})
    rows = [row for row in api.read(f"/v1/surfaces/{surface['id']}/residuals")["items"] if row["mid_vol"]]
    assert len(rows) > 30 and np.abs(column(rows, "error")).max() < (2e-4 if american or dividends else 1e-9)


def test_implied_keeps_calls_and_puts_apart_and_interpolates_total_variance(api):
    quotes = by_vol(
        lambda k, t, right: (0.2 if t < 0.5 else 0.3) + 0.05 * (right == "put"), years=(0.25, 1.0)
    )
    surface = api.fit(api.snapshot(quotes, market=MARKET), {"kind": "implied"})
    results = api.prices(
        surface, [vanilla("call", 96, years) for years in (0.1, 0.5, 2)] + [vanilla("put", 140, 1)]
    )
    between = np.sqrt((2 / 3 * 0.2**2 * 0.25 + 1 / 3 * 0.3**2) / 0.5)
    assert column(results, "implied_vol") == pytest.approx([0.2, between, 0.3, 0.35])
    assert column(results, "delta") == pytest.approx(column(results, "implied_delta"))


def test_implied_borrows_the_other_right_where_its_own_is_not_quoted(api):
    skew = by_vol(lambda k, t, right: 0.5 - 0.003 * k)
    out_of_the_money = [quote for quote in skew if (quote["right"] == "call") == (quote["strike"] > 100)]
    surface = api.fit(api.snapshot(out_of_the_money, market=MARKET), {"kind": "implied"})
    results = api.prices(surface, [vanilla("call", 85), vanilla("put", 115), vanilla("call", 96)])
    assert column(results, "implied_vol") == pytest.approx([0.245, 0.155, 0.212], abs=1e-4)


def test_implied_prices_a_quote_with_no_time_value_at_its_bound(api):
    quotes = [
        {"expiry": after(1), "strike": k, "right": "call", "price": p} for k, p in ((60, 40.0), (100, 15.0))
    ]
    surface = api.fit(api.snapshot(quotes, market={"spot": 100, "rate": 0}), {"kind": "implied"})
    assert "no_time_value" in codes(surface)
    assert api.price(surface, vanilla("call", 60))["price"] == pytest.approx(40, abs=1e-5)


def dumas(strike, years, right=None):
    return (90 - 1.1 * strike + 0.004 * strike**2 + 5 * years - 2 * years**2 + 0.03 * strike * years) / 100


def test_ad_hoc_recovers_dumass_coefficients_and_ages_with_the_option(api):
    surface = api.fit(api.snapshot(by_vol(dumas), market=MARKET), {"kind": "ad_hoc", "form": "3"})
    assert list(surface["parameters"]["paper_coefficients"].values()) == pytest.approx(
        [90, -1.1, 0.004, 5, -2, 0.03]
    )
    later = api.price(surface, vanilla("call", 104, 0.7), spot=90.0, valuation_time=after(0.1))
    assert later["price"] == pytest.approx(black_scholes(90, 104, 0.6, 0.04, 0.015, dumas(104, 0.6)))


@pytest.mark.parametrize("by_time", [0.0, 0.03])
def test_ad_hoc_on_moneyness_recovers_its_coefficients_and_moves_with_the_spot(api, by_time):
    def garcia(strike, years, right=None):
        x = np.log(forward(years) / strike)
        return 0.2 + 0.3 * x + 0.8 * x**2 + by_time * years

    model = {"kind": "ad_hoc", "form": "moneyness", "maturity_effect": by_time > 0}
    surface = api.fit(api.snapshot(by_vol(garcia), market=MARKET), model)
    assert list(surface["parameters"]["coefficients"].values()) == pytest.approx(
        [0.2, 0.3, 0.8, by_time or None, None, None]
    )
    assert api.price(surface, vanilla("put", 81, 0.5), spot=90.0)["implied_vol"] == pytest.approx(
        garcia(90, 0.5)
    )


def test_ad_hoc_drops_the_terms_that_one_expiry_cannot_settle(api):
    surface = api.fit(
        api.snapshot(by_vol(dumas, range(85, 116, 5), [0.5]), market=MARKET), {"kind": "ad_hoc", "form": "3"}
    )
    assert "terms_dropped" in codes(surface) and surface["fit"]["vol_rmse"] < 1e-9
    assert [surface["parameters"]["coefficients"][name] for name in ("a3", "a4", "a5")] == [0, 0, 0]


def test_ad_hoc_weighted_by_vega_fits_prices_better(api):
    snapshot = api.snapshot()
    equal, by_vega = (api.fit(snapshot, {"kind": "ad_hoc", "weights": w})["fit"] for w in ("equal", "vega"))
    assert by_vega["rmse"] < 0.7 * equal["rmse"] and equal["vol_rmse"] < by_vega["vol_rmse"]


def test_ad_hoc_can_be_given_and_is_floored(api):
    surface = api.given({"kind": "ad_hoc", "coefficients": {"a0": 0.2, "a1": -1, "a2": 0}})
    assert column(
        api.prices(surface, [vanilla("call", 110), vanilla("put", 130)]), "implied_vol"
    ) == pytest.approx([0.1, 0.01])


def test_the_maturity_effect_belongs_to_the_moneyness_form(api):
    assert "form moneyness" in refusal(api, {"kind": "ad_hoc", "maturity_effect": True})
