"""Hedge options and books of several legs, against ledgers that are kept by hand."""

from math import exp, log

import numpy as np
import pytest
from pydantic import ValidationError

from smilecraft.hedging.skew import Skew
from smilecraft.market.instants import to_numpy, years_between
from tests.backtests.markets import (
    IMPLIED,
    RATE,
    SIGMA,
    YIELD,
    black_scholes,
    historical,
    only,
    requoted,
    row_of,
    simulated,
    sticky_market,
)
from tests.backtests.test_books import FEBRUARY, JANUARY, ledger
from tests.backtests.test_simulation import CONSTANT, simulate

VEGA = IMPLIED | {"name": "vega", "neutralize": ["delta", "weighted_vega"]}
HALF_SPREAD = 0.03
# Of the flat market's three expiries, these keep the first, and one put.
SOLD = {"max_days": 70, "rights": ["put"], "max_moneyness": 0.006}


def flat_market(days, strikes):
    """Black-Scholes at one vol, with expiries 63, 105 and 189 days after the first day. `strikes` are of the later two."""
    history = sticky_market(days, 1.0, power=0.0, half_spread=HALF_SPREAD)
    first = history[0].quotes.expiry.min()
    return [
        requoted(
            day, (day.quotes.expiry == first) | (np.isin(day.quotes.strike, strikes) & day.quotes.is_call)
        )
        for day in history
    ]


def vega_ledger(days, hedge_days, spread_share):
    """Short the 100 put of 63 days, and long 104 calls. The spot hedges. Returns the error, the cost and the options traded."""
    cash = cost = traded = shares = 0.0
    lives, strikes, is_call = (
        np.array([63, *hedge_days]),
        np.array([100.0] + [104.0] * len(hedge_days)),
        np.arange(1 + len(hedge_days)) > 0,
    )
    units = np.zeros(lives.size)
    for index, day in enumerate(days):
        spot, elapsed = day.market.spot, years_between(days[max(index - 1, 0)].market.as_of, day.market.as_of)
        years = lives / 365 - years_between(days[0].market.as_of, day.market.as_of)
        prices, deltas, gammas = black_scholes(spot, strikes, years, is_call)
        weighted = gammas * spot**2 * SIGMA * np.sqrt(years)
        cash, cost = (
            cash * exp(RATE * elapsed) + shares * spot * (exp(YIELD * elapsed) - 1),
            cost * exp(RATE * elapsed),
        )
        variance = (0.013 * SIGMA * weighted[1:]) ** 2
        share = variance / (variance + (2 * spread_share * HALF_SPREAD) ** 2)
        # The put is shorter than either call, so the nearer takes all of it.
        aim = share * weighted[0] / weighted[1:] * (np.arange(len(hedge_days)) == 0)
        wanted = np.append(-1.0, aim if index == 0 else units[1:] + share * (aim - units[1:])) * (
            day is not days[-1]
        )
        cash -= (wanted - units) @ prices + (-wanted @ deltas - shares) * spot
        traded += np.abs(wanted - units)[1:].sum()
        cost += np.abs(wanted - units)[1:].sum() * spread_share * HALF_SPREAD
        units, shares = wanted, -wanted @ deltas
    return cash - cost, cost, traded


@pytest.mark.parametrize(("hedge_days", "spread_share"), [([105], 0), ([105], 1), ([105, 189], 0.5)])
def test_a_weighted_vega_hedge_matches_a_ledger_that_pays_only_for_what_it_trades(hedge_days, spread_share):
    days, strategy = flat_market(6, [104.0]), VEGA | {"hedge_options": {"days": hedge_days}}
    assert Skew.quoted(days[0]).vol == pytest.approx(SIGMA)
    row = (
        historical(days, [strategy], options=SOLD, horizons=[5], hedge_with="spot", spread_share=spread_share)
        .run()
        .rows[0]
    )
    assert row.count == 1
    assert (row.mean, row.cost, row.option_turnover) == pytest.approx(
        vega_ledger(days, hedge_days, spread_share), abs=1e-7
    )


def test_a_hedge_option_is_kept_while_it_serves_though_another_is_nearer_the_money():
    fields = {"options": SOLD, "horizons": [5], "hedge_with": "spot", "spread_share": 1}
    days, choice = flat_market(6, [104.0]), flat_market(6, [100.0, 102.0, 104.0])
    strategies = [VEGA | {"hedge_options": {"days": [105]}}]
    kept, tempted = (
        historical(each, strategies, **fields).run().rows[0] for each in (days, days[:1] + choice[1:])
    )
    assert tempted.mean == pytest.approx(kept.mean, abs=1e-12)


def test_a_hedge_option_that_has_aged_is_rolled_and_one_that_expires_is_sold():
    """January's options have 17 days left on the first day, and February's 45."""
    days, strategies = simulated(16), [VEGA | {"hedge_options": {"days": [17]}}]
    options = {"min_days": 40, "rights": ["call"], "max_moneyness": 0.02}

    def row(history, every):
        return (
            historical(history, strategies, options=options, horizons=[15], rebalance_every=every)
            .run()
            .rows[0]
        )

    # By the eleventh day a book holds February's, and no longer needs a quote of January's.
    without_january = [
        *days[:10],
        *(requoted(day, day.quotes.expiry != to_numpy(JANUARY)) for day in days[10:]),
    ]
    assert row(without_january, 1).mean == pytest.approx(row(days, 1).mean)
    # They expire on the thirteenth day, when a book trades whether or not it was due to.
    assert row(days, 20).mean == pytest.approx(row(days, 12).mean)


