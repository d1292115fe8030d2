"""What dividends and the borrow do to a book, and when an American is to be exercised."""

import pytest

from benchmarks.quantlib_peers import american_price, dividend_price
from tests.support.api import after, simulated_chain, succeeded, vanilla

CONSTANT = {"kind": "constant", "sigma": 0.25}
PAID = (40, 1.0), (131, 1.5)
ONLY_GREEKS = {"second_order": False, "vega_buckets": None, "local_vol_sensitivity": None, "scenarios": None}


def dividends(scale=1.0):
    return [{"ex_date": after(days=day), "amount": scale * amount} for day, amount in PAID]


def risk(api, surface, instruments, **fields):
    body = {"positions": [{"instrument": each, "quantity": 2} for each in instruments]} | ONLY_GREEKS | fields
    return succeeded(api.post(f"/v1/surfaces/{surface['id']}/risk", json=body))


@pytest.mark.parametrize("exercise", ["european", "american"])
@pytest.mark.parametrize(("right", "strike"), [("call", 90), ("put", 105)])
def test_sensitivities_to_dividends_and_borrow_match_quantlibs_bumps(api, right, strike, exercise):
    def exact(scale, borrow):
        paid = [(day, scale * amount) for day, amount in PAID]
        return 2 * dividend_price(
            100.0, strike, 182, 0.04, borrow, 0.25, right == "call", paid, exercise == "american", 300
        )

    surface = api.given(CONSTANT, rate=0.04, dividend_yield=0.01, dividends=dividends())
    total = risk(api, surface, [vanilla(right, strike, 182 / 365, exercise)])["total"]
    assert total["dividend_delta"] == pytest.approx((exact(1.02, 0.01) - exact(0.98, 0.01)) / 0.04, rel=0.01)
    assert total["borrow_rho"] == pytest.approx((exact(1, 0.012) - exact(1, 0.008)) / 0.004, rel=0.01)
    assert (total["cash_dividend_delta"], total["cash_borrow_rho"]) == pytest.approx(
        (0.01 * total["dividend_delta"], 1e-4 * total["borrow_rho"])
    )


def test_under_a_local_volatility_they_are_the_changes_between_given_markets(api):
    barrier = {
        "kind": "barrier",
        "right": "call",
        "strike": 100,
        "expiry": after(0.5),
        "barrier": 85,
        "direction": "down",
        "knock": "out",
    }
    book = [vanilla("call", 100, 0.5), vanilla("put", 100, 0.5, "american"), barrier, {"kind": "underlying"}]

    def surface(scale=1.0, borrow=0.01):
        model = {"kind": "cev", "sigma": 2.5, "beta": 0.5}
        return api.given(model, rate=0.04, dividend_yield=borrow, dividends=dividends(scale))

    def values(*market):
        return [2 * row["price"] for row in api.prices(surface(*market), book, greeks=[], implied=False)]

    rows = risk(api, surface(), book)["positions"]
    for name, up, down, step in (
        ("dividend_delta", (1.05,), (0.95,), 0.1),
        ("borrow_rho", (1, 0.015), (1, 0.005), 0.01),
    ):
        bumped = [(high - low) / step for high, low in zip(values(*up), values(*down), strict=True)]
        assert [row[name] for row in rows] == pytest.approx(bumped, rel=0.01, abs=1e-9)


def test_a_call_that_only_a_borrow_would_make_worth_exercising_has_its_twins_sensitivity(api):
    surface = api.fit(api.snapshot(**simulated_chain() | {"market": {"spot": 100, "rate": 0.04}}))
    for rule in ("model", "sticky_strike"):
        book = [vanilla("call", 105, 0.25, exercise) for exercise in ("european", "american")]
        european, american = risk(api, surface, book, dynamics={"kind": rule})["positions"]
        assert american["borrow_rho"] == pytest.approx(european["borrow_rho"], rel=0.01)
        assert american["dividend_delta"] == 0 > american["borrow_rho"]


def test_a_future_has_no_carry_and_the_switch_leaves_both_out(api):
    book = [vanilla("put", 100, 0.5, "american")]
    total = risk(api, api.given(CONSTANT, rate=0.04, kind="future"), book)["total"]
    assert (total["dividend_delta"], total["borrow_rho"]) == (0, 0)
    total = risk(api, api.given(CONSTANT, rate=0.04), book, carry=False)["total"]
    assert (total["dividend_delta"], total["cash_borrow_rho"]) == (None, None)


@pytest.mark.parametrize("model", [CONSTANT, {"kind": "cev", "sigma": 0.25, "beta": 1.0}])
@pytest.mark.parametrize("rule", ["model", "sticky_strike"])
def test_a_put_is_exercised_now_where_quantlib_leaves_it_no_time_value(api, model, rule):
    strikes = 90, 115, 122, 128, 150
    puts = [vanilla("put", strike, 182 / 365, "american") for strike in strikes]
    rows = api.prices(api.given(model, rate=0.06), [*puts, vanilla("put", 150)], dynamics={"kind": rule})
    exact = [
        american_price(100.0, strike, 182, 0.06, 0.0, 0.25, False) < strike - 100 + 1e-7 for strike in strikes
    ]
    assert [row["exercise_now"] for row in rows] == [*exact, None]
    assert exact == [False, False, False, True, True]


def test_a_call_is_exercised_on_the_last_trading_day_before_its_ex_date(api):
    # From a Thursday, with an ex-date on Monday.
    surface = api.given(
        CONSTANT, rate=0.04, calendar="XNYS", dividends=[{"ex_date": "2025-01-06", "amount": 1.0}]
    )
    calls = [vanilla("call", strike, 32 / 365, "american") for strike in (80, 90, 98, 110)]

    def answers(time):
        return [row["exercise_now"] for row in api.prices(surface, calls, valuation_time=time)]

    held = [dividend_price(99.0, strike, 31, 0.04, 0.0, 0.25, True, [], False) for strike in (90, 98)]
    assert held[0] < 10 and held[1] > 2
    assert answers("2025-01-03T20:00:00Z") == [True, True, False, False]
    assert answers("2025-01-02") == answers("2025-01-06") == [False] * 4
