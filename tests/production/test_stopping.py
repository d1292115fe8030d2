"""Turns by estimate, and work that stops when nobody waits for it. The work here is a stand-in that never ends."""

import asyncio
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from smilecraft.api.http import tickets
from smilecraft.api.http.tickets import admit
from smilecraft.api.routes import books, imports
from smilecraft.jobs.work import Backtest
from smilecraft.work import Cost, checkpoint
from tests.jobs.driving import eventually, post, run_all
from tests.jobs.test_respond_async import FILE
from tests.support.api import refused, succeeded, vanilla

BLACK_SCHOLES = {"kind": "constant", "sigma": 0.2}
BOOK = {"positions": [{"instrument": vanilla("call", 100)}]}


class Endless:
    def __init__(self, cost=None):
        self.cost, self.running, self.released = cost or Cost(), [], threading.Event()

    def __call__(self, *_):
        admit(self.cost)
        self.running.append(None)
        try:
            while not self.released.wait(0.002):
                checkpoint()
        finally:
            self.running.pop()
        return {}


@pytest.fixture
def endless(monkeypatch):
    """What the risk route now does."""
    monkeypatch.setattr(books, "measure_risk", work := Endless())
    yield work
    work.released.set()


@contextmanager
def risks(api, endless, count):
    route = f"/v1/surfaces/{api.given(BLACK_SCHOLES)['id']}/risk"
    with ThreadPoolExecutor(count) as pool:
        try:
            yield [pool.submit(api.post, route, json=BOOK) for _ in range(count)]
        finally:
            endless.released.set()


def abandon(api, path, body, when):
    """Send a request, leave once `when()` is true, and wait for the service to be done with it."""
    headers = [(b"content-type", b"application/json")]
    scope = {"type": "http", "method": "POST", "path": path, "query_string": b"", "headers": headers}
    unsent, answer = [{"type": "http.request", "body": body}], []

    async def receive():
        while not (unsent or when()):
            await asyncio.sleep(0.002)
        return unsent.pop() if unsent else {"type": "http.disconnect"}

    async def send(message):
        answer.append(message)

    api.portal.start_task_soon(api.app, scope, receive, send).result(30)
    assert answer == []


def waiting(api):
    return api.app.state.turns.reading._long_waiting


def test_work_stops_when_its_client_leaves(api, endless):
    route = f"/v1/surfaces/{api.given(BLACK_SCHOLES)['id']}/risk"
    abandon(api, route, json.dumps(BOOK).encode(), lambda: endless.running)
    assert not endless.running


def test_a_client_that_leaves_gives_up_its_place_in_line(start_api, sqlite_url, endless):
    api, endless.cost = start_api(sqlite_url, max_running_requests=2), Cost(10)
    route = f"/v1/surfaces/{api.given(BLACK_SCHOLES)['id']}/risk"
    with risks(api, endless, 1):
        eventually(lambda: endless.running, 20)
        abandon(api, route, json.dumps(BOOK).encode(), lambda: waiting(api))
        assert not waiting(api) and len(endless.running) == 1


def test_an_abandoned_import_stores_nothing(api, monkeypatch):
    prepare, prepared = imports.prepare_import, []

    def slowly(*arguments):
        prepared.append(prepare(*arguments))
        eventually(lambda: tickets.current_stop().reason, 20)
        return prepared[0]

    monkeypatch.setattr(imports, "prepare_import", slowly)
    abandon(api, "/v1/imports", FILE, lambda: prepared)
    assert prepared[0].built and api.read("/v1/snapshots")["items"] == []


def test_work_stops_at_the_deadline(start_api, sqlite_url, endless):
    api = start_api(sqlite_url)
    route = f"/v1/surfaces/{api.given(BLACK_SCHOLES)['id']}/risk"
    problem = refused(start_api(sqlite_url, max_request_seconds=0.3).post(route, json=BOOK))
    assert problem["type"].endswith("deadline_passed") and not endless.running


def test_a_block_stops_at_its_deadline(start_api, sqlite_url, monkeypatch):
    monkeypatch.setattr(Backtest, "run_block", Endless())
    path = post(api := start_api(sqlite_url, max_block_seconds=0.1))
    run_all(api)
    assert api.read(path)["error"]["code"] == "deadline_passed"


def test_the_end_of_the_grace_period_stops_those_that_run_and_those_that_wait(api, endless):
    endless.cost = Cost(10)
    with risks(api, endless, 4) as sent:
        eventually(lambda: len(endless.running) == 3 and waiting(api), 20)
        api.portal.call(api.app.state.turns.stop_all)
        assert all(refused(each.result(20), 503)["type"].endswith("shutting_down") for each in sent)


def test_heavy_requests_leave_turns_for_the_rest(start_api, sqlite_url, endless):
    api, endless.cost = start_api(sqlite_url, max_waiting_requests=8), Cost(10)
    surface = f"/v1/surfaces/{api.given(BLACK_SCHOLES)['id']}"
    with risks(api, endless, 3) as first:
        eventually(lambda: len(endless.running) == 3, 20)
        with risks(api, endless, 4) as later:
            eventually(lambda: len(api.app.state.turns.reading._heavy_turns._waiters or ()) == 4, 20)
            refused(api.post(f"{surface}/risk", json=BOOK), 503)
            succeeded(api.post(f"{surface}/hedges", json=BOOK | {"delta_method": {"kind": "model"}}))
            succeeded(api.get("/readyz"))
    assert [each.result().status_code for each in first + later] == [200] * 7


@pytest.mark.parametrize(("size", "at_once"), [(400e6, 2), (5000e6, 1)])
def test_heavy_requests_run_together_only_while_their_memory_fits(api, endless, size, at_once):
    endless.cost = Cost(1, size)
    with risks(api, endless, 3) as sent:
        eventually(lambda: len(endless.running) == at_once and api.app.state.turns.memory._next.locked(), 20)
    assert [each.result().status_code for each in sent] == [200] * 3


def test_a_request_that_outruns_its_estimate_gives_up_its_short_turn(api, endless, monkeypatch):
    monkeypatch.setattr(tickets, "_ALLOWANCES", tickets._ALLOWANCES | {0: 0.0, 1: 0.0})
    with risks(api, endless, 8):
        eventually(lambda: len(endless.running) == 8 and waiting(api) == 5, 20)
        succeeded(api.get("/v1/models"))


def test_readiness_fails_while_no_turn_is_free(start_api, sqlite_url, endless):
    api, endless.cost = start_api(sqlite_url, max_running_requests=1), Cost(10)
    with risks(api, endless, 1):
        eventually(lambda: endless.running, 20)
        assert "No turn came free" in refused(api.get("/readyz"), 503)["detail"]
        succeeded(api.get("/healthz"))
    succeeded(api.get("/readyz"))
