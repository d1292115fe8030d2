"""What a process does when it is asked for more than it can hold."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager

import httpx
import pytest

from smilecraft.api.app import create_app
from smilecraft.api.http import admission
from smilecraft.operations.service import Service
from smilecraft.settings import Settings
from tests.jobs.driving import post
from tests.support.api import after, refused, succeeded, vanilla

BLACK_SCHOLES = {"kind": "constant", "sigma": 0.2}
SURFACE = {"underlying": "TEST", "as_of": after(), "market": {"spot": 100}, "model": BLACK_SCHOLES}


@contextmanager
def fits_held(api, count):
    """Posts `count` fits at once, none of which ends before the block does."""
    service, release = api.app.state.service, threading.Event()
    fit = service.fit
    service.fit = lambda request: release.wait(60) and fit(request)
    with ThreadPoolExecutor(count) as pool:
        try:
            yield [pool.submit(api.post, "/v1/surfaces", json=SURFACE) for _ in range(count)]
        finally:
            release.set()


def test_past_the_waiting_room_comes_a_503_while_health_and_prices_go_on(start_api, sqlite_url):
    api = start_api(sqlite_url, max_running_requests=1, max_waiting_requests=2)
    surface = api.given(BLACK_SCHOLES)
    with fits_held(api, 4) as fits:
        shed = next(as_completed(fits)).result()
        assert "SMILECRAFT_MAX_WAITING_REQUESTS" in refused(shed, 503)["detail"]
        assert shed.headers["retry-after"] == "2"
        assert [api.get(path).status_code for path in ("/healthz", "/readyz", "/metrics")] == [200] * 3
        assert api.price(surface, vanilla("call", 100))["price"] == pytest.approx(7.965567)
    assert sorted(fit.result().status_code for fit in fits) == [201, 201, 201, 503]
    api.given(BLACK_SCHOLES)
    assert len(api.read("/v1/surfaces")["items"]) == 5


def test_a_request_waits_for_its_turn_only_so_long(start_api, sqlite_url):
    api = start_api(sqlite_url, max_running_requests=1, max_wait_seconds=0.5)
    with fits_held(api, 2) as fits:
        assert "waited 0.5 s" in refused(next(as_completed(fits)).result(), 503)["detail"]
    api.given(BLACK_SCHOLES)
    assert len(api.read("/v1/surfaces")["items"]) == 2


def test_a_job_is_posted_and_cancelled_while_fits_wait(start_api, sqlite_url, monkeypatch):
    monkeypatch.setattr(admission, "_HEAD_START_SECONDS", 0)
    api = start_api(sqlite_url, max_running_requests=2, max_waiting_requests=2)
    with fits_held(api, 3) as fits:
        assert succeeded(api.post(f"{post(api)}/cancel"))["status"] == "cancelled"
        assert not any(fit.done() for fit in fits)
    assert [fit.result().status_code for fit in fits] == [201] * 3


def test_long_requests_start_in_turn_and_leave_room_for_short_ones(monkeypatch):
    monkeypatch.setattr(admission, "_HEAD_START_SECONDS", 0.05)

    async def scenario():
        lane, running = admission.Lane(Settings(max_running_requests=3)), []

        async def serve(name):
            async with lane.turn(is_long=name.isupper()):
                running.append(name)
                await asyncio.Event().wait()

        async def started_after(seconds):
            await asyncio.sleep(seconds)
            # Those who were woken meanwhile.
            await asyncio.sleep(0.01 if seconds else 0)
            return "".join(running)

        tasks = {name: asyncio.create_task(serve(name)) for name in "ABCa"}
        assert await started_after(0) == "Aa"
        assert await started_after(0.1) == "AaB"
        tasks["a"].cancel()
        assert await started_after(0.1) == "AaB"
        tasks |= {name: asyncio.create_task(serve(name)) for name in "bc"}
        assert await started_after(0.01) == "AaBb"
        for name in "Ab":
            tasks[name].cancel()
        assert sorted(await started_after(0.01)) == sorted("AaBbcC")

    asyncio.run(scenario())


@pytest.mark.parametrize(
    ("request_line", "size", "is_long"),
    [
        ("POST /v1/surfaces/x/risk", 200, False),
        ("POST /v1/surfaces/x/prices", 200_000, True),
        ("POST /v1/imports", 50, True),
        ("GET /v1/surfaces/x", 0, False),
    ],
)
def test_a_large_body_or_a_file_is_read_on_a_long_turn(request_line, size, is_long):
    assert admission.is_long(*request_line.split(), size) == is_long


def streaming_client(url, **settings):
    """Unlike the test client, it hands a body over a part at a time."""
    app = create_app(Service(Settings(database_url=url, **settings)))
    return httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1")


async def stalling(size, sent):
    yield b" " * size
    sent.set()
    await asyncio.Event().wait()


def test_a_body_that_stalls_holds_no_turn_and_ends_in_a_408(sqlite_url):
    async def scenario():
        client, sent = (
            streaming_client(sqlite_url, max_running_requests=1, max_wait_seconds=1),
            asyncio.Event(),
        )
        slow = asyncio.create_task(client.post("/v1/implied-vols", content=stalling(10, sent)))
        await sent.wait()
        succeeded(await client.get("/v1/models"))
        refused(await slow, 408)

    asyncio.run(scenario())


def test_the_bodies_in_memory_are_bounded_together(sqlite_url):
    async def scenario():
        client, uploads = streaming_client(sqlite_url, max_body_bytes=100_000, max_upload_bytes=100_000), []
        for sent in (asyncio.Event(), asyncio.Event()):
            uploads.append(asyncio.create_task(client.post("/v1/imports", content=stalling(100_000, sent))))
            await sent.wait()
        refused(await client.post("/v1/implied-vols", content=b" " * 100_000), 503)
        refused(await client.post("/v1/implied-vols", json={}), 422)
        uploads[0].cancel()
        await asyncio.wait(uploads[:1])
        for _ in range(2):
            refused(await client.post("/v1/implied-vols", content=b" " * 100_000), 415)

    asyncio.run(scenario())
