"""Stored days that are far apart, and those on which the market was shut."""

from datetime import UTC, date, datetime, timedelta

import pytest

from smilecraft.errors import InvalidInput
from smilecraft.snapshots.build import build_snapshot
from tests.backtests.markets import IMPLIED, NEAR_THE_MONEY, historical, sticky_market
from tests.backtests.test_prediction import CONSTANT, predict

HULL_WHITE = {"name": "hull_white", "delta_method": {"kind": "hull_white"}}


def restamped(snapshot, days, **market):
    summary = snapshot.summary
    as_of, inputs = summary.as_of + timedelta(days=days), summary.market.model_copy(update=market)
    return build_snapshot("X", as_of, inputs, snapshot.quotes)


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.fixture(scope="module")
def days():
    return sticky_market(24, 1.5)


def test_a_gap_is_neither_scored_nor_learned_from(days):
    """The later days list the same contracts, so nothing else keeps the step out."""
    fields = {"options": NEAR_THE_MONEY, "horizons": [1, 3], "learning": {"min_days": 2}}
    alone, broken = (
        historical(each, [HULL_WHITE], **fields).run() for each in (days[:8], [*days[:8], days[15], days[23]])
    )
    assert (broken.rows, broken.coverage) == (alone.rows, alone.coverage)
    assert vars(broken.learned[0].delta_method) == pytest.approx(vars(alone.learned[0].delta_method))
    assert [(gap.start, gap.days) for gap in broken.gaps] == [
        (date(2024, 1, 11), 13),
        (date(2024, 1, 24), 12),
    ]
    assert (broken.missing_days, codes(broken)) == (0, ["gaps_skipped"])
    bridged = historical([*days[:8], days[15]], [HULL_WHITE], max_gap_days=13, **fields).run()
    assert bridged.gaps == [] and bridged.learned[0].days == alone.learned[0].days + 1


def test_books_open_again_after_a_gap_but_not_on_a_fit_from_before_it(days):
    lagged = {"name": "lagged", "model": {"kind": "constant"}, "fit_lag": 1}
    result = historical([*days[:3], *days[15:19]], [lagged], options=NEAR_THE_MONEY).run()
    assert [day.date for day in result.daily] == [days[index].market.quote_date for index in (1, 16, 17)]
    assert [day.code for day in result.skipped_days] == ["fit_before_gap"]


def test_a_fit_is_not_tested_across_a_gap(days):
    result = predict([*days[:3], *days[15:17]], [CONSTANT])
    assert [day.lagged_rmsve is None for day in result.daily] == [False, False, True, False, True]
    assert codes(result) == ["gaps_skipped"]


def test_days_that_are_all_far_apart_are_refused_with_the_cure(days):
    with pytest.raises(InvalidInput, match="raise max_gap_days"):
        historical(days[::8])


@pytest.mark.parametrize(("later", "shut"), [(1, date(2024, 1, 13)), (3, date(2024, 1, 15))])
def test_a_snapshot_of_a_saturday_or_a_holiday_is_no_trading_day(days, later, shut):
    result = historical([*days[6:9], restamped(days[8], later), *days[9:11]]).run()
    assert result.rows == historical(days[6:11]).run().rows
    assert (result.closed_days, codes(result)) == ([shut], ["closed_days_skipped"])


@pytest.mark.parametrize(
    ("market", "shift"),
    [
        ({"calendar": "XLON"}, 3),
        ({"timezone": "Europe/Berlin"}, 3),
        ({"calendar": "24/7"}, 1),
        ({"kind": "future", "dividend_yield": None}, 3.25),
    ],
)
def test_a_day_counts_where_that_market_was_open(days, market, shift):
    """On Martin Luther King's day, or the Saturday before. Futures open again on that evening."""
    history = [
        restamped(day, step, **market) for day, step in ((days[8], 0), (days[8], shift), (days[10], 0))
    ]
    study = historical(history, [IMPLIED])
    assert study.run().closed_days == []


def test_whole_weekends_of_quotes_are_a_market_that_never_shuts():
    (friday,) = sticky_market(1, 1.0, start=datetime(2024, 1, 5, 21, tzinfo=UTC))
    assert historical([restamped(friday, step) for step in range(4)]).run().days == 4
