"""Many clients at once against a server on loopback: imports, fits, prices, risk and jobs.

    python -m benchmarks.load [--seconds 120] [--clients 32] [--database-url URL]

A URL must name an empty database of its own; the default is a scratch SQLite file.
"""

import argparse
import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import httpx
import numpy as np
import polars as pl
import psutil

from tests.jobs.driving import SIMULATION
from tests.support.api import simulated_chain, vanilla
from tests.support.server import Server

CHAIN = simulated_chain()
_CSV = pl.DataFrame(CHAIN["quotes"]).drop("root").write_csv()
_BOOK = [vanilla("put", strike, 0.5, "american") for strike in range(90, 110, 2)]
# Of every hundred requests.
_MIX = {"price one": 55, "price ten": 15, "risk": 5, "import": 8, "fit": 8, "job": 2, "read": 7}


class Call(NamedTuple):
    kind: str
    # 0 if no answer came.
    status: int
    seconds: float
    is_honest: bool


@dataclass(frozen=True)
class Outcome:
    calls: list[Call]
    seconds: float
    # Resident MiB of the API and of its worker, twice a second.
    memory: np.ndarray
    jobs: Counter

    @property
    def faults(self):
        return [call for call in self.calls if not call.is_honest]


def import_chain(client, underlying):
    query = {"underlying": underlying, "as_of": CHAIN["as_of"], "spot": CHAIN["market"]["spot"]}
    return client.post("/v1/imports", params=query, content=_CSV)


class Client:
    """Draws requests from the mix. Like a desk, it prices on the surface that it fitted last."""

    def __init__(self, http, seed, snapshot, surface):
        self.http, self.random, self.snapshot, self.surface = http, random.Random(seed), snapshot, surface

    def run(self, until):
        calls = []
        while time.monotonic() < until:
            (kind,) = self.random.choices(list(_MIX), list(_MIX.values()))
            calls.append(timed(kind, self._send))
        return calls

    def _send(self, kind):
        http, surface = self.http, f"/v1/surfaces/{self.surface}"
        match kind:
            case "price one":
                option = vanilla("call", self.random.uniform(80, 120), self.random.uniform(0.1, 1))
                return http.post(f"{surface}/prices", json={"instruments": [option]})
            case "price ten":
                return http.post(f"{surface}/prices", json={"instruments": _BOOK})
            case "risk":
                positions = [{"instrument": vanilla("call", 100), "quantity": -10}]
                return http.post(f"{surface}/risk", json={"positions": positions})
            case "import":
                response = import_chain(http, f"U{self.random.getrandbits(48)}")
                if response.is_success:
                    self.snapshot = response.json()["snapshots"][0]["id"]
                return response
            case "fit":
                response = http.post("/v1/surfaces", json={"snapshot_id": self.snapshot})
                if response.is_success:
                    self.surface = response.json()["id"]
                return response
            case "job":
                return http.post("/v1/backtests", json=SIMULATION | {"paths": 1000})
        return http.get("/v1/jobs", params={"limit": 20})


def timed(kind, send):
    began = time.perf_counter()
    try:
        response = send(kind)
    except httpx.TransportError:
        return Call(kind, 0, time.perf_counter() - began, False)
    is_shed = response.status_code in (429, 503) and "retry-after" in response.headers
    return Call(kind, response.status_code, time.perf_counter() - began, response.is_success or is_shed)


def run_load(server, seconds, clients):
    snapshot = import_chain(server.client, "FIRST").json()["snapshots"][0]["id"]
    surface = server.client.post("/v1/surfaces", json={"snapshot_id": snapshot}).json()["id"]
    api, calls, memory = psutil.Process(server.process.pid), [], []

    def run_client(seed):
        with httpx.Client(base_url=server.url, timeout=120, trust_env=False, verify=False) as http:
            return Client(http, seed, snapshot, surface).run(began + seconds)

    began = time.monotonic()
    with ThreadPoolExecutor(clients) as pool:
        running = [pool.submit(run_client, seed) for seed in range(clients)]
        while not all(each.done() for each in running):
            calls += [timed(path, server.client.get) for path in ("/healthz", "/readyz")]
            memory.append([api.memory_info().rss, sum(each.memory_info().rss for each in api.children())])
            time.sleep(0.5)
    calls += [call for each in running for call in each.result()]
    jobs = server.client.get("/v1/jobs", params={"limit": 1000}).json()["items"]
    statuses = Counter(job["status"] for job in jobs)
    return Outcome(calls, time.monotonic() - began, np.array(memory) / 2**20, statuses)


def report(outcome):
    mixed = [call for call in outcome.calls if call.kind in _MIX]
    kinds = {kind: [c for c in outcome.calls if c.kind == kind] for kind in (*_MIX, "/healthz", "/readyz")}
    print(f"{'':10}{'requests':>9}{'p50 ms':>9}{'p99 ms':>9}  statuses")
    for kind, calls in (kinds | {"the mix": mixed}).items():
        p50, p99 = np.percentile([1000 * call.seconds for call in calls] or [np.nan], [50, 99])
        print(f"{kind:10}{len(calls):9}{p50:9.1f}{p99:9.1f}  {dict(Counter(call.status for call in calls))}")
    print(f"{len(mixed) / outcome.seconds:.1f} requests a second, {len(outcome.faults)} faults")
    print(f"Jobs: {dict(outcome.jobs)}")
    for name, samples in zip(("API", "worker"), outcome.memory.T, strict=True):
        peaks = " ".join(f"{part.max():.0f}" for part in np.array_split(samples, min(6, samples.size)))
        print(f"Peak MiB of the {name} in each sixth of the run: {peaks}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--clients", type=int, default=32)
    parser.add_argument("--database-url")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(options.database_url or f"sqlite:///{folder}/load.db") as server,
    ):
        outcome = run_load(server, options.seconds, options.clients)
    report(outcome)
    sys.exit(bool(outcome.faults or outcome.jobs["failed"]))


if __name__ == "__main__":
    main()
