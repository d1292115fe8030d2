"""Jobs as a client sees them. The blocks run in this process, so that each moment can be looked at."""

import csv
import io
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from smilecraft.storage import jobs
from tests.jobs.driving import ASYNC, SIMULATION, open_blocks, post, queue_records, result_of, run, run_all
from tests.support.api import codes, refused, succeeded

HISTORY = {"underlying": "SIM", "days": 45}
SHORT_HISTORY = HISTORY | {"days": 4}
HISTORICAL = {
    "kind": "historical",
    "underlying": "SIM",
    "strategies": [{"name": "a", "model": {"kind": "implied"}}],
}
HISTORIES = "/v1/simulated-histories"


@pytest.fixture
def each_api(start_api, database_url):
    return start_api(database_url)


def code(response, status):
    return refused(response, status)["type"].rpartition(":")[2]


def test_a_job_is_queued_runs_and_succeeds(each_api):
    api, path = each_api, post(each_api)
    job = api.read(path)
    assert (job["kind"], job["status"], job["progress"]) == ("simulation", "queued", {"done": 0, "total": 5})
    assert job["error"] is job["started_at"] is job["finished_at"] is None
    run(api, *open_blocks(api))
    job = api.read(path)
    assert (job["status"], job["progress"]["done"]) == ("running", 1)
    assert code(api.get(f"{path}/result"), 409) == "job_unfinished"
    run_all(api)
    job = api.read(path)
    assert (job["status"], job["progress"]) == ("succeeded", {"done": 5, "total": 5})
    assert job["created_at"] < job["started_at"] < job["finished_at"]
    assert api.read(f"{path}/result")["rows"][0]["count"] == SIMULATION["paths"]
    assert code(api.post(f"{path}/cancel"), 409) == "job_finished"


def test_any_table_of_a_result_comes_as_csv(api):
    path = post(api, SIMULATION | {"strategies": [{"name": "=1+1", "model": {"kind": "implied"}}]})
    run_all(api)
    result = api.read(f"{path}/result")

    def table(**options):
        return list(csv.DictReader(io.StringIO(api.get(f"{path}/result", **options).text)))

    (row,) = table(headers={"Accept": "text/csv"})
    assert row["strategy"] == "'=1+1"
    assert float(row["rms"]) == result["rows"][0]["rms"]
    sample = table(params={"format": "csv", "table": "sample_paths"})[0]
    assert json.loads(sample["spots"]) == result["sample_paths"][0]["spots"]
    assert "horizons" in refused(api.get(f"{path}/result?format=csv&table=nothing"))["detail"]
    assert code(api.get(f"{path}/result?table=horizons"), 422) == "table_needs_csv"


def test_a_cancelled_job_stays_cancelled_and_keeps_nothing(each_api):
    api, path = each_api, post(each_api)
    run(api, *open_blocks(api))
    blocks = open_blocks(api)
    cancelled = succeeded(api.post(f"{path}/cancel"))
    assert cancelled["status"] == "cancelled" and cancelled["finished_at"]
    run(api, *blocks)
    assert succeeded(api.post(f"{path}/cancel")) == api.read(path) == cancelled
    assert code(api.get(f"{path}/result"), 409) == "job_cancelled"
    assert open_blocks(api) == []


def test_deleting_a_job_removes_the_queues_records_of_it_alone(each_api):
    api, done = each_api, post(each_api)
    run_all(api)
    queued, kept = post(api), post(api)
    for path in (done, queued):
        assert api.delete(path).status_code == 204
        for response in (
            api.get(path),
            api.get(f"{path}/result"),
            api.post(f"{path}/cancel"),
            api.delete(path),
        ):
            assert code(response, 404) == "job_not_found"
    assert queue_records(api.app.state.service.database) == [(f"{kept.rpartition('/')[2]}.0.0",)]


def test_jobs_are_listed_newest_first_and_counted_by_status(api):
    ids = [api.read(post(api))["id"] for _ in range(3)]
    api.post(f"/v1/jobs/{ids[1]}/cancel")
    first = api.read("/v1/jobs", limit=2)
    rest = api.read("/v1/jobs", cursor=first["next_cursor"])
    assert [job["id"] for job in first["items"] + rest["items"]] == ids[::-1]
    assert [job["id"] for job in api.read("/v1/jobs", status="cancelled")["items"]] == [ids[1]]
    assert api.read("/v1/jobs", kind="surface")["items"] == []
    with api.app.state.service.database.reading() as connection:
        counts = jobs.counts_by_status(connection)
    assert counts == {"queued": 2, "running": 0, "succeeded": 0, "failed": 0, "cancelled": 1}


def test_concurrent_requests_with_one_key_queue_one_job(each_api):
    with ThreadPoolExecutor(6) as pool:
        paths = set(pool.map(lambda _: post(each_api, headers={"Idempotency-Key": "k"}), range(6)))
    assert len(paths) == len(each_api.read("/v1/jobs")["items"]) == 1
    assert len(queue_records(each_api.app.state.service.database)) == 1


