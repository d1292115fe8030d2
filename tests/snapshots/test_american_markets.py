"""The spot, rate, dividends and borrow that American quotes imply. QuantLib makes the simulated chains."""

import functools
import math
from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.quantlib_peers import dividend_price
from smilecraft.backtests.historical.underlying import carry_until
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.importers.options import ImportOptions
from smilecraft.importers.reading import read_chains
from smilecraft.models.catalog import DEFAULT_SPEC
from smilecraft.snapshots.filters import Filters
from smilecraft.surfaces.fitting import fit_model
from tests.support.api import AS_OF, after, codes, refused, succeeded, vanilla
from tests.support.needs import market_data
from tests.support.panels import SPY_2013, panel_days

RATE, DAYS = 0.04, (8, 22, 50, 78, 141, 260)
QUARTERLY = (40, 0.8), (131, 0.8), (222, 0.8)


@functools.cache
def chain(dividends=QUARTERLY, borrow=0.0, american=True, days=DAYS, rate=RATE):
    """On a spot of 100, with mids that lie anywhere in the middle half of their spreads."""
    random, quotes = np.random.default_rng(0), []
    for life in days:
        for strike in np.unique(
            np.round(100 * np.exp(0.3 * math.sqrt(life / 365) * np.linspace(-2.4, 2.4, 11)))
        ):
            for right in ("call", "put"):
                price = dividend_price(
                    100.0, strike, life, rate, borrow, 0.3, right == "call", dividends, american, 100
                )
                half = 0.01 + 0.004 * price
                mid = price + half * random.uniform(-0.5, 0.5)
                sides = {"bid": round(max(mid - half, 0.0), 2), "ask": round(mid + half, 2)}
                quotes.append(
                    vanilla(right, strike, life / 365, "american" if american else "european") | sides
                )
    return [{name: value for name, value in quote.items() if name != "kind"} for quote in quotes]


def day_of(text):
    return (datetime.fromisoformat(text) - AS_OF).total_seconds() / 86400


def amounts(snapshot):
    return [each["amount"] for each in snapshot["implied_dividends"]]


def test_dividends_borrow_and_a_stale_spot_are_all_recovered(api):
    snapshot = api.snapshot(chain(borrow=0.02), market={"spot": 100.7})
    assert amounts(snapshot) == pytest.approx([0.8] * 3, rel=0.1)
    for found, (day, amount) in zip(snapshot["implied_dividends"], QUARTERLY, strict=True):
        assert day_of(found["earliest"]) < day < day_of(found["latest"])
        assert abs(day_of(found["ex_date"]) - day) < 7 and found["ex_date_source"] == "implied"
        assert abs(found["amount"] - amount) < 3 * found["standard_error"] < 0.5
    last = snapshot["expiries"][-1]
    assert (last["borrow"], -math.log(last["discount"]) / last["years"]) == pytest.approx(
        (0.02, RATE), abs=0.004
    )
    assert snapshot["implied_spot"] == pytest.approx(100, abs=0.02)
    assert (snapshot["market"]["spot"], snapshot["spot_source"], codes(snapshot)) == (
        100.7,
        "given",
        ["stale_spot"],
    )
    assert (
        "spot of 100" in snapshot["warnings"][0]["message"]
        or "spot of 99.9" in snapshot["warnings"][0]["message"]
    )


@pytest.mark.parametrize("borrow", [0.0, 0.03, 0.3])
def test_a_borrow_is_not_taken_for_dividends(api, borrow):
    snapshot = api.snapshot(chain((), borrow))
    assert snapshot["implied_dividends"] == []
    assert snapshot["expiries"][3]["borrow"] == pytest.approx(borrow, abs=0.008)
    assert snapshot["market"]["spot"] == snapshot["implied_spot"] == pytest.approx(100, abs=0.03)


def test_the_fit_report_counts_all_two_sided_quotes_as_the_prices_route_values_them(api):
    quotes = [
        quote | {"bid": quote["ask"] + 1, "ask": quote["ask"] + 2} if index == 0 else quote
        for index, quote in enumerate(chain())
    ]
    surface = api.fit(api.snapshot(quotes))
    quotes = [quote for quote in quotes if quote["bid"] > 0]
    options = [
        vanilla(each["right"], each["strike"], exercise="american") | {"expiry": each["expiry"]}
        for each in quotes
    ]
    rows = api.prices(surface, options, greeks=[], implied=False)
    inside = [quote["bid"] <= row["price"] <= quote["ask"] for quote, row in zip(quotes, rows, strict=True)]
    assert 0.95 < surface["fit"]["all_inside_spread"] == np.mean(inside) < 1
    assert not inside[0] and surface["fit"]["quotes_used"] < 0.6 * len(quotes)


