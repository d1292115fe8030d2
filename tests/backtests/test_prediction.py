import numpy as np
import pytest
from pydantic import ValidationError

from smilecraft.backtests.prediction import PredictionRequest, PredictionResult, PredictionStudy
from smilecraft.errors import InvalidInput
from tests.backtests.markets import (
    ABSOLUTE,
    BLACK_SCHOLES,
    IMPLIED,
    RATE,
    black_scholes,
    history_of,
    only,
    requoted,
    row_of,
    simulated,
)

CEV = {"name": "cev", "model": {"kind": "cev"}}
CONSTANT = {"name": "constant", "model": {"kind": "constant"}}


def predict(snapshots, strategies, **fields):
    request = PredictionRequest(kind="prediction", underlying="X", strategies=strategies, **fields)
    return PredictionStudy(request, history_of(snapshots)).run()


def test_the_measures_are_daily_ones_averaged_over_days():
    days = only(simulated(6), "2024-02-16", [95.0, 100.0, 110.0])
    days = [requoted(d, bid=d.quotes.price - 0.1, ask=d.quotes.price + 0.1, price=d.quotes.bid) for d in days]
    low = {"name": "low", "model": {"kind": "constant", "sigma": 0.185}}
    result = predict(days, [low, {"name": "true", "model": BLACK_SCHOLES}], lag=2)
    errors = np.array(
        [
            black_scholes(d.market.spot, d.options.strike, d.options.years, d.options.is_call, 0.185)[0]
            - d.mids
            for d in days
        ]
    )
    assert (errors < -0.1).any() and (errors > -0.1).any()
    for lag in (0, 2):
        row, later = row_of(result.rows, strategy="low", lag=lag, right="all"), errors[lag:]
        assert (row.days, row.count, row.freq) == (6 - lag, later.size, None)
        assert row.rmsve == pytest.approx(np.sqrt((later**2).mean(axis=1)).mean())
        assert row.averr == pytest.approx(np.minimum(later + 0.1, 0).mean()) == -row.mean_outside_spread
        assert row.mean_abs == pytest.approx(np.abs(later).mean())
    assert row.rmshe == pytest.approx(np.sqrt(((errors[2:] - errors[:-2]) ** 2).mean(axis=1)).mean())
    true = row_of(result.rows, strategy="true", lag=2, right="put")
    assert (true.freq, true.hedge_freq, true.averr) == (1, 1, 0)
    assert [day.lagged_rmsve is None for day in result.daily[::2]] == [False] * 4 + [True] * 2
    assert PredictionResult.model_validate_json(result.model_dump_json()) == result


def test_the_true_local_volatility_predicts_a_later_day_across_a_dividend():
    market = {"rate": RATE, "dividends": [{"ex_date": "2024-01-05", "amount": 2}]}
    result = predict(
        simulated(8, ABSOLUTE, market=market), [CONSTANT, CEV], lag=5, filters={"max_moneyness": 0.1}
    )
    assert row_of(result.rows, strategy="cev", lag=5, right="all").rmsve < 1e-3
    assert row_of(result.rows, strategy="constant", lag=5, right="all").rmsve > 2e-2
    beta = row_of(result.parameters, strategy="cev", parameter="beta")
    assert abs(beta.mean) < 0.02 and beta.days == 8


def test_a_later_day_is_valued_at_its_own_rate():
    days = [simulated(2, market={"rate": rate})[day] for day, rate in enumerate((0.01, 0.09))]
    assert row_of(predict(days, [CONSTANT]).rows, lag=1, right="all").rmsve < 1e-8


def test_stability_follows_each_fitted_parameter():
    vols = [0.2, 0.3, 0.25, 0.4]
    days = [simulated(4, {"kind": "constant", "sigma": vol})[day] for day, vol in enumerate(vols)]
    result = predict(days, [CONSTANT, IMPLIED, {"name": "held", "model": BLACK_SCHOLES}])
    assert {row.strategy for row in result.parameters} == {"constant"}
    sigma = row_of(result.parameters, parameter="sigma")
    assert (sigma.mean, sigma.std, sigma.mean_abs_change) == pytest.approx(
        (0.2875, np.std(vols, ddof=1), 0.1)
    )
    assert sigma.correlations["call_sigma"] == pytest.approx(1)


def test_options_may_be_chosen_apart_from_what_is_fitted():
    days = simulated(2)
    options = {"rights": ["put"], "min_abs_delta": 0.4, "max_abs_delta": 0.6}
    result = predict(days, [CONSTANT], filters={"rights": ["call"]}, options=options)
    assert {row.right for row in result.rows} == {"put", "all"}
    deltas = [
        black_scholes(d.market.spot, d.options.strike, d.options.years, d.options.is_call)[1] for d in days
    ]
    assert result.rows[0].count == sum(((delta > -0.6) & (delta < -0.4)).sum() for delta in deltas)


def test_failed_fits_expiries_and_vanished_quotes_are_counted():
    days = simulated(15, ABSOLUTE)[9:]
    days[1] = only([days[1]], "2024-02-16", [100.0])[0]
    result = predict(days, [CONSTANT, CEV], filters={"nearest_strikes": 2})
    assert [(day.date, day.code) for day in result.skipped_days] == [
        (days[1].market.as_of.date(), "fit_failed")
    ]
    # All eight options of the first day vanish on the second, and four of the third expire on the fourth.
    assert 100.0 not in np.ceil(days[0].market.forward(days[0].options.years) / 2.5 - [[0], [1]]) * 2.5
    assert (result.expired_options, result.vanished_options) == (4, 8)
    assert {(row.lag, row.days) for row in result.rows} == {(0, 5), (1, 4)}


def test_a_later_day_changes_no_earlier_prediction():
    days, other = simulated(6, ABSOLUTE), simulated(6, seed=9)
    first, second = (predict(history, [CEV], lag=2).daily for history in (days, days[:4] + other[4:]))
    assert first[:2] == second[:2]
    assert first[2].rmsve == second[2].rmsve and first[2].lagged_rmsve != second[2].lagged_rmsve


def test_what_cannot_run_is_refused():
    with pytest.raises(ValidationError, match="benchmark must be"):
        predict(simulated(3), [CEV], benchmark="other")
    with pytest.raises(InvalidInput, match="a lag of 3 needs 4"):
        predict(simulated(3), [CEV], lag=3)
    with pytest.raises(InvalidInput, match="Loosen `options`"):
        predict(simulated(3), [CEV], options={"min_days": 900})
