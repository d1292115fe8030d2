"""The papers' studies, on the demo history and on real ones."""

import functools
import json

import pytest

from smilecraft.backtests.historical import HistoricalStudy
from smilecraft.backtests.histories import DEMO_HISTORY, SimulatedHistoryRequest, simulate_days
from smilecraft.backtests.prediction import PredictionStudy
from smilecraft.importers.options import ImportOptions
from smilecraft.importers.reading import read_chains
from tests.backtests.markets import history_of, row_of
from tests.support.needs import ROOT, market_data

EXAMPLES = {path.stem: json.loads(path.read_text()) for path in sorted((ROOT / "examples").glob("*.json"))}
STUDIES = {"historical": HistoricalStudy, "prediction": PredictionStudy}


def run(name, snapshots, **changes):
    study = STUDIES[EXAMPLES[name]["kind"]]
    return study(study.schemas()[0](**EXAMPLES[name] | changes), history_of(snapshots)).run()


def panel(name, files=slice(None), **options):
    readings = (
        read_chains(file.read_bytes(), ImportOptions(filename=file.name, **options))
        for file in sorted(market_data(f"panels/{name}").iterdir())[files]
    )
    return [chain.snapshot() for reading in readings for chain in reading.chains]


@functools.cache
def spx_2013():
    return panel("spx_optionsdx_2013", underlying="SPX")


@pytest.fixture(scope="module")
def demo():
    return list(simulate_days(DEMO_HISTORY, 0, 8))


@pytest.mark.parametrize("name", [name for name, body in EXAMPLES.items() if body["kind"] in STUDIES])
def test_every_example_runs_on_the_demo(name, demo):
    result = run(name, demo)
    assert EXAMPLES[name]["underlying"] == DEMO_HISTORY.underlying
    assert {row.strategy for row in result.rows} == {each["name"] for each in EXAMPLES[name]["strategies"]}
    assert result.skipped_days == []


def test_garcias_model_prices_tomorrow_better_than_its_case_with_no_implied_spot():
    request = SimulatedHistoryRequest.model_validate_json(
        (ROOT / "examples/histories/garcia.json").read_text()
    )
    rows = run("garcia_prediction", list(simulate_days(request, 0, 40))).rows
    scaled, plain = (row_of(rows, strategy=name, lag=1, right="all").mean_abs for name in ("GBS", "HW"))
    assert scaled < plain


def test_the_one_day_gains_of_2013_match_an_independent_implementation():
    days = spx_2013()
    result = run("which_delta", days, evaluate_from=days[40].market.as_of.date(), horizons=[1])
    for strategy, calls, puts, tolerance in [
        ("local vol", -1.05, -1.15, 0.15),
        ("Hull-White", 0.128, 0.138, 0.03),
        ("minimum variance", 0.132, 0.137, 0.03),
    ]:
        gains = [row_of(result.rows, strategy=strategy, right=right).gain for right in ("call", "put")]
        assert gains == pytest.approx([calls, puts], abs=tolerance)
    assert result.learned[0].delta_method.weight == pytest.approx(0.3, abs=0.05)
    assert row_of(result.comparisons, strategy="skew signal", against="Hull-White").difference > 0.025


def test_the_spike_of_february_2018_is_hedged_through():
    result = run("which_delta", panel("spx_hod_2018_janfeb"), options={"min_abs_delta": 0.05}, horizons=[1])
    assert max(result.daily, key=lambda day: day.rms).date.isoformat() == "2018-02-02"
    assert result.coverage[0].scored > 0.95 * result.coverage[0].opened


def test_american_options_on_a_future_are_hedged_from_last_trades():
    result = run("coleman_futures", panel("es_futures_barchart_2022", slice(4)), horizons=[1, 2])
    assert len(result.rows) == 4 * 2 * 3 and result.skipped_days == []
