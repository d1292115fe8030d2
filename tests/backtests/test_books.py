"""Books against ledgers that are kept by hand, with closed-form prices and Greeks."""

from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from math import exp

import numpy as np
import pytest

from smilecraft.market.inputs import MarketInputs
from smilecraft.market.instants import to_numpy, years_between
from smilecraft.snapshots.build import build_snapshot
from tests.backtests.markets import (
    BLACK_SCHOLES,
    IMPLIED,
    RATE,
    YIELD,
    black_scholes,
    historical,
    only,
    requoted,
    row_of,
    simulated,
)

JANUARY, FEBRUARY = datetime(2024, 1, 19, 21, tzinfo=UTC), datetime(2024, 2, 16, 21, tzinfo=UTC)
GAMMA = {"name": "gamma", "model": BLACK_SCHOLES, "neutralize": ["delta", "gamma"]}


def ledger(snapshots, expiry, is_call, hedge_with="forward", trades=None, cost=0.0, strike=100.0):
    """The closing value of a book that is short one option, and trades on the days in `trades`."""
    times = [years_between(expiry, each.market.as_of) for each in snapshots]
    cash = units = level = 0.0
    for day, each in enumerate(snapshots):
        spot, life, last_level = each.market.spot, -times[day], level
        level = spot if hedge_with == "spot" else spot * exp((RATE - YIELD) * life)
        settled_share = exp(-RATE * life) if hedge_with == "forward" else 1.0
        payoff = max((spot - strike) * (1 if is_call else -1), 0.0)
        price, delta, _ = black_scholes(spot, strike, life, is_call) if life else (payoff, None, None)
        if day == 0:
            cash = price
        else:
            elapsed = times[day] - times[day - 1]
            cash *= exp(RATE * elapsed)
            if hedge_with == "spot":
                cash += units * spot * (exp(YIELD * elapsed) - 1)
            else:
                cash += units * (level - last_level) * settled_share
        if day == len(snapshots) - 1:
            wanted = 0.0
        elif trades is None or day in trades:
            wanted = delta * spot / level / settled_share
        else:
            continue
        cash -= abs(wanted - units) * level * cost + (wanted - units) * spot * (hedge_with == "spot")
        units = wanted
    return cash - price


@pytest.mark.parametrize("hedge_with", ["spot", "forward", "future"])
@pytest.mark.parametrize(("every", "cost_bps"), [(1, 0), (1, 25), (3, 25)])
def test_books_match_a_ledger_of_cash_and_hedges(hedge_with, every, cost_bps):
    days = only(simulated(12), "2024-02-16", [100.0])
    model = {"name": "model", "model": BLACK_SCHOLES}
    fields = {"hedge_with": hedge_with, "rebalance_every": every, "cost_bps": cost_bps}
    result = historical(days, [IMPLIED, model], horizons=[7, 1], **fields).run()
    assert len(result.rows) == 12
    for row in result.rows:
        rights = {"call": [True], "put": [False], "all": [True, False]}[row.right]
        errors = np.array(
            [
                ledger(
                    days[i : i + row.horizon + 1],
                    FEBRUARY,
                    right,
                    hedge_with,
                    range(0, 9, every),
                    cost_bps / 1e4,
                )
                for i in range(12 - row.horizon)
                for right in rights
            ]
        )
        expected = errors.mean(), np.abs(errors).mean(), np.sqrt(np.mean(errors**2)), errors.std(ddof=1)
        assert row.count == errors.size
        assert (row.mean, row.mean_abs, row.rms, row.std) == pytest.approx(expected, abs=1e-9)


def test_gain_compares_squared_errors_over_the_opening_forward():
    days = only(simulated(12), "2024-02-16", [100.0], [True])
    result = historical(days, [{"name": "wrong", "model": {"kind": "constant", "sigma": 0.05}}]).run()
    sums = np.zeros(2)
    for before, after in pairwise(days):
        life, later = (years_between(each.market.as_of, FEBRUARY) for each in (before, after))
        spot, forward = before.market.spot, before.market.spot * exp((RATE - YIELD) * life)
        move = (after.market.spot * exp((RATE - YIELD) * later) - forward) * exp(-RATE * later)
        extra = black_scholes(spot, 100, life, True, 0.05)[1] - black_scholes(spot, 100, life, True)[1]
        error = ledger([before, after], FEBRUARY, True)
        sums += (np.array([error + extra * exp(YIELD * life) * move, error]) / forward) ** 2
    assert row_of(result.rows, right="call").gain == pytest.approx(1 - sums[0] / sums[1], abs=1e-8)
    assert result.daily[-1].cumulative_gain == pytest.approx(1 - sums[0] / sums[1], abs=1e-8)