def test_the_tightest_spread_near_the_money_is_traded():
    days = flat_market(2, [102.0, 104.0])
    wide = [
        requoted(d, bid=d.quotes.bid - (d.quotes.strike == 102), ask=d.quotes.ask + (d.quotes.strike == 102))
        for d in days
    ]
    row = (
        historical(wide, [VEGA | {"hedge_options": {"days": [105]}}], options=SOLD, spread_share=1)
        .run()
        .rows[0]
    )
    assert row.cost == pytest.approx(HALF_SPREAD * row.option_turnover, rel=1e-3)


def test_two_options_share_a_vega_between_them_by_the_logarithm_of_its_tenor():
    days = sticky_market(2, 1.0, power=0.0)
    days = [requoted(day, day.quotes.is_call & (day.quotes.strike == 102)) for day in days]
    strategy = VEGA | {"hedge_options": {"days": [63, 189]}}
    row = historical(days, [strategy], options={"min_days": 100, "max_days": 110}).run().rows[0]
    years = np.array([63, 105, 189]) / 365
    near, own, far = black_scholes(100, 102, years, True)[2] * np.sqrt(years)
    share = log(105 / 63) / log(189 / 63)
    assert row.option_turnover == pytest.approx(2 * own * ((1 - share) / near + share / far))


def test_in_a_simulation_a_copy_of_the_option_is_a_perfect_weighted_vega_hedge():
    strategy = {"name": "vega", "model": CONSTANT, "neutralize": ["delta", "weighted_vega"]}
    result = simulate(
        strategies=[strategy], hedge_option={"right": "put", "strike": 100, "years": 0.5}, paths=200
    )
    assert result.rows[0].mean_abs < 1e-3


def test_a_straddle_is_its_two_legs_but_for_the_trades_that_they_net():
    days = only(simulated(6), "2024-02-16", [100.0])
    books = [
        {"kind": "straddle", "days": 45},
        {"kind": "legs", "name": "long", "legs": [{"right": "put", "days": 45, "quantity": 2}]},
    ]
    free, costly = (historical(days, horizons=[5], books=books, cost_bps=cost).run() for cost in (0, 10))
    call, put = (ledger(days, FEBRUARY, right) for right in (True, False))
    assert [(row.book, row.mean) for row in free.books if row.strategy == "implied"] == [
        ("straddle", pytest.approx(call + put)),
        ("long", pytest.approx(-2 * put)),
    ]
    straddle, legs = row_of(costly.books, strategy="implied", book="straddle"), costly.rows[-1]
    assert straddle.mean == pytest.approx(call + put - straddle.cost) and 0 < straddle.cost < legs.cost
    assert straddle.cost == pytest.approx(1e-3 * 100 * straddle.turnover, rel=0.05)


def test_a_book_is_rolled_into_the_next_expiry():
    """On the seventh day January's options have 9 days left."""
    days = [requoted(day, day.quotes.strike == 100) for day in simulated(9)]
    book = {"kind": "legs", "roll_at_days": 9.5, "legs": [{"right": "call", "days": 19, "quantity": -1}]}
    result = historical(days, horizons=[8], books=[book]).run()
    interest = exp(RATE * years_between(days[6].market.as_of, days[8].market.as_of))
    expected = ledger(days[:7], JANUARY, True) * interest + ledger(days[6:], FEBRUARY, True)
    assert row_of(result.books, strategy="implied").mean == pytest.approx(expected)


def test_strangles_and_risk_reversals_take_their_legs_by_delta():
    days = sticky_market(2, 1.0, power=0.0)
    books = [{"kind": kind, "days": 60, "delta": 0.2} for kind in ("strangle", "risk_reversal")]
    result = historical(days, books=[*books, {"kind": "straddle", "days": 900}]).run()
    strikes, expiry = np.arange(84.0, 119.0, 2.0), days[0].summary.expiries[0].expiry
    call, put = (
        ledger(
            days,
            expiry,
            right,
            strike=strikes[np.abs(abs(black_scholes(100, strikes, 63 / 365, right)[1]) - 0.2).argmin()],
        )
        for right in (True, False)
    )
    assert [row.mean for row in result.books if row.strategy == "implied"] == pytest.approx(
        [put + call, put - call]
    )
    assert [warning.code for warning in result.warnings] == ["books_missing"]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"strategies": [IMPLIED | {"hedge_options": {"days": [91]}}]}, "add one to neutralize"),
        ({"strategies": [VEGA | {"hedge_options": {"days": [91, 30]}}]}, "must rise"),
        (
            {"strategies": [VEGA | {"neutralize": ["delta", "gamma"], "hedge_options": {"days": [30, 91]}}]},
            "one hedge option",
        ),
        ({"books": [{"kind": "straddle"}] * 2}, "two books have one name"),
        ({"books": [{"kind": "straddle", "days": 5}]}, "more days than roll_at_days"),
    ],
)
def test_requests_that_make_no_sense_are_refused(fields, words):
    with pytest.raises(ValidationError, match=words):
        historical(simulated(3), **fields)
