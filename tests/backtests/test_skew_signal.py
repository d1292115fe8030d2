"""The skew's signal in backtests, and how coefficients are learned."""

from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.stats import norm

from smilecraft.hedging.skew import Skew, signal_of
from tests.backtests.markets import NEAR_THE_MONEY, historical, row_of, sticky_market
from tests.backtests.test_examples import EXAMPLES, run, spx_2013

SKEW = {"name": "skew", "delta_method": {"kind": "skew_signal"}}
CONSTANTS = {"name": "constants", "delta_method": {"kind": "skew_signal", "learn_constants": True}}
HULL_WHITE = {"name": "hull_white", "delta_method": {"kind": "hull_white"}}
# The smile steepens and flattens, so that the signal has something to say.
POWERS = -3.0 - np.sin(np.arange(30) / 3) / 10


def codes(result):
    return [warning.code for warning in result.warnings]


def test_the_signal_of_2013_06_21_matches_an_independent_implementation():
    """That one takes a monthly to expire on Thursday's close, not on Friday morning, so its vol is 0.6% higher."""
    days = [day for day in spx_2013() if day.market.quote_date.isoformat() <= "2013-06-21"]
    signal = signal_of([Skew.quoted(day) for day in days])
    assert (signal.vol, signal.skew, signal.mean_log_skew) == pytest.approx(
        (0.1712, 0.2580, -1.5239), rel=7e-3
    )
    shape = -norm.pdf(0) * (signal.vol / 0.18) ** (1 / 3) * signal.multiplier * 0.13
    assert shape == pytest.approx(-0.0812, abs=3e-4)
    strategies = [each for each in EXAMPLES["which_delta"]["strategies"] if each["name"] == "skew signal"]
    result = run("which_delta", days, strategies=strategies, horizons=[1], evaluate_from="2013-06-20")
    assert result.learned[0].delta_method.scale == pytest.approx(1.016, abs=0.01)


def test_changing_later_days_leaves_every_earlier_hedge_unchanged():
    days, other = sticky_market(14, 1.4, POWERS[:14]), sticky_market(14, 0.2, -1.0, half_spread=0.04)
    strategies = [
        SKEW,
        CONSTANTS,
        HULL_WHITE,
        SKEW
        | {"name": "vega", "neutralize": ["delta", "weighted_vega"], "hedge_options": {"days": [60, 180]}},
        {"name": "ratio", "model": {"kind": "implied"}, "dynamics": {"kind": "skew_stickiness"}},
    ]
    fields = {
        "horizons": [3],
        "spread_share": 1,
        "learning": {"min_days": 2, "half_life": 5, "prior_days": 3},
    }
    first, second = (
        historical(history, strategies, options=NEAR_THE_MONEY, **fields).run().daily
        for history in (days, days[:10] + other[10:])
    )
    # The books of the first seven days have closed by the tenth.
    assert first[: 7 * 5] == second[: 7 * 5]
    assert all(a != b for a, b in zip(first[7 * 5 :], second[7 * 5 :], strict=True))


def test_where_vol_rises_with_the_price_it_warns_and_the_constants_can_be_learned():
    days = sticky_market(25, 1.8, power=2.0)
    held = historical(days, [SKEW], options=NEAR_THE_MONEY).run()
    assert held.rows[-1].gain < 0 and codes(held) == ["skew_unlike_spx"]
    fields = {"learning": {"prior_days": 0}, "evaluate_from": days[10].market.quote_date}
    learned = historical(days, [CONSTANTS], options=NEAR_THE_MONEY, **fields).run()
    assert learned.rows[-1].gain > 0.7 and codes(learned) == []
    posted = SKEW | {"delta_method": learned.learned[0].delta_method.model_dump(mode="json")}
    again = historical(days, [posted], options=NEAR_THE_MONEY).run()
    assert again.rows[-1].gain > 0.7 and (again.learned, codes(again)) == ([], [])


def test_a_prior_counts_as_so_many_days():
    days = sticky_market(7, 1.5)
    free, held = (
        historical(days, [HULL_WHITE], options=NEAR_THE_MONEY, learning={"prior_days": weight})
        .run()
        .learned[0]
        .delta_method
        for weight in (0, 18)
    )
    assert (held.a, held.put_c) == pytest.approx((free.a * 6 / 24, free.put_c * 6 / 24))


def test_a_half_life_follows_a_change_of_regime():
    """Vol stands still for ten days, and then answers the spot."""
    days = sticky_market(21, 1.0)[:11] + sticky_market(21, 2.0)[11:]
    ratio = {"name": "ratio", "model": {"kind": "implied"}, "dynamics": {"kind": "skew_stickiness"}}
    slow, quick = (
        historical(
            days, [ratio], options=NEAR_THE_MONEY, learning={"half_life": half_life, "prior_days": 0}
        ).run()
        for half_life in (1e6, 1)
    )
    assert slow.learned[0].dynamics.ratio == pytest.approx(1.5, abs=0.15)
    assert quick.learned[0].dynamics.ratio == pytest.approx(2.0, abs=0.1)


def test_comparisons_years_and_the_baseline_agree_with_the_rows():
    days = sticky_market(30, 1.3, POWERS, start=datetime(2023, 12, 12, 21, tzinfo=UTC))
    implied = {"name": "implied delta", "delta_method": {"kind": "implied"}}
    result = historical(days, [implied, HULL_WHITE, SKEW], options=NEAR_THE_MONEY, cost_bps=1).run()
    rows = {row.strategy: row for row in result.rows if row.right == "all"}
    assert result.baseline[-1] == rows["implied delta"].model_copy(
        update={"strategy": "implied delta (baseline)"}
    )
    versus = row_of(result.comparisons, strategy="skew", against="hull_white")
    assert len(result.comparisons) == 3 and versus.low < versus.difference < versus.high
    assert versus.difference == pytest.approx(rows["skew"].gain - rows["hull_white"].gain)
    december = historical(days[:14], [SKEW], options=NEAR_THE_MONEY, cost_bps=1).run().rows[-1]
    years = [row for row in result.years if row.strategy == "skew"]
    assert [row.year for row in years] == [2023, 2024] and sum(row.count for row in years) == rows[
        "skew"
    ].count
    assert (years[0].gain, years[0].cost, years[0].gain_low) == pytest.approx(
        (december.gain, december.cost, december.gain_low)
    )
