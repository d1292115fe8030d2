"""Search for each route's dearest valid request of under 64 KB, on a server that this starts on loopback.

    python -m benchmarks.dearest [--seed 1] [--tries 24] [--seconds 3] [--finish 1] [ROUTE ...]

Half of a route's tries are drawn at random. Each of the rest changes two choices of the slowest or the largest so far.
A try is abandoned after `--seconds` of CPU, and the wait for the server to fall idle is timed. `--finish` says how
many of those then run to their answers. It exits with status 1 on a 5xx, on 1.5 GB, or on 3 s of work after a client left.
"""

import argparse
import random
import sys
from collections import Counter
from dataclasses import dataclass, field

from benchmarks.dear_requests import CHOICES, ROUTES, Request, Requests
from benchmarks.measuring import print_table
from benchmarks.watching import MOST_BYTES, Outcome, megabytes, watched_server

_MOST_STOPPING_SECONDS = 3.0


class NotStored(Exception):
    """What a request is to be made on was refused, or took too long to set up."""


@dataclass
class Search:
    tries: list[tuple[dict, Request, Outcome]] = field(default_factory=list)
    # The most CPU time that the server took after a client had left.
    stopping_seconds: float = 0.0

    @property
    def slowest(self):
        return max(self.tries, key=lambda each: each[2].cpu_seconds)

    @property
    def largest(self):
        return max(self.tries, key=lambda each: each[2].peak_bytes)


def search(watched, route, draw, count, seconds):
    found, ids = Search(), {}

    def send(request):
        outcome = watched.send(request, seconds)
        if outcome.status is None:
            left = watched.cpu_seconds()
            watched.seconds_until_idle()
            found.stopping_seconds = max(found.stopping_seconds, watched.cpu_seconds() - left)
        return outcome

    def stored(request):
        if request.body not in ids or request.method == "PUT":
            outcome = send(request)
            ids[request.body] = outcome.reply.get("id", "") if outcome.status in (200, 201) else None
        if ids[request.body] is None:
            raise NotStored
        return ids[request.body]

    for attempt in range(4 * count):
        choices = {name: draw.choice(values) for name, values in CHOICES.items()}
        if len(found.tries) >= count / 2:
            parent = (found.slowest if attempt % 2 else found.largest)[0]
            choices = parent | {name: choices[name] for name in draw.sample(list(CHOICES), 2)}
        try:
            request = getattr(Requests(choices, stored), route)()
        except NotStored:
            continue
        if all(request != earlier for _, earlier, _ in found.tries):
            found.tries.append((choices, request, send(request)))
        if len(found.tries) == count:
            break
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("routes", nargs="*", default=ROUTES)
    parser.add_argument("--seed", default="1")
    parser.add_argument("--tries", type=int, default=24)
    parser.add_argument("--seconds", type=float, default=3.0)
    parser.add_argument("--finish", type=int, default=1)
    asked = parser.parse_args()
    rows, failed = [], False
    # One server for all, so that each request meets the caches as the others have filled them.
    with watched_server(max_queued_jobs=100_000) as watched:
        for route in asked.routes:
            found = search(watched, route, random.Random(f"{asked.seed} {route}"), asked.tries, asked.seconds)
            abandoned = sorted(
                (each for each in found.tries if each[2].status is None),
                key=lambda each: -each[2].cpu_seconds,
            )
            found.tries += [
                (choices, request, watched.send(request)) for choices, request, _ in abandoned[: asked.finish]
            ]
            (choices, _, slowest), peak = found.slowest, found.largest[2].peak_bytes
            outcomes = [each for _, _, each in found.tries]
            failed |= peak > MOST_BYTES or found.stopping_seconds > _MOST_STOPPING_SECONDS
            failed |= any((each.status or 0) >= 500 for each in outcomes)
            answers = dict(Counter(each.summary for each in outcomes))
            times = (
                f"{each:.2f} s"
                for each in (slowest.cpu_seconds, slowest.wall_seconds, found.stopping_seconds)
            )
            rows.append((route, slowest.summary, *times, megabytes(peak)))
            print(*rows[-1], answers, f"\n  slowest: {choices}\n  largest: {found.largest[0]}", flush=True)
        print(*{line["exception"] for line in watched.server.log() if "exception" in line}, sep="\n")
    print_table(
        ["Route", "The slowest", "Its CPU", "Its wall time", "Most CPU after leaving", "Most memory"], rows
    )
    sys.exit(failed)


if __name__ == "__main__":
    main()
