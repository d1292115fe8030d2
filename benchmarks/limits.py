"""Requests that would take minutes or gigabytes: what they get, and what they do to everybody else.

    python -m benchmarks.limits

It starts its own server on loopback, and exits with status 1 if any line misses its limit.
"""

import gzip
import sys
import threading
import time

import numpy as np

from benchmarks.dear_requests import Request, post
from benchmarks.measuring import caller, duration, print_table
from benchmarks.watching import MOST_BYTES, megabytes, watched_server
from tests.pricing.books import held
from tests.support.api import after, simulated_chain, succeeded, vanilla
from tests.support.panels import SPX_2026, panel_days, snapshot_request

_GRACE_SECONDS = 1
_NEGATIVE_RATES = {"as_of": after(), "market": {"spot": 100, "rate": -0.5, "dividend_yield": -1}}


def puts(years, count, accuracy):
    quotes = [
        {"expiry": after(years), "strike": 100 + n / 100, "right": "put", "exercise": "american", "price": 20}
        for n in range(count)
    ]
    return post("/v1/implied-vols", _NEGATIVE_RATES | {"quotes": quotes, "accuracy": accuracy})


def stored(watched, path, body):
    return succeeded(watched.server.client.post(path, json=body), 201)


def paying(watched, years, count):
    """The path of a surface with that many dividends."""
    dividends = [{"ex_date": after(years * (n + 0.5) / count), "amount": 20 / count} for n in range(count)]
    market, model = (
        {"spot": 100, "rate": 0.04, "dividends": dividends},
        {"kind": "cev", "sigma": 0.3, "beta": 0.5},
    )
    body = {"underlying": "PAYS", "as_of": after(), "market": market, "model": model}
    return f"/v1/surfaces/{stored(watched, '/v1/surfaces', body)['id']}"


def single_requests(watched):
    yield "Implied vol of a 20-year put at rates of −0.5 and −1, `high`", puts(20, 1, "high")
    for years in (1, 20):
        body = {"instruments": [vanilla("put", 100, years, "american")], "accuracy": "high"}
        yield (
            f"A {years}-year American with 1,000 dividends, `high`",
            post(f"{paying(watched, years, 1000)}/prices", body),
        )
    snapshot = stored(watched, "/v1/snapshots", snapshot_request(next(panel_days(SPX_2026))))
    surface = stored(watched, "/v1/surfaces", {"snapshot_id": snapshot["id"]})
    for years in (0.08, 1):
        expiry = min(snapshot["expiries"], key=lambda each: abs(each["years"] - years))
        put = vanilla("put", round(expiry["forward"]), exercise="american") | {"expiry": expiry["expiry"]}
        axes = {
            "spot_shifts": np.linspace(-0.1, 0.1, 41).tolist(),
            "vol_shifts": np.linspace(-0.05, 0.05, 11).tolist(),
        }
        body = {
            "positions": held(put),
            "scenarios": axes | {"days": list(range(22)), "smile": "sticky_strike"},
        }
        name = f"41 × 11 × 22 sticky-strike cells of a {365 * expiry['years']:.0f}-day SPX American"
        yield name, post(f"/v1/surfaces/{surface['id']}/risk", body)
    text = (
        b"as_of,expiry,strike,right,bid,ask,spot\n"
        + b"2025-01-02,2025-07-03,100,call,6.6,6.7,100\n" * 4_999_000
    )
    packed = gzip.compress(text, 6)
    yield (
        f"4,999,000 rows in a gzip of {len(packed) / 1e6:.1f} MB",
        Request("POST", "/v1/imports?underlying=X", packed, {}),
    )


def long_requests(watched):
    """One for each of five routes, grown until it runs for seconds but is still admitted."""
    surface = paying(watched, 5, 40)
    axes = {"spot_shifts": [-0.1, 0, 0.1], "vol_shifts": [0, 0.05], "smile": "sticky_strike"}

    def americans(count):
        return [vanilla("put", 80 + n, 5 - n / 50, "american") for n in range(count)]

    def grown(make):
        for size in (2**power for power in range(8)):
            outcome = watched.send(make(size), 2)
            assert outcome.status in (200, None), outcome.reply
            if outcome.status is None:
                return make(size)
        raise AssertionError(f"No request to {make(1).path} is long any more")

    makers = [
        lambda n: puts(2, 64 * n, "standard"),
        lambda n: post(f"{surface}/prices", {"instruments": americans(n), "accuracy": "high"}),
        lambda n: post(f"{surface}/risk", {"positions": held(*americans(n)), "scenarios": axes}),
        lambda n: post(
            f"{surface}/hedges", {"positions": held(*americans(n)), "delta_method": {"kind": "implied"}}
        ),
        lambda n: Request("GET", f"{surface}/grid?" + "&".join(f"years={5 - k / 250}" for k in range(8 * n))),
    ]
    return [grown(make) for make in makers]