def test_a_spot_in_the_wrong_unit_is_kept_with_a_warning_and_bends_nothing(api):
    snapshot = api.snapshot(chain(), market={"spot": 1.0})
    assert (snapshot["implied_spot"], codes(snapshot)) == (pytest.approx(100, abs=0.03), ["stale_spot"])
    assert amounts(snapshot) == pytest.approx([0.8] * 3, rel=0.1)


def test_a_special_dividend_stands_beside_the_regular_ones(api):
    snapshot = api.snapshot(chain(((12, 5.0), *QUARTERLY)), market={"spot": 100})
    assert amounts(snapshot) == pytest.approx([5.0, 0.8, 0.8, 0.8], abs=0.1)


def test_a_rate_below_zero_is_found(api):
    snapshot = api.snapshot(chain(((131, 3.0),), days=(22, 78, 141, 365), rate=-0.015), market={"spot": 100})
    assert amounts(snapshot) == pytest.approx([3.0], rel=0.05)
    assert snapshot["expiries"][-1]["discount"] == pytest.approx(math.exp(0.015), abs=0.003)
    assert codes(snapshot) == ["rate_negative"]


@pytest.mark.parametrize("american", [True, False])
def test_given_ex_dates_are_held_and_their_amounts_implied(api, american):
    dates = [after(days=day) for day in (40, 131, 222, 313)]
    snapshot = api.snapshot(
        chain(american=american), market={"dividends": [{"ex_date": each} for each in dates]}
    )
    assert [(each["ex_date"], each["ex_date_source"]) for each in snapshot["implied_dividends"]] == [
        (each, "given") for each in dates[:3]
    ]
    assert amounts(snapshot) == pytest.approx([0.8] * 3, rel=0.08)
    assert codes(snapshot) == ["dividend_unsettled"]
    assert [each["amount"] for each in snapshot["market"]["dividends"]] == [*amounts(snapshot), 0.0]
    call = api.price(api.fit(snapshot), vanilla("call", 85, 50 / 365, "american"))["price"]
    assert call == pytest.approx(
        dividend_price(100.0, 85, 50, RATE, 0.0, 0.3, True, QUARTERLY, True), abs=0.04
    )


def test_what_is_given_is_held(api):
    first = {"ex_date": after(days=40), "amount": 0.75}
    snapshot = api.snapshot(chain(), market={"spot": 100, "rate": 0.041, "dividends": [first]})
    assert snapshot["market"]["dividends"] == [first]
    assert [round(day_of(each["ex_date"]) / 91) for each in snapshot["implied_dividends"]] in ([1, 2], [1, 3])
    assert [each["discount"] for each in snapshot["expiries"]] == pytest.approx(
        np.exp(-0.041 * np.array(DAYS) / 365)
    )
    forward = {"expiry": after(days=78), "forward": 100.1}
    for market in ({"dividends": []}, {"dividend_yield": 0.03}, {"forwards": [forward]}):
        snapshot = api.snapshot(chain(), market={"spot": 100} | market)
        assert snapshot["implied_dividends"] == []
    assert snapshot["expiries"][3]["forward"] == pytest.approx(100.1, abs=1e-9)


def test_a_dividend_needs_its_amount_where_no_pairs_can_imply_it(api):
    market = {"spot": 100, "rate": RATE, "dividends": [{"ex_date": after(days=40)}]}
    common = {"as_of": after(), "market": market}
    for path, body in {
        "snapshots": {"underlying": "TEST", "quotes": chain()[::2]},
        "implied-vols": {"quotes": chain()[:2]},
        "surfaces": {"underlying": "TEST", "model": {"kind": "constant", "sigma": 0.2}},
    }.items():
        assert refused(api.post(f"/v1/{path}", json=common | body))["type"].endswith("dividend_unsettled")