def test_the_queue_holds_no_more_than_its_limit(start_api, database_url):
    api = start_api(database_url, max_queued_jobs=2)
    with ThreadPoolExecutor(6) as pool:
        responses = list(pool.map(lambda _: api.post("/v1/backtests", json=SIMULATION), range(6)))
    responses.sort(key=lambda response: response.status_code)
    assert [response.status_code for response in responses] == [202] * 2 + [429] * 4
    assert "SMILECRAFT_MAX_QUEUED_JOBS" in refused(responses[-1], 429)["detail"]
    assert responses[-1].headers["retry-after"]
    api.post(f"{responses[0].headers['location']}/cancel")
    post(api)


def test_a_request_that_cannot_run_is_not_queued(start_api, sqlite_url):
    api = start_api(sqlite_url, max_paths=4000)
    assert "SMILECRAFT_MAX_PATHS" in refused(api.post("/v1/backtests", json=SIMULATION))["detail"]
    assert "SIM" in refused(api.post("/v1/backtests", json=HISTORICAL))["detail"]
    assert (
        code(api.post("/v1/surfaces", json={"snapshot_id": "x"}, headers=ASYNC), 404) == "snapshot_not_found"
    )
    unfitted = {"underlying": "X", "as_of": "2025-01-02", "market": {"spot": 1}}
    assert code(api.post("/v1/surfaces", json=unfitted, headers=ASYNC), 422) == "snapshot_needed"
    assert api.read("/v1/jobs")["items"] == []


def test_a_fit_as_a_job_stores_the_same_surface_once(each_api):
    api = each_api
    snapshot, model = api.snapshot(), {"kind": "constant"}
    body = {"snapshot_id": snapshot["id"], "model": model}
    path = post(api, body, "/v1/surfaces", headers={"Prefer": "wait=5, Respond-Async"})
    assert code(api.delete(f"/v1/snapshots/{snapshot['id']}"), 409) == "snapshot_in_use"
    run(api, *open_blocks(api) * 2)
    surface = api.read(f"{path}/result")
    assert [each["id"] for each in api.read("/v1/surfaces")["items"]] == [surface["id"]]
    assert api.read(f"/v1/surfaces/{surface['id']}") == surface
    assert surface["parameters"] == api.fit(snapshot, model)["parameters"]


def test_a_failed_job_says_why_and_frees_its_snapshot(api):
    snapshot = api.snapshot()
    path = post(
        api, {"snapshot_id": snapshot["id"], "filters": {"min_days": 900}}, "/v1/surfaces", headers=ASYNC
    )
    run_all(api)
    job = api.read(path)
    assert (job["status"], job["error"]["code"]) == ("failed", "no_usable_quotes")
    assert job["error"]["message"] in refused(api.get(f"{path}/result"), 409)["detail"]
    assert api.delete(f"/v1/snapshots/{snapshot['id']}").status_code == 204


def test_a_simulated_history_appears_whole_or_not_at_all(each_api):
    api = each_api

    def stored():
        return [each["id"] for each in api.read("/v1/snapshots")["items"]]

    path = post(api, HISTORY, HISTORIES)
    run(api, open_blocks(api)[-1])
    api.post(f"{path}/cancel")
    assert stored() == []
    path = post(api, HISTORY, HISTORIES)
    run(api, *open_blocks(api) * 2)
    assert stored() == []
    run_all(api)
    result = api.read(f"{path}/result")
    assert [row["snapshot_id"] for row in result["rows"]] == stored() and len(stored()) == HISTORY["days"]
    assert api.read(f"/v1/snapshots/{stored()[-1]}/quotes")["items"]


def test_a_history_that_is_asked_for_again_is_stored_once(each_api):
    first = result_of(each_api, SHORT_HISTORY, HISTORIES)
    assert result_of(each_api, SHORT_HISTORY, HISTORIES) == first and codes(first) == []
    assert codes(result_of(each_api, SHORT_HISTORY | {"seed": 5}, HISTORIES)) == ["mixed_history"]


def test_a_backtest_keeps_to_the_days_that_it_was_queued_with(each_api):
    api = each_api
    days = result_of(api, SHORT_HISTORY, HISTORIES)["rows"]
    body = HISTORICAL | {"start": days[1]["quote_date"]}
    expected, path = result_of(api, body)["rows"], post(api, body)
    assert code(api.delete(f"/v1/snapshots/{days[1]['snapshot_id']}"), 409) == "snapshot_in_use"
    assert api.delete(f"/v1/snapshots/{days[0]['snapshot_id']}").status_code == 204
    waiting = open_blocks(api)
    post(api, SHORT_HISTORY | {"seed": 5}, HISTORIES)
    while others := [block for block in open_blocks(api) if block not in waiting]:
        run(api, *others)
    run_all(api)
    assert api.read(f"{path}/result")["rows"] == expected != result_of(api, body)["rows"]
    assert api.delete(f"/v1/snapshots/{days[1]['snapshot_id']}").status_code == 204