def abandon_twenty(watched, requests, pause):
    """The slowest price while they are sent and left, and the time from the last one's leaving until idle."""
    fitted = stored(
        watched, "/v1/surfaces", {"snapshot_id": stored(watched, "/v1/snapshots", simulated_chain())["id"]}
    )
    # An American is no look-up, and so needs a turn and a thread.
    body = {"instruments": [vanilla("put", 100, 0.5, "american")]}
    price, waits, done = (
        caller(watched.server, f"/v1/surfaces/{fitted['id']}/prices", body),
        [],
        threading.Event(),
    )

    def keep_pricing():
        while not done.wait(0.25):
            began = time.monotonic()
            waits.append(np.inf)
            price()
            waits[-1] = time.monotonic() - began

    price()
    watched.peak_bytes, pricing = 0, threading.Thread(target=keep_pricing)
    pricing.start()
    try:
        connections = [watched.start(requests[n % len(requests)]) for n in range(20)]
        time.sleep(pause)
        for connection in connections:
            connection.close()
        idle = watched.seconds_until_idle()
    finally:
        done.set()
        pricing.join()
    return max(waits), idle


def cancel_a_simulation(watched):
    """Seconds from the cancellation until the worker is idle."""
    models = [{"kind": "cev", "sigma": 0.4, "beta": n / 16} for n in range(16)]
    body = {
        "kind": "simulation",
        "market": {"spot": 100, "rate": 0.03},
        "process": models[0],
        "option": {"right": "call", "strike": 100, "years": 1},
        "strategies": [{"name": f"{n}", "model": model} for n, model in enumerate(models)],
        "rebalances": [5000],
        "paths": 1_000_000,
    }
    client, began = watched.server.client, watched.cpu_seconds()
    job = f"/v1/jobs/{succeeded(client.post('/v1/backtests', json=body), 202)['id']}"
    deadline = time.monotonic() + 120
    while watched.cpu_seconds() - began < 8 and time.monotonic() < deadline:
        time.sleep(0.2)
    assert succeeded(client.get(job))["status"] == "running"
    client.post(f"{job}/cancel").raise_for_status()
    return watched.seconds_until_idle()


def terminate(watched, requests):
    """Seconds from the end of the grace period until the process has gone."""
    connections = [watched.start(request) for request in requests]
    time.sleep(0.5)
    watched.server.process.terminate()
    began = time.monotonic()
    watched.server.process.wait(60)
    seconds = time.monotonic() - began - _GRACE_SECONDS
    return seconds, sorted(connection.getresponse().status for connection in connections)


def main():
    rows = []

    def note(name, answer, seconds, limit):
        met = seconds < limit and watched.peak_bytes < MOST_BYTES and not str(answer).startswith("500")
        rows.append(
            (
                name,
                answer,
                duration(seconds),
                f"{limit} s",
                megabytes(watched.peak_bytes),
                "yes" if met else "NO",
            )
        )

    with watched_server(workers=1, grace_seconds=_GRACE_SECONDS) as watched:
        singles = dict(single_requests(watched))
        for name, request in singles.items():
            outcome = watched.send(request, 30)
            note(name, f"{outcome.summary}, {duration(outcome.cpu_seconds)} of CPU", outcome.wall_seconds, 10)
        longs = long_requests(watched)
        for name, requests, pause in (("of those", list(singles.values()), 0.2), ("long ones", longs, 3)):
            slowest, idle = abandon_twenty(watched, requests, pause)
            note(f"20 {name}, left after {pause} s: the slowest price meanwhile", 200, slowest, 1)
            note("Then, until the CPU is idle", "", idle, 3)
        note(
            "A cancelled simulation of 16 strategies, until its worker is idle",
            "",
            cancel_a_simulation(watched),
            3,
        )
        seconds, statuses = terminate(watched, longs)
        note(
            "SIGTERM among long requests, from the end of its grace until exit", statuses, max(seconds, 0), 3
        )
    print_table(["Input", "Answer", "Time", "Limit", "Most memory", "Met"], rows)
    sys.exit(any(row[-1] == "NO" for row in rows))


if __name__ == "__main__":
    main()