@pytest.mark.parametrize("american", [True, False])
def test_an_expiry_with_only_deep_stale_pairs_follows_its_neighbours(api, american):
    terms = {"expiry": after(days=200), "exercise": "american" if american else "european"}
    deep = [
        terms | {"strike": strike, "right": right, "bid": bid, "ask": ask}
        for strike in (40, 45)
        for right, bid, ask in (("call", 110 - strike, 114 - strike), ("put", 0.02, 0.06))
    ]
    expiry = api.snapshot(chain((), american=american) + deep)["expiries"][-2]
    assert (expiry["forward"], expiry["forward_source"]) == (
        pytest.approx(100 * math.exp(RATE * 200 / 365), abs=0.15),
        "carry",
    )


@pytest.mark.parametrize("american", [True, False])
def test_a_files_stale_spot_gives_way_and_a_callers_is_kept(api, american):
    columns = "expiry", "strike", "right", "exercise", "bid", "ask"
    lines = [
        ",".join([*(str(quote[name]) for name in columns), "100.7"]) for quote in chain((), american=american)
    ]
    content = "\n".join([",".join([*columns, "spot"]), *lines])

    def imported(**more):
        reply = api.post(
            "/v1/imports", content=content, params={"underlying": "TEST", "as_of": after()} | more
        )
        body = succeeded(reply, 201)
        return body["snapshots"][0], [each["code"] for each in body["assumptions"]]

    own, assumptions = imported()
    assert (own["market"]["spot"], own["replaced_spot"]) == (pytest.approx(100, abs=0.03), 100.7)
    assert (
        "spot_replaced" in assumptions and "stale_spot" not in codes(own) and own["spot_source"] == "implied"
    )
    kept, assumptions = imported(spot=100.7)
    assert (
        kept["market"]["spot"] == 100.7 and "stale_spot" in codes(kept) and "spot_replaced" not in assumptions
    )
    assert [each["forward"] for each in kept["expiries"]] == pytest.approx(
        [each["forward"] for each in own["expiries"]]
    )


def real(path, **parameters):
    return read_chains(market_data(path).read_bytes(), ImportOptions(**parameters)).chains[0].snapshot()


def share_of_all(snapshot):
    quotes = snapshot.quotes
    rows = (quotes.bid > 0) & (quotes.ask > quotes.bid) & (snapshot.options.years > 0)
    model = fit_model(DEFAULT_SPEC, snapshot, Filters()).model
    prices = model.vanillas(model.market, snapshot.options[rows], PRICE_ONLY).price
    return np.mean((prices >= quotes.bid[rows]) & (prices <= quotes.ask[rows]))


def test_spy_before_its_dividend_of_december_2020():
    snapshot = real("chains/optionmetrics__3.csv", underlying="SPY")
    (dividend,) = snapshot.summary.implied_dividends
    assert dividend.amount == pytest.approx(1.58, rel=0.05)
    assert "2020-12-16" < dividend.ex_date < "2020-12-19"
    assert share_of_all(snapshot) > 0.97


def test_days_of_spy_in_2013_show_the_next_dividend():
    for day in list(panel_days(SPY_2013, "*20130[35].*"))[9::20]:
        snapshot = day.snapshot()
        paid = 0.694 if day.as_of.month == 3 else 0.839
        assert snapshot.summary.implied_dividends[0].amount == pytest.approx(paid, rel=0.1)
        assert share_of_all(snapshot) > 0.96


def test_a_spot_saved_after_hours_does_not_bend_the_forwards():
    summary = real("field/cboe_stock__1.csv").summary
    assert summary.expiries[0].forward == pytest.approx(149.62, abs=0.03)
    assert (summary.replaced_spot, summary.market.spot) == (150.2802, pytest.approx(149.54, abs=0.05))
    assert summary.implied_dividends == []


def test_far_expiries_with_stale_deep_pairs_stay_near_the_spot():
    summary = real("field/ib_smartcondor__2.xlsx", as_of="2016-04-11", underlying="SPY").summary
    # SPY stood at 204.7 and yielded 2.1%, and Treasuries 0.8%.
    far = summary.expiries[-6:]
    assert [each.forward for each in far] == pytest.approx(
        [204.7 * math.exp(-0.013 * each.years) for each in far], rel=0.02
    )


def test_a_backtest_is_paid_an_implied_dividend_once_and_on_the_day_that_it_went():
    days = [day.snapshot() for day in panel_days(SPY_2013, "*201303.*") if 11 <= day.as_of.day <= 18]
    paid = {
        after.market.as_of.day: carry_until(before, after.market.as_of).paid(after.market)
        for before, after in pairwise(days)
    }
    assert paid == {12: 0, 13: 0, 14: 0, 15: pytest.approx(0.694, rel=0.05), 18: 0}
