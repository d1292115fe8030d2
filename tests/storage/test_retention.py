import threading
from datetime import UTC, datetime, timedelta
from unittest.mock import Mock

from smilecraft.jobs.thinning import keep_thinning
from smilecraft.storage import tables
from smilecraft.storage.retention import KEEPERS, thin
from tests.jobs.driving import ASYNC, eventually, post, run_all
from tests.support.api import vanilla

CONSTANT, CEV = {"kind": "constant", "sigma": 0.2}, {"kind": "cev", "sigma": 0.2, "beta": 1}
QUOTES = [{"expiry": "2026-01-02", "strike": 100, "right": "call", "price": 8}]
# The last is still 2 January in New York.
TIMES = ["2025-01-02T15:00:00Z", "2025-01-02T18:00:00Z", "2025-01-03T01:00:00Z"]


def stored(api, collection):
    return {each["id"] for each in api.read(f"/v1/{collection}")["items"]}


def ids(*rows):
    return {row["id"] for row in rows}


def snapshot_at(api, as_of, **fields):
    return api.snapshot(QUOTES, as_of=as_of, market={"spot": 100}, **fields)


def thin_all(api):
    return thin(api.app.state.service.database, datetime.now(UTC))


def test_the_last_of_each_day_underlying_and_model_stays(start_api, database_url):
    api = start_api(database_url)
    first, second, last = (snapshot_at(api, time) for time in TIMES)
    next_day, other = snapshot_at(api, "2025-01-03T15:00:00Z"), snapshot_at(api, TIMES[0], underlying="B")
    *_, last_fit = (api.fit(each, CONSTANT) for each in (first, second, last))
    only_cev = api.fit(first, CEV)
    *_, last_given = (api.given(CONSTANT, time, "GIVEN") for time in TIMES)
    assert thin_all(api) == (4, 1)
    assert stored(api, "surfaces") == ids(last_fit, only_cev, last_given)
    assert stored(api, "snapshots") == ids(first, last, next_day, other)
    assert thin_all(api) == (0, 0)


def test_what_a_job_needs_stays_until_it_has_finished(start_api, database_url):
    api = start_api(database_url)
    needed, _, last = (snapshot_at(api, time) for time in TIMES)
    priced, _, newest = (api.given(CEV, time) for time in TIMES)
    post(api, {"instruments": [vanilla("call", 100)]}, f"/v1/surfaces/{priced['id']}/prices", headers=ASYNC)
    post(api, {"snapshot_id": needed["id"], "model": CONSTANT}, "/v1/surfaces", headers=ASYNC)
    thin_all(api)
    assert stored(api, "surfaces") == ids(priced, newest) and stored(api, "snapshots") == ids(needed, last)
    run_all(api)
    assert {job["status"] for job in api.read("/v1/jobs")["items"]} == {"succeeded"}
    assert thin_all(api) == (1, 0) and priced["id"] not in stored(api, "surfaces")


def test_every_column_that_names_a_snapshot_or_surface_is_a_keeper():
    for table, keepers in KEEPERS.items():
        keys = [key for each in tables.metadata.tables.values() for key in each.foreign_keys]
        assert {key.parent for key in keys if key.references(table) and not key.ondelete} <= set(keepers)


def test_the_setting_is_off_by_default_and_spares_what_was_stored_lately(start_api, sqlite_url):
    api = start_api(sqlite_url)
    old, lately, last = (snapshot_at(api, time) for time in TIMES)
    with api.app.state.service.database.writing() as connection:
        update = tables.snapshots.update().where(tables.snapshots.c.id == old["id"])
        connection.execute(update.values(created_at=datetime.now(UTC) - timedelta(8)))
    stopping = threading.Event()
    keep_thinning(api.app.state.service, Mock(is_set=Mock(side_effect=[False, True])))
    assert len(stored(api, "snapshots")) == 3
    service = start_api(sqlite_url, retention_days=7).app.state.service
    (thinning := threading.Thread(target=keep_thinning, args=(service, stopping), daemon=True)).start()
    eventually(lambda: len(stored(api, "snapshots")) < 3, 20)
    stopping.set()
    thinning.join()
    assert stored(api, "snapshots") == ids(lately, last)
