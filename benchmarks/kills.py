"""SIGKILL a server and its worker at random moments while clients write, and check what is stored.

    python -m benchmarks.kills [--kills 50] [--seed 1] [--database-url URL]

A URL must name an empty database of its own; the default is a scratch SQLite file.
"""

import argparse
import itertools
import random
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import httpx
import polars as pl

from tests.jobs.driving import eventually, finished
from tests.support.api import after, simulated_chain, succeeded, vanilla
from tests.support.server import Server

_CHAIN = simulated_chain(days=(91, 365), strike_step=5)
_DAYS = 3
_FILE = pl.concat(
    pl.DataFrame(_CHAIN["quotes"]).drop("root").with_columns(as_of=pl.lit(after(days=day)), spot=100)
    for day in range(_DAYS)
).write_csv()
_KINDS = ("snapshot", "import", "surface", "history")
_ROOM_FOR_ALL_JOBS = {"SMILECRAFT_MAX_QUEUED_JOBS": "1000"}


@dataclass
class Write:
    """One creating request. Its name is its Idempotency-Key and the underlying of all that it stores."""

    kind: str
    name: str
    reply: dict | None = None

    def send(self, http):
        named = {"underlying": self.name}
        given = {"as_of": after(), "market": {"spot": 100}, "model": {"kind": "constant", "sigma": 0.2}}
        path, content = {
            "snapshot": ("/v1/snapshots", {"json": _CHAIN | named}),
            "import": ("/v1/imports", {"content": _FILE, "params": named}),
            "surface": ("/v1/surfaces", {"json": given | named}),
            "history": ("/v1/simulated-histories", {"json": named | {"days": _DAYS}}),
        }[self.kind]
        response = http.post(path, headers={"Idempotency-Key": self.name}, **content)
        return succeeded(response, 202 if self.kind == "history" else 201)

    def stored(self, http):
        """What is stored under its name, after checking that it is all of it or none, and can be read."""
        collection = "/v1/surfaces" if self.kind == "surface" else "/v1/snapshots"
        items = succeeded(http.get(collection, params={"underlying": self.name}))["items"]
        assert len(items) in (0, 1 if self.kind in ("snapshot", "surface") else _DAYS), (self, items)
        for item in items:
            path = f"{collection}/{item['id']}"
            if self.kind == "surface":
                priced = succeeded(http.post(f"{path}/prices", json={"instruments": [vanilla("call", 100)]}))
                assert abs(priced["results"][0]["price"] - 7.965567) < 1e-5
            else:
                quotes = http.get(f"{path}/quotes", params={"format": "csv"}).text.splitlines()[1:]
                assert len(quotes) == item["quote_count"]
                assert self.kind == "history" or len(quotes) == len(_CHAIN["quotes"])
        return [item["id"] for item in items]

    def acknowledged(self, http):
        """The ids that its reply promised."""
        if self.kind == "history":
            path = f"/v1/jobs/{self.reply['id']}"
            assert finished(http, path, seconds=600)["status"] == "succeeded"
            return [row["snapshot_id"] for row in succeeded(http.get(f"{path}/result"))["rows"]]
        return [item["id"] for item in self.reply.get("snapshots", [self.reply])]


def write_until_killed(server, round_number, pause):
    writes, has_begun = [], threading.Event()

    def keep_writing(kind):
        with httpx.Client(base_url=server.url, timeout=120, trust_env=False, verify=False) as http:
            for count in itertools.count():
                writes.append(write := Write(kind, f"{kind}-{round_number}-{count}"))
                try:
                    write.reply = write.send(http)
                except httpx.TransportError:
                    return
                if kind == "history":
                    has_begun.set()
                    # One worker cannot keep up with more.
                    time.sleep(0.5)

    with ThreadPoolExecutor(len(_KINDS)) as pool:
        running = [pool.submit(keep_writing, kind) for kind in _KINDS]
        try:
            eventually(lambda: has_begun.is_set() or any(each.done() for each in running))
            time.sleep(pause)
        finally:
            server.kill()
    for each in running:
        each.result()
    return writes


def run_kills(database_url, kills, seed):
    """Counts of what was checked. A write that is lost, doubled or half stored fails an assertion."""
    pauses, writes, counts = random.Random(seed), [], Counter()
    for round_number in range(kills):
        # A worker takes as long to start as the API, so only every fifth round waits for one to kill.
        workers = int(round_number % 5 == 1)
        with Server(database_url, "--workers", str(workers), environment=_ROOM_FOR_ALL_JOBS) as server:
            if workers:
                eventually(lambda: "is taking jobs" in server.output())
            writes += write_until_killed(server, round_number, pauses.uniform(0.0, 1.0))
    with Server(database_url, environment=_ROOM_FOR_ALL_JOBS) as server:
        for write in writes:
            if write.reply is None:
                counts[
                    "cut short, stored whole" if write.stored(server.client) else "cut short, not stored"
                ] += 1
                write.reply = write.send(server.client)
            else:
                counts["acknowledged"] += 1
        for write in writes:
            assert write.acknowledged(server.client) == write.stored(server.client), write
        jobs = succeeded(server.client.get("/v1/jobs", params={"limit": 1000}))["items"]
        assert len(jobs) == sum(write.kind == "history" for write in writes)
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--database-url")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        counts = run_kills(
            options.database_url or f"sqlite:///{folder}/kills.db", options.kills, options.seed
        )
    print(f"{options.kills} kills: {dict(counts)}. Nothing was lost, doubled or half stored.")


if __name__ == "__main__":
    main()
