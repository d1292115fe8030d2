"""A scratch server whose CPU time and memory are watched, and which is killed if it passes a cap on memory."""

import contextlib
import http.client
import json
import select
import tempfile
import threading
import time
from dataclasses import dataclass

import psutil

from tests.support.server import Server

MOST_BYTES = 1.5e9
_KILL_BYTES = 2 * MOST_BYTES
# The server is idle once it takes under this share of a core for this long. A few prices a second take half of it.
_IDLE_SHARE, _IDLE_SECONDS = 0.15, 0.3


@dataclass(frozen=True)
class Outcome:
    # None if the request was abandoned.
    status: int | None
    reply: dict
    cpu_seconds: float
    wall_seconds: float
    peak_bytes: int

    @property
    def summary(self):
        if self.status is None:
            return "abandoned"
        errors = [row["error"]["code"] for row in self.reply.get("results", []) if row.get("error")]
        cause = (
            self.reply["type"].replace("/", ":").rpartition(":")[2]
            if self.status >= 400
            else "".join(errors[:1])
        )
        return f"{self.status} {cause}".strip()


class Watched:
    def __init__(self, server):
        self.server, self.peak_bytes = server, 0
        self._root = psutil.Process(server.process.pid)
        self._processes = [self._root]

    def watch(self):
        while self.server.process.poll() is None:
            with contextlib.suppress(psutil.Error):
                self.peak_bytes = max(self.peak_bytes, *(each.memory_info().rss for each in self._processes))
            if self.peak_bytes > _KILL_BYTES:
                self.server.kill()
            time.sleep(0.02)

    def cpu_seconds(self):
        """Of the API and its workers."""
        self._processes = [self._root, *self._root.children(recursive=True)]
        return sum(sum(each.cpu_times()[:2]) for each in self._processes)

    def seconds_until_idle(self, most=60):
        began = time.monotonic()
        while (waited := time.monotonic() - began) < most:
            before = self.cpu_seconds()
            time.sleep(_IDLE_SECONDS)
            if self.cpu_seconds() - before < _IDLE_SHARE * _IDLE_SECONDS:
                break
        return waited

    def start(self, request):
        """The connection on which the request has been sent. Closing it abandons the request."""
        connection = http.client.HTTPConnection("127.0.0.1", self.server.port, timeout=120)
        connection.request(request.method, request.path, request.body or None, request.headers)
        return connection

    def send(self, request, most_cpu_seconds=120):
        self.peak_bytes, cpu, began = self._root.memory_info().rss, self.cpu_seconds(), time.monotonic()
        status, reply = None, {}
        with contextlib.closing(self.start(request)) as connection:
            while self.cpu_seconds() - cpu < most_cpu_seconds:
                if select.select([connection.sock], [], [], 0.1)[0]:
                    response = connection.getresponse()
                    status, reply = response.status, json.loads(response.read())
                    break
        return Outcome(status, reply, self.cpu_seconds() - cpu, time.monotonic() - began, self.peak_bytes)


@contextlib.contextmanager
def watched_server(workers=0, **settings):
    environment = {f"SMILECRAFT_{name.upper()}": str(value) for name, value in settings.items()}
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(f"sqlite:///{folder}/bench.db", "--workers", str(workers), environment=environment) as server,
    ):
        watched = Watched(server)
        threading.Thread(target=watched.watch, daemon=True).start()
        yield watched


def megabytes(size):
    return f"{size / 1e6:,.0f} MB"
