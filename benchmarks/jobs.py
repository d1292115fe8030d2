"""Jobs on a real server: speed by number of workers, memory by size of job, recovery, and the API meanwhile.

python -m benchmarks.jobs [scaling] [memory] [recovery] [--database-url URL]

Scaling needs two idle cores. The database must be a scratch one; by default it is a new SQLite file.
"""

import argparse
import contextlib
import tempfile
import time
from datetime import datetime

import numpy as np
import psutil

from tests.jobs.driving import SIMULATION, eventually, finished, post
from tests.support.api import after, succeeded, vanilla
from tests.support.coleman import COLEMAN
from tests.support.server import Server

WARM_UP = COLEMAN | {"rebalances": [4], "paths": 8000}


@contextlib.contextmanager
def serving(url, workers):
    with Server(url, "--workers", str(workers)) as server:
        eventually(lambda: server.output().count("is taking jobs") == workers)
        yield server, psutil.Process(server.process.pid).children()


def run(server, body, route="/v1/backtests", meanwhile=lambda: time.sleep(0.2)):
    """The seconds from posting a job to its end, and its rows."""
    path = post(server.client, body, route)
    while not (job := succeeded(server.client.get(path)))["finished_at"]:
        meanwhile()
    began, ended = (datetime.fromisoformat(job[name]) for name in ("created_at", "finished_at"))
    return (ended - began).total_seconds(), succeeded(server.client.get(f"{path}/result"))["rows"]


def cpu_seconds(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def scaling(url):
    timings = {}
    for count in (1, 2):
        with serving(url, count) as (server, workers):
            run(server, WARM_UP)
            before = cpu_seconds(workers)
            timings[count] = run(server, COLEMAN)
            print(
                f"Table 1 on {count} worker(s): {timings[count][0]:.1f} s, {cpu_seconds(workers) - before:.1f} s of CPU"
            )
            if count == 2:
                responsiveness(server)
    print(f"Speed-up {timings[1][0] / timings[2][0]:.2f}; same rows: {timings[1][1] == timings[2][1]}")


def responsiveness(server):
    given = {"underlying": "X", "as_of": after(), "market": COLEMAN["market"], "model": COLEMAN["process"]}
    surface = succeeded(server.client.post("/v1/surfaces", json=given), 201)
    body, idle, busy = {"instruments": [vanilla("put", 95, exercise="american")]}, [], []

    def price(seconds):
        began = time.perf_counter()
        succeeded(server.client.post(f"/v1/surfaces/{surface['id']}/prices", json=body))
        seconds.append(time.perf_counter() - began)
        time.sleep(0.02)

    for _ in range(150):
        price(idle)
    run(server, COLEMAN, meanwhile=lambda: price(busy))
    for label, seconds in (("idle", idle[10:]), ("both workers busy", busy)):
        median, tail = 1000 * np.percentile(seconds, [50, 99])
        print(f"One American price, {label}: p50 {median:.1f} ms, p99 {tail:.1f} ms")


def memory(url):
    def peak(body, route="/v1/backtests"):
        sizes = []
        run(server, body, route, lambda: (sizes.append(worker.memory_info().rss), time.sleep(0.02)))
        return f"{max(sizes) / 2**20:.0f} MiB"

    with serving(url, 1) as (server, (worker,)):
        for paths in (4000, 40_000, 400_000):
            print(f"{paths} paths: {peak(SIMULATION | {'paths': paths})}")
        for days in (50, 500):
            stored = peak({"underlying": f"DAYS{days}", "days": days}, "/v1/simulated-histories")
            strategies = [{"name": "implied", "model": {"kind": "implied"}}]
            hedged = peak({"kind": "historical", "underlying": f"DAYS{days}", "strategies": strategies})
            print(f"{days} days: {stored} to simulate, {hedged} to backtest")


def recovery(url):
    """One worker is killed inside a job's only block of paths, and the other is idle."""
    body = SIMULATION | {"rebalances": [4000], "paths": 2000}
    with serving(url, 2) as (server, workers):
        path = post(server.client, body)
        eventually(lambda: server.client.get(path).json()["progress"]["done"] == 1)
        time.sleep(0.4)
        max(workers, key=lambda worker: worker.cpu_percent(0.15)).kill()
        began = time.monotonic()
        eventually(lambda: "Taking back" in server.output())
        print(f"A killed worker's block was queued again after {time.monotonic() - began:.1f} s")
        print(f"The job {finished(server.client, path)['status']}")


def main():
    parts = {part.__name__: part for part in (scaling, memory, recovery)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--database-url")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.parts:
            parts[name](arguments.database_url or f"sqlite:///{folder}/jobs.db")


if __name__ == "__main__":
    main()