@pytest.mark.parametrize("hedge_with", ["spot", "forward"])
def test_a_call_and_its_put_leave_the_same_error_across_a_cash_dividend(hedge_with):
    """Their difference is a forward, which either hedge replicates only if the dividend is credited."""
    market = {"rate": RATE, "dividends": [{"ex_date": "2024-01-05", "amount": 3}]}
    days = only(simulated(7, market=market), "2024-02-16", [97.5])
    result = historical(
        days, [{"name": "model", "model": BLACK_SCHOLES}], horizons=[6], hedge_with=hedge_with
    ).run()
    call, put = (row_of(result.rows, right=right).mean for right in ("call", "put"))
    assert call == pytest.approx(put, abs=1e-3)
    assert abs(call) < 0.5
    assert result.coverage[0].dividend == 2


def test_shares_earn_the_yield_of_the_forwards_where_no_dividends_are_given():
    days = only(simulated(4), "2024-02-16", [100.0])
    days = [
        build_snapshot("X", d.market.as_of, MarketInputs(spot=d.market.spot, rate=RATE), d.quotes)
        for d in days
    ]
    result = historical(days, horizons=[3], hedge_with="spot").run()
    assert row_of(result.rows, right="call").mean == pytest.approx(ledger(days, FEBRUARY, True, "spot"))
    assert [warning.code for warning in result.warnings] == ["dividends_implied"]


def test_the_spot_of_a_futures_market_is_the_future():
    days = simulated(6, market={"kind": "future", "rate": RATE})
    spot, future = (historical(days, horizons=[5], hedge_with=kind).run().rows for kind in ("spot", "future"))
    assert [row.rms for row in spot] == pytest.approx([row.rms for row in future], abs=1e-9)


def test_a_gamma_hedge_matches_a_ledger_with_its_costs():
    days = only(simulated(5), "2024-02-16", [100.0, 105.0], [True])
    days = [
        requoted(d, bid=d.quotes.price - 0.04, ask=d.quotes.price + 0.04, price=d.quotes.bid) for d in days
    ]
    result = historical(days, [GAMMA], horizons=[4], hedge_with="spot", cost_bps=10, spread_share=0.5).run()
    tenors, strikes = [years_between(each.market.as_of, FEBRUARY) for each in days], np.array([100.0, 105.0])
    cash = shares = others = np.zeros(2)
    for day, (each, life) in enumerate(zip(days, tenors, strict=True)):
        spot, elapsed = each.market.spot, tenors[day - 1] - life
        price, delta, gamma = black_scholes(spot, strikes, life, True)
        cash = cash * exp(RATE * elapsed) + shares * spot * (exp(YIELD * elapsed) - 1) + price * (day == 0)
        new_others = gamma / gamma[::-1] * (day < 4)
        new_shares = (delta - new_others * delta[::-1]) * (day < 4)
        cash -= (new_shares - shares) * spot + (new_others - others) * price[::-1]
        cash -= 1e-3 * abs(new_shares - shares) * spot + abs(new_others - others) * (
            1e-3 * price[::-1] + 0.02
        )
        shares, others = new_shares, new_others
    row = row_of(result.rows, right="call")
    assert (row.count, row.mean, row.std) == pytest.approx(
        (2, np.mean(cash - price), np.std(cash - price, ddof=1))
    )


def test_a_gamma_hedge_that_rolls_to_the_money_removes_most_of_the_error():
    options = {"min_days": 25, "max_moneyness": 0.06}
    result = historical(simulated(25), [IMPLIED, GAMMA], horizons=[8], options=options).run()
    assert row_of(result.rows, strategy="gamma", right="all").gain > 0.7


def test_an_option_that_expires_inside_the_horizon_is_settled_at_the_spot():
    whole = simulated(16)[9:]
    assert whole[3].market.as_of == JANUARY
    days = [*only(whole[:3], "2024-01-19", [100.0]), *whole[3:]]
    result = historical(days, horizons=[6]).run()
    interest = exp(RATE * years_between(JANUARY, days[-1].market.as_of))
    assert row_of(result.rows, right="put").mean == pytest.approx(ledger(days[:4], JANUARY, False) * interest)
    assert (result.coverage[0].expired, result.coverage[0].scored) == (2, 2)


def test_an_option_that_expires_between_stored_days_is_closed_at_its_last_quote():
    whole = simulated(16)[9:]
    days = [*only(whole[:3], "2024-01-19", [100.0]), *whole[4:]]
    result = historical(days, horizons=[5]).run()
    interest = exp(RATE * years_between(days[2].market.as_of, days[-1].market.as_of))
    assert row_of(result.rows, right="call").mean == pytest.approx(ledger(days[:3], JANUARY, True) * interest)
    assert result.coverage[0].expired == 2


def test_a_book_keeps_its_hedge_while_its_quote_is_away():
    days = only(simulated(6), "2024-02-16", [100.0])
    days[2] = requoted(days[2], ~days[2].quotes.is_call)
    result = historical(days, horizons=[2, 5], rebalance_every=2).run()
    call, put = (row_of(result.rows, right=right, horizon=5).mean for right in ("call", "put"))
    assert call == pytest.approx(ledger(days, FEBRUARY, True, trades={0, 3, 4}))
    assert put == pytest.approx(ledger(days, FEBRUARY, False, trades={0, 2, 4}))
    short, long = result.coverage
    assert (short.opened, short.scored, short.vanished) == (7, 6, 1)
    assert (long.opened, long.scored, long.held) == (2, 2, 1)


