"""A database that goes away or fills up gives clear 503s, and the same processes then carry on."""

import contextlib

import pytest

from benchmarks.kills import run_kills
from tests.jobs.driving import SIMULATION, eventually, finished, post
from tests.production.postgres import PASSWORD, open_folder
from tests.production.tools import run, succeeds
from tests.support.api import refused, simulated_chain, succeeded
from tests.support.needs import unavailable
from tests.support.server import Server

CHAIN = simulated_chain()
KEY = "key-of-the-test"


def assert_unavailable(response):
    assert (
        refused(response, 503)["type"].endswith(":database_unavailable") and response.headers["retry-after"]
    )


def stored_ids(client):
    return {item["id"] for item in succeeded(client.get("/v1/snapshots", params={"limit": 1000}))["items"]}


def test_the_service_outlives_a_crash_of_postgres_and_tells_no_secret(own_postgres):
    with Server(own_postgres.url(), key=KEY, environment={"SMILECRAFT_LOG_LEVEL": "debug"}) as server:
        client = server.client
        snapshot = succeeded(client.post("/v1/snapshots", json=CHAIN), 201)
        job = post(client, SIMULATION | {"rebalances": [100], "paths": 16_000})
        eventually(lambda: succeeded(client.get(job))["started_at"])

        own_postgres.crash()
        assert_unavailable(client.post("/v1/snapshots", json=CHAIN))
        assert_unavailable(client.post("/v1/backtests", json=SIMULATION))
        for path in ("/readyz", job, f"/v1/snapshots/{KEY}", f"/v1/snapshots/{PASSWORD}"):
            assert_unavailable(client.get(path))
        succeeded(client.get("/healthz"))
        assert "smilecraft_database_up 0.0" in client.get("/metrics").text

        own_postgres.start()
        succeeded(client.get("/readyz"))
        assert stored_ids(client) == {snapshot["id"]}
        assert finished(client, job)["status"] == finished(client, post(client))["status"] == "succeeded"

        told = server.output() + client.get("/metrics").text
        assert "[hidden]" in told and KEY not in told and PASSWORD.partition("@")[2] not in told
        assert [line[:5] for line in server.output().splitlines() if not line.startswith("{")] == ["Ready"]
        assert any(line["level"] == "ERROR" and "request_id" in line for line in server.log())


@pytest.fixture
def small_disk():
    with open_folder() as folder:
        if not succeeds("mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", folder):
            unavailable("a small disk can only be mounted by root, on Linux")
        yield folder
        run("umount", "--lazy", folder)


@pytest.fixture(params=["sqlite", "postgres"])
def url_on_small_disk(request, small_disk):
    if request.param == "sqlite":
        return f"sqlite:///{small_disk}/smilecraft.db"
    postgres = request.getfixturevalue("own_postgres")
    (tables := small_disk / "tables").mkdir()
    postgres.sql(f"CREATE TABLESPACE small LOCATION '{postgres.own(tables)}'")
    postgres.sql("CREATE DATABASE small TABLESPACE small")
    return postgres.url("small")


def test_a_full_disk_loses_nothing_and_writes_resume_when_there_is_room(
    start_api, url_on_small_disk, small_disk
):
    api = start_api(url_on_small_disk)
    acknowledged = {api.snapshot()["id"]}
    with contextlib.suppress(OSError):
        (small_disk / "filler").write_bytes(bytes(32 << 20))
    while (response := api.post("/v1/snapshots", json=CHAIN)).is_success:
        acknowledged.add(response.json()["id"])
        assert len(acknowledged) < 500, "the disk never filled"
    assert_unavailable(response)
    assert_unavailable(api.post("/v1/backtests", json=SIMULATION))
    assert stored_ids(api) == acknowledged

    (small_disk / "filler").unlink()
    acknowledged.add(api.snapshot()["id"])
    post(api)
    assert stored_ids(api) == acknowledged
    for snapshot_id in acknowledged:
        assert len(api.read(f"/v1/snapshots/{snapshot_id}/quotes")["items"]) == len(CHAIN["quotes"])


def test_a_kill_during_writes_loses_nothing_and_leaves_nothing_half_stored(database_url):
    counts = run_kills(database_url, kills=2, seed=1)
    assert counts["acknowledged"] >= 2 and counts.total() > counts["acknowledged"]
