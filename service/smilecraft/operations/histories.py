"""Simulated histories as stored snapshots."""

import hashlib
from collections.abc import Iterator
from datetime import date
from typing import Literal

from smilecraft.backtests.histories import SimulatedHistoryRequest, simulate_days
from smilecraft.labels import Labelled
from smilecraft.schema import Notice, Schema
from smilecraft.snapshots.snapshot import Snapshot


class SimulatedDay(Schema):
    snapshot_id: str
    quote_date: date


class SimulatedHistoryResult(Labelled):
    kind: Literal["simulated_history"]
    underlying: str
    start: date
    """The first day's date."""
    end: date
    """The last day's date."""
    rows: list[SimulatedDay]
    """The stored days, oldest first."""
    warnings: list[Notice]


def fingerprint(request: SimulatedHistoryRequest, day: int) -> str:
    """The same for the same request, so that asking again stores no day twice."""
    return hashlib.sha256(f"{day} {request.model_dump_json(exclude={'name'})}".encode()).hexdigest()


def fingerprinted_days(
    request: SimulatedHistoryRequest, first: int, last: int
) -> Iterator[tuple[str, Snapshot]]:
    for day, snapshot in enumerate(simulate_days(request, first, last), first):
        yield fingerprint(request, day), snapshot
