"""Every test here runs on SQLite and on PostgreSQL."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from smilecraft.errors import NotFound
from smilecraft.storage import snapshots
from smilecraft.storage.database import Database, UnusableDatabase
from smilecraft.storage.migrate import is_ours, migrate
from smilecraft.storage.tables import REVISION, metadata
from tests.support.api import after, refused, simulated_chain, succeeded, vanilla

BLACK_SCHOLES = {"kind": "constant", "sigma": 0.2}
QUOTE = {"expiry": after(1), "strike": 100, "right": "call", "price": 8}


@pytest.fixture
def api(start_api, database_url):
    return start_api(database_url)


def test_a_restart_gives_the_same_snapshot_surface_and_numbers(api, start_api, database_url):
    snapshot = api.snapshot(underlying="Ünder/lying '; --")
    surface = api.fit(snapshot)
    book = [vanilla("put", 95, 0.7, "american"), vanilla("call", 104, 0.3)]
    quotes, prices = api.read(f"/v1/snapshots/{snapshot['id']}/quotes"), api.prices(surface, book)
    restarted = start_api(database_url)
    assert restarted.read(f"/v1/snapshots/{snapshot['id']}") == snapshot
    assert restarted.read(f"/v1/snapshots/{snapshot['id']}/quotes") == quotes
    assert restarted.read(f"/v1/underlyings/{snapshot['underlying']}/surface") == surface
    assert restarted.prices(surface, book) == prices


def test_snapshots_are_listed_by_underlying_and_dates_a_page_at_a_time(api):
    days = [
        api.snapshot([QUOTE], as_of=after(days=day), market={"spot": 100})["id"] for day in (2, 0, 1, 1, 3)
    ]
    api.snapshot([QUOTE], underlying="OTHER", market={"spot": 100})
    seen, page = [], {"next_cursor": ""}
    while page["next_cursor"] is not None:
        page = api.read(
            "/v1/snapshots", underlying="TEST", limit=2, **({"cursor": page["next_cursor"]} if seen else {})
        )
        seen += [item["id"] for item in page["items"]]
    assert seen == [days[i] for i in (1, 2, 3, 0, 4)]
    between = api.read("/v1/snapshots", start="2025-01-03", end="2025-01-04", order="newest")["items"]
    assert [item["id"] for item in between] == [days[i] for i in (0, 3, 2)]
    assert len(api.read("/v1/snapshots", end="2025-01-03T20:59:59Z")["items"]) == 2


def test_the_newest_surface_is_by_as_of_and_then_by_creation(api):
    late, early = api.given(BLACK_SCHOLES, after(days=5)), api.given(BLACK_SCHOLES)
    other = api.given({"kind": "cev", "sigma": 0.2, "beta": 0.5})
    path = "/v1/underlyings/TEST/surface"
    assert api.read(path)["id"] == late["id"]
    assert api.read(path, at="2025-01-02")["id"] == other["id"]
    assert api.read(path, at="2025-01-02", model="constant")["id"] == early["id"]
    assert "no surface" in refused(api.get(path, params={"at": "2025-01-01"}), 404)["detail"]
    assert [item["id"] for item in api.read("/v1/surfaces", model="constant")["items"]] == [
        late["id"],
        early["id"],
    ]
    assert "cev" in refused(api.get("/v1/surfaces?model=cve"))["detail"]


def test_underlyings_are_listed_with_their_newest_snapshot_and_surface(api):
    newest, _ = (api.snapshot([QUOTE], as_of=after(days=day), market={"spot": 100}) for day in (1, 0))
    surface = api.given(BLACK_SCHOLES, underlying="GIVEN")
    given, quoted = api.read("/v1/underlyings")["items"]
    assert (given["snapshot_count"], given["snapshot"], given["surface"]["id"]) == (0, None, surface["id"])
    assert (quoted["snapshot_count"], quoted["snapshot"], quoted["surface"]) == (2, newest, None)


def test_a_snapshot_cannot_be_deleted_while_a_surface_needs_it(api):
    snapshot = api.snapshot()
    surface = api.fit(snapshot, {"kind": "constant"})
    api.price(surface, vanilla("call", 100))
    assert surface["id"] in refused(api.delete(f"/v1/snapshots/{snapshot['id']}"), 409)["detail"]
    for path in (f"/v1/surfaces/{surface['id']}", f"/v1/snapshots/{snapshot['id']}"):
        assert api.delete(path).status_code == 204
        refused(api.get(path), 404)
        refused(api.delete(path), 404)
    refused(
        api.post(f"/v1/surfaces/{surface['id']}/prices", json={"instruments": [vanilla("call", 100)]}), 404
    )


def test_one_idempotency_key_creates_one_thing_even_at_once(api):
    body, headers = simulated_chain(), {"Idempotency-Key": "order 17"}
    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(lambda _: api.post("/v1/snapshots", json=body, headers=headers), range(6)))
    (stored,) = api.read("/v1/snapshots")["items"]
    assert [succeeded(reply, 201) for reply in replies] == [stored] * 6
    assert {reply.headers["location"] for reply in replies} == {f"/v1/snapshots/{stored['id']}"}
    assert (
        "new key"
        in refused(api.post("/v1/snapshots", json=body | {"underlying": "B"}, headers=headers), 409)["detail"]
    )


def test_a_transaction_that_fails_stores_nothing(api):
    service = api.app.state.service
    snapshot = service.snapshot(api.snapshot()["id"])
    with pytest.raises(NotFound), service.database.writing() as connection:
        snapshots.insert_once(connection, snapshot, "new")
        snapshots.delete(connection, "missing")
    assert len(api.read("/v1/snapshots")["items"]) == 1


def test_a_fingerprint_is_stored_once_even_at_once(api):
    service = api.app.state.service
    snapshot = service.snapshot(api.snapshot([QUOTE], market={"spot": 100})["id"])

    def store(_):
        with service.database.writing() as connection:
            return snapshots.insert_once(connection, snapshot, "same")

    with ThreadPoolExecutor(6) as pool:
        stored, are_new = zip(*pool.map(store, range(6)), strict=True)
    assert len({each.id for each in stored}) == sum(are_new) == 1


@pytest.mark.parametrize(
    ("table", "change", "part"),
    [
        ("snapshots", "format = 99", "quotes"),
        ("surfaces", "format = 99", "grid"),
        ("surfaces", "kind = 'new'", "grid"),
    ],
)
def test_what_a_newer_release_stored_is_not_misread(api, table, change, part):
    is_snapshot = table == "snapshots"
    stored = api.snapshot([QUOTE], market={"spot": 100}) if is_snapshot else api.given(BLACK_SCHOLES)
    with api.app.state.service.database.writing() as connection:
        connection.exec_driver_sql(f"UPDATE {table} SET {change}")
    path = f"/v1/{table}/{stored['id']}"
    for read in (path, f"{path}/{part}", f"/v1/{table}"):
        assert f"newer release of smilecraft stored {stored['id']}" in refused(api.get(read), 409)["detail"]
    assert api.delete(path).status_code == 204


def test_processes_that_start_together_migrate_to_the_declared_schema(database_url):
    databases = [Database(database_url) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(migrate, databases))
    assert databases[0].ping() == REVISION
    with databases[0].reading() as connection:
        assert (
            compare_metadata(MigrationContext.configure(connection, opts={"include_name": is_ours}), metadata)
            == []
        )
    for database in databases:
        database.close()


def test_a_database_from_a_newer_release_is_refused(api):
    database = api.app.state.service.database
    with database.writing() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(UnusableDatabase, match="newer than this release"):
        migrate(database)
