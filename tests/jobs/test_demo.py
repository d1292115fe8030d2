from smilecraft.backtests.histories import DEMO_HISTORY
from smilecraft.operations.demo import BACKTEST, load_demo
from tests.jobs.driving import result_of


def test_the_demo_loads_once_and_its_backtest_runs(api):
    service = api.app.state.service
    assert load_demo(service) == load_demo(service)
    assert len(api.read("/v1/snapshots", limit=1000)["items"]) == DEMO_HISTORY.days + 1
    rows = result_of(api, BACKTEST | {"start": "2024-12-16"})["rows"]
    assert {row["strategy"] for row in rows} == {each["name"] for each in BACKTEST["strategies"]}
