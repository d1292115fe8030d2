"""PostgreSQL as it is really run: behind a pooler, on several hosts, and with a role of few privileges."""

import re
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from smilecraft.jobs.queue import Queue
from smilecraft.logs import _secrets
from smilecraft.settings import Settings
from smilecraft.storage.database import Database, UnusableDatabase
from smilecraft.storage.migrate import migrate
from tests.jobs.driving import finished, post, result_of, worker_process
from tests.production.pgbouncer import pooled
from tests.support.api import refused
from tests.support.server import free_port

BLACK_SCHOLES = {"kind": "constant", "sigma": 0.2}
IDLE_LIMIT = "SHOW idle_in_transaction_session_timeout"


def execute(url, statement):
    database = Database(url)
    with database.writing() as connection:
        result = connection.exec_driver_sql(statement)
        rows = result.all() if result.returns_rows else None
    database.close()
    return rows


def test_writes_and_jobs_work_through_pgbouncer_in_transaction_mode(start_api, postgres_url):
    with pooled(postgres_url) as url, worker_process(url) as worker:
        api = start_api(url)
        jobs = [post(api) for _ in range(2)]
        with ThreadPoolExecutor(6) as pool:
            list(pool.map(lambda _: api.given(BLACK_SCHOLES), range(100)))
        assert len(api.read("/v1/surfaces", limit=1000)["items"]) == 100
        assert [finished(api, job)["status"] for job in jobs] == ["succeeded"] * 2
        assert worker.poll() is None


def test_nothing_is_left_on_a_pooled_session(postgres_url):
    with pooled(postgres_url, sessions=2) as url:
        migrate(database := Database(url))
        Queue(database)
        assert execute(url, IDLE_LIMIT) == [("30s",)]
        other_client = sa.create_engine(url)
        for _ in range(2):
            with other_client.connect() as connection:
                assert connection.exec_driver_sql(IDLE_LIMIT).scalar() == "0"
        locks = "SELECT 1 FROM pg_locks JOIN pg_database ON oid = database WHERE datname = current_database()"
        assert execute(url, f"{locks} AND locktype = 'advisory'") == []
        other_client.dispose()
        database.close()


def test_a_url_of_several_hosts_passes_over_one_that_is_down(start_api, postgres_url):
    url = sa.make_url(postgres_url)
    hosts = f"127.0.0.1:{free_port()},{url.host}:{url.port or 5432}"
    api = start_api(re.sub("@[^/]+/", f"@{hosts}/", postgres_url, count=1))
    assert result_of(api)["kind"] == "simulation"


@pytest.mark.parametrize(
    ("hosts", "names", "ports"),
    [("one,two", "one,two", "5432,5432"), ("one:1,[::1]:2,three", "one,::1,three", "1,2,5432")],
)
def test_libpq_gets_each_host_with_its_port_and_looks_for_the_primary(hosts, names, ports):
    text = f"postgresql://me:s%40cret,x@{hosts}/db?sslmode=require"
    engine = Database(text).engine
    given = engine.dialect.create_connect_args(engine.url)[1]
    wanted = {"host": names, "port": ports, "password": "s@cret,x", "dbname": "db", "sslmode": "require"}
    assert (wanted | {"target_session_attrs": "read-write"}).items() <= given.items()
    assert "s@cret,x" in _secrets(Settings(database_url=text))


@pytest.fixture
def plain_url(postgres_url):
    """The database as a new role sees it, which has been granted nothing."""
    role = f"smilecraft_test_{uuid.uuid4().hex}"
    execute(postgres_url, f"CREATE ROLE {role} LOGIN PASSWORD '{role}'")
    execute(postgres_url, "REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    yield sa.make_url(postgres_url).set(username=role, password=role).render_as_string(hide_password=False)
    execute(postgres_url, f"DROP OWNED BY {role} CASCADE; DROP ROLE {role}")


def grants_asked_for(url):
    database = Database(url)
    with pytest.raises(UnusableDatabase, match="lacks privileges") as refusal:
        migrate(database)
    database.close()
    return str(refusal.value).partition("run: ")[2]


def test_a_start_names_the_missing_privileges_and_they_are_enough(start_api, postgres_url, plain_url):
    grants = grants_asked_for(plain_url)
    assert "CREATE ON SCHEMA public" in grants and "CREATE ON DATABASE" in grants
    execute(postgres_url, grants)
    assert result_of(start_api(plain_url))["kind"] == "simulation"


def test_a_role_needs_no_create_once_the_owner_has_migrated(start_api, postgres_url, plain_url):
    migrate(owned := Database(postgres_url))
    Queue(owned)
    owned.close()
    grants = grants_asked_for(plain_url)
    assert "CREATE" not in grants
    execute(postgres_url, grants)
    api = start_api(plain_url)
    with worker_process(plain_url):
        assert finished(api, post(api))["status"] == "succeeded"
    execute(postgres_url, f"REVOKE INSERT ON jobs FROM {sa.make_url(plain_url).username}")
    response = api.post("/v1/simulated-histories", json={"underlying": "A", "days": 2})
    assert "permission denied for table jobs" in refused(response, 503)["detail"]