def test_a_missing_day_is_bridged_and_counted():
    days = only(simulated(6), "2024-02-16", [100.0])
    del days[2]
    result = historical(days, horizons=[1, 4]).run()
    assert row_of(result.rows, right="call", horizon=4).mean == pytest.approx(ledger(days, FEBRUARY, True))
    assert (result.missing_days, [each.missing_day for each in result.coverage]) == (1, [2, 2])
    assert [warning.code for warning in result.warnings] == ["days_missing"]


def test_an_option_whose_bid_falls_to_zero_is_still_scored():
    days = only(simulated(2), "2024-02-16", [100.0, 110.0], [True])
    price, absent = days[1].quotes.price, days[1].quotes.bid
    days[1] = requoted(days[1], bid=np.array([price[0], 0.0]), ask=price * [1, 2], price=absent)
    errors = [ledger(days, FEBRUARY, True, strike=strike) for strike in (100.0, 110.0)]
    assert row_of(historical(days).run().rows, right="call").mean == pytest.approx(np.mean(errors))


def test_an_american_call_is_exercised_before_a_large_dividend():
    """Were it not, the short book would pocket the dividend that it earns on its hedge."""
    market = {"rate": RATE, "dividends": [{"ex_date": "2024-01-05", "amount": 6}]}
    days = simulated(5, chain={"exercise": "american", "rights": ["call"]}, market=market)
    days = only(days, "2024-01-19", [95.0])
    result = historical(days, horizons=[4], hedge_with="spot").run()
    assert (result.coverage[0].exercised, result.coverage[0].scored) == (1, 1)
    assert abs(result.rows[0].mean) < 0.1


def test_the_noise_of_a_spread_does_not_keep_a_deep_call_alive_across_a_dividend():
    market = {"rate": RATE, "dividends": [{"ex_date": "2024-01-04", "amount": 1}]}
    chain = {"exercise": "american", "half_spread": 0.005, "tick": 0.05}
    result = historical(simulated(3, chain=chain, market=market), horizons=[2], hedge_with="spot").run()
    deep = [b for b in result.buckets if b.right == "call" and b.moneyness_to == -0.1]
    assert result.coverage[0].exercised > 0
    assert deep and all(bucket.rms < 0.1 for bucket in deep)


def test_a_delta_hedged_book_needs_no_quote_but_its_own():
    days = only(simulated(4), "2024-02-16", [100.0, 105.0], [True])
    days[1:] = only(days[1:], "2024-02-16", [105.0])
    result = historical(days, horizons=[3]).run()
    coverage = result.coverage[0]
    assert (coverage.opened, coverage.scored, coverage.vanished, coverage.held) == (2, 1, 1, 1)
    assert result.rows[0].mean == pytest.approx(ledger(days, FEBRUARY, True, strike=105.0))


def test_skipping_expiries_does_not_keep_the_books_that_happened_to_be_exercised():
    market = {"rate": RATE, "dividends": [{"ex_date": "2024-01-18", "amount": 3}]}
    days = simulated(14, chain={"exercise": "american", "rights": ["call"]}, market=market)[9:]
    fields = {"horizons": [4], "expiring": "skip", "buckets": {"moneyness": [], "days": [10]}}
    result = historical(days, **fields).run()
    assert result.coverage[0].exercised > 0
    assert [bucket.days_from for bucket in result.buckets] == [10]
    assert result.coverage[0].scored == result.coverage[0].opened - result.coverage[0].expired


def on_a_dearer_future(snapshot, factor):
    """February's options move to a future of their own, at `factor` times January's."""
    quotes, summary = snapshot.quotes, snapshot.summary
    scale = np.where(quotes.expiry == to_numpy(FEBRUARY), factor, 1.0)
    levels = {"2024-01-19": snapshot.market.spot, "2024-02-16": factor * snapshot.market.spot}
    forwards = [{"expiry": expiry, "forward": level} for expiry, level in levels.items()]
    inputs = MarketInputs(**summary.market.model_dump() | {"forwards": forwards})
    scaled = replace(quotes, strike=quotes.strike * scale, price=quotes.price * scale)
    return build_snapshot("X", summary.as_of, inputs, scaled)


def test_an_american_on_a_later_future_is_exercised_against_that_future():
    days = simulated(3, chain={"exercise": "american"}, market={"kind": "future", "rate": RATE})
    strip, fields = [on_a_dearer_future(day, 1.25) for day in days], {"options": {"min_days": 30}}
    one, several = (historical(history, horizons=[2], **fields).run() for history in (days, strip))
    assert several.coverage == one.coverage and several.warnings == []
    # The two are solved on different grids, which agree to a millionth of the spot.
    assert [row.rms for row in several.rows] == pytest.approx([1.25 * row.rms for row in one.rows], abs=1e-4)
    rolling = historical(strip, hedge_with="spot", **fields).run()
    assert [warning.code for warning in rolling.warnings] == ["several_futures"]
