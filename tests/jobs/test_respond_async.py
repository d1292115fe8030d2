"""Prices, risk and imports as jobs."""

import pytest

from smilecraft.storage import jobs
from smilecraft.storage.tables import job_uploads
from tests.jobs.driving import ASYNC, post, result_of, run_all
from tests.support.api import refused, succeeded, vanilla

CEV = {"kind": "cev", "sigma": 0.2, "beta": 1}
PUT = vanilla("put", 95, 0.5, "american")
BODIES = {
    "prices": {"instruments": [vanilla("call", 100)], "greeks": ["delta"]},
    "risk": {"positions": [{"instrument": PUT, "quantity": -3}], "vega_buckets": None},
}
FILE = b"""underlying,as_of,spot,expiry,strike,right,bid,ask
ACME,2025-01-02,100,2025-07-03,100,call,6.6,6.7
ACME,2025-01-02,100,2025-07-03,100,put,4.6,4.7
"""


@pytest.mark.parametrize("kind", BODIES)
def test_a_job_gives_what_the_route_does_and_keeps_its_surface(start_api, database_url, kind):
    api = start_api(database_url)
    surface = f"/v1/surfaces/{api.given(CEV)['id']}"
    at_once = succeeded(api.post(f"{surface}/{kind}", json=BODIES[kind]))
    path = post(api, BODIES[kind], f"{surface}/{kind}", headers=ASYNC)
    assert "needed by a job" in refused(api.delete(surface), 409)["detail"]
    run_all(api)
    assert api.read(path)["kind"] == kind and api.read(f"{path}/result") == at_once
    assert "delta" in api.get(f"{path}/result?format=csv").text.splitlines()[0].split(",")
    assert api.delete(surface).status_code == 204


def test_a_job_is_checked_before_it_is_queued_and_needs_a_full_key(start_api, sqlite_url):
    api = start_api(sqlite_url, api_keys="full,reader:read-only")
    api.headers["Authorization"] = "Bearer full"
    route, body = f"/v1/surfaces/{api.given(CEV)['id']}/prices", BODIES["prices"]
    refused(api.post("/v1/surfaces/none/prices", json=body, headers=ASYNC), 404)
    refused(api.post(route, json=body | {"valuation_time": "2020-01-01"}, headers=ASYNC))
    refused(api.post(route, json=body, headers=ASYNC | {"Authorization": "Bearer reader"}), 403)
    assert api.read("/v1/jobs")["items"] == []


def test_an_import_as_a_job_stores_the_same_and_drops_its_file(start_api, database_url, monkeypatch):
    monkeypatch.setattr(jobs, "_PIECE_BYTES", 40)
    api = start_api(database_url)
    queued = result_of(api, None, "/v1/imports?rate=0.04", content=FILE, headers=ASYNC)
    (again,) = succeeded(api.post("/v1/imports?rate=0.04", content=FILE), 201)["snapshots"]
    assert queued["snapshots"] == [again | {"already_stored": False}] and again["already_stored"]
    with api.app.state.service.database.reading() as connection:
        assert connection.execute(job_uploads.select()).all() == []


def test_a_bad_file_fails_its_job_as_it_would_the_request(api):
    path = post(api, None, "/v1/imports", content=b"a,b\n1,2\n", headers=ASYNC)
    run_all(api)
    problem = refused(api.post("/v1/imports", content=b"a,b\n1,2\n"))
    assert api.read(path)["error"]["message"] == problem["detail"]


def test_a_workers_fit_reaches_the_metrics_once(start_api, database_url):
    def fits():
        counted = 'smilecraft_fit_vol_rmse_count{model="svi"} '
        lines = api.get("/metrics").text.splitlines()
        return sum(float(line.removeprefix(counted)) for line in lines if line.startswith(counted))

    api = start_api(database_url)
    before, body = fits(), {"snapshot_id": api.snapshot()["id"], "model": {"kind": "svi"}}
    result_of(api, body, "/v1/surfaces", headers=ASYNC)
    assert fits() == fits() == before + 1
