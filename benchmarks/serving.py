"""The server's start-up, and its time and peak memory at one and ten times the usual load.

python -m benchmarks.serving [start] [chain] [growth]
"""

import json
import sys
import tempfile
import threading
import time
from contextlib import contextmanager

import numpy as np
import psutil

from benchmarks.measuring import best_seconds, caller, duration, print_table, scratch_server
from tests.support.api import after, simulated_chain, vanilla
from tests.support.panels import SPX_2026, panel_days, snapshot_request
from tests.support.server import Server

MEBIBYTE = 1 << 20


@contextmanager
def peak_memory(server):
    """Yields a list whose one item ends up as the server's largest resident size, in MiB."""
    process, peak, done = psutil.Process(server.process.pid), [0.0], threading.Event()

    def watch():
        while not done.wait(0.005):
            peak[0] = max(peak[0], process.memory_info().rss / MEBIBYTE)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


def post(server, path, body):
    return json.loads(caller(server, path, body)())


def start():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        environment = {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}
        for label in ("First start, compiling", *["A later start"] * 5):
            server, began = (
                Server(f"sqlite:///{folder}/bench.db", environment=environment),
                time.perf_counter(),
            )
            with server:
                ready = time.perf_counter() - began
                first = best_seconds(caller(server, "/v1/snapshots", simulated_chain(american=True)), 1)
                memory = psutil.Process(server.process.pid).memory_info().rss / MEBIBYTE
                rows.append((label, duration(ready), f"{memory:.0f}", duration(first)))
    print_table(["", "Until ready", "MiB", "First request"], rows)


def chain():
    request = snapshot_request(next(panel_days(SPX_2026)))
    with scratch_server() as server, peak_memory(server) as peak:
        posting = best_seconds(caller(server, "/v1/snapshots", request), 3)
        fitting = best_seconds(
            caller(server, "/v1/surfaces", {"snapshot_id": post(server, "/v1/snapshots", request)["id"]}), 3
        )
    print_table(
        ["Quotes", "Post", "Fit and store", "Peak MiB"],
        [(len(request["quotes"]), duration(posting), duration(fitting), f"{peak[0]:.0f}")],
    )


def quotes(server, scale):
    request = simulated_chain(days=range(7, 420, 7), strike_step=0.45 / scale)
    send = caller(server, "/v1/snapshots", request)
    return f"{len(request['quotes']):,} quotes posted and fitted", lambda: post(
        server, "/v1/surfaces", {"snapshot_id": json.loads(send())["id"]}
    )


def instruments(server, scale):
    surface = post(
        server, "/v1/surfaces", {"snapshot_id": post(server, "/v1/snapshots", simulated_chain())["id"]}
    )
    random = np.random.default_rng(1)
    book = [
        vanilla("put", random.uniform(70, 130), (1 + i % 12) / 12, "american" if i % 5 == 0 else "european")
        for i in range(10_000 * scale)
    ]
    return f"{len(book):,} instruments, a fifth American", caller(
        server, f"/v1/surfaces/{surface['id']}/prices", {"instruments": book}
    )


def surfaces(server, scale):
    body = {
        "underlying": "X",
        "market": {"spot": 100, "rate": 0.03},
        "model": {"kind": "cev", "sigma": 0.3, "beta": 0.5},
    }
    ids = [
        post(server, "/v1/surfaces", body | {"as_of": after(days=day / 100)})["id"]
        for day in range(300 * scale)
    ]
    for surface_id in ids:
        post(server, f"/v1/surfaces/{surface_id}/prices", {"instruments": [vanilla("put", 100)]})
    reads = [caller(server, path) for path in ("/v1/underlyings/X/surface", "/v1/surfaces?underlying=X")]
    return f"The newest and a page of {len(ids):,} surfaces, each once priced", lambda: [
        read() for read in reads * 10
    ]


def growth():
    rows = []
    for load in (quotes, instruments, surfaces):
        for scale in (1, 10):
            with scratch_server() as server:
                label, work = load(server, scale)
                with peak_memory(server) as peak:
                    seconds = best_seconds(work, 2)
            rows.append((label, duration(seconds), f"{peak[0]:.0f}"))
    print_table(["Work", "Time", "Peak MiB"], rows)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["start", "chain", "growth"]:
        {"start": start, "chain": chain, "growth": growth}[name]()
