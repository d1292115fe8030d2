"""Stored jobs. A job's row says how it stands; the queue only decides who runs which block when."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, get_args

import sqlalchemy as sa

from smilecraft.errors import Busy, Conflict, NotFound
from smilecraft.labels import Label, Labelled
from smilecraft.schema import Name, Notice, Schema
from smilecraft.storage import events
from smilecraft.storage.database import take_turns
from smilecraft.storage.pages import PageQuery, read_page
from smilecraft.storage.tables import (
    job_blocks,
    job_labels,
    job_snapshots,
    job_surfaces,
    job_uploads,
    jobs,
    new_id,
    staged_snapshots,
)

# Count this up when a block's part changes its meaning, so that no job mixes parts of two releases.
FORMAT = 1

JobKind = Literal[
    "simulation",
    "historical",
    "prediction",
    "simulated_history",
    "surface",
    "prices",
    "risk",
    "import",
    "history",
    "value_at_risk",
]
JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]

_UNFINISHED = jobs.c.status.in_(["queued", "running"])
_KEYS = (jobs.c.created_at, jobs.c.id)
_SUMMARY = [column for column in jobs.columns if column.name not in ("request", "result")]
_SUMMARY += [job_labels.c.name, job_labels.c.underlying]
# A job of release 1 has no label.
_LABELLED = jobs.outerjoin(job_labels)
# Any number will do, as long as every process takes the same lock.
_ADMISSION_LOCK = 0x6A6F6273
# Drivers copy a value several times over on its way, so a file goes in pieces.
_PIECE_BYTES = 4 << 20


class Progress(Schema):
    done: int
    """Blocks of work that are finished."""
    total: int
    """All the job's blocks. The last one makes the result."""


class Job(Labelled):
    id: str
    kind: JobKind
    status: JobStatus
    progress: Progress
    error: Notice | None
    """Why the job failed; null for any other status."""
    created_at: datetime
    started_at: datetime | None
    """When a worker first took it."""
    finished_at: datetime | None


class JobPage(Schema):
    items: list[Job]
    next_cursor: str | None


class JobQuery(PageQuery):
    status: JobStatus | None = None
    kind: JobKind | None = None
    underlying: Name | None = None


@dataclass(frozen=True)
class Order:
    """What a worker needs to know of a job."""

    kind: JobKind
    request: str
    format: int
    block_counts: Sequence[int]


def insert(
    connection: sa.Connection,
    order: Order,
    snapshot_ids: Sequence[str],
    most_unfinished: int,
    label: Label | None = None,
) -> Job:
    # Otherwise two requests could each count the last free place as theirs.
    take_turns(connection, _ADMISSION_LOCK)
    unfinished = connection.execute(sa.select(sa.func.count()).where(_UNFINISHED)).scalar_one()
    if unfinished >= most_unfinished:
        raise Busy(
            "too_many_jobs",
            f"{unfinished} jobs are queued or running, and the limit is {most_unfinished} (SMILECRAFT_MAX_QUEUED_JOBS). "
            "Wait for one to finish, or cancel one.",
        )
    job_id = new_id("job")
    row = vars(order) | {"id": job_id, "status": "queued", "done": 0, "created_at": datetime.now(UTC)}
    connection.execute(jobs.insert(), row | {"block_counts": json.dumps(order.block_counts)})
    if label is not None:
        connection.execute(
            job_labels.insert(), vars(label) | {"job_id": job_id, "request": json.dumps(label.request)}
        )
    try:
        if snapshot_ids:
            connection.execute(
                job_snapshots.insert(), [{"job_id": job_id, "snapshot_id": each} for each in snapshot_ids]
            )
    except sa.exc.IntegrityError:
        raise Conflict(
            "snapshot_deleted", "A snapshot that the job needs was deleted just now. Post the job again."
        ) from None
    _announce(connection, job_id)
    return describe(connection, job_id)


def attach(connection: sa.Connection, job_id: str, surface_ids: Sequence[str], upload: bytes) -> None:
    """Keep the surfaces and the file that a job reads, until it is finished."""
    try:
        for surface_id in surface_ids:
            connection.execute(job_surfaces.insert(), {"job_id": job_id, "surface_id": surface_id})
    except sa.exc.IntegrityError:
        raise Conflict("surface_deleted", "A surface that the job needs was deleted just now.") from None
    for place, start in enumerate(range(0, len(upload), _PIECE_BYTES)):
        piece = upload[start : start + _PIECE_BYTES]
        connection.execute(job_uploads.insert(), {"job_id": job_id, "place": place, "piece": piece})


def upload(connection: sa.Connection, job_id: str) -> bytes:
    pieces: list[bytes] = []
    query = sa.select(job_uploads.c.piece).where(job_uploads.c.job_id == job_id)
    while (piece := connection.scalar(query.where(job_uploads.c.place == len(pieces)))) is not None:
        pieces.append(piece)
    return b"".join(pieces)


def describe(connection: sa.Connection, job_id: str) -> Job:
    row = _row(connection, job_id, *_SUMMARY, job_labels.c.request)
    return _job(row, row.request and json.loads(row.request))


def label(connection: sa.Connection, job_id: str) -> Label:
    job = describe(connection, job_id)
    return Label(name=job.name, underlying=job.underlying, request=job.request)


def search(connection: sa.Connection, query: JobQuery) -> JobPage:
    wanted = {"status": query.status, "kind": query.kind}
    where = [jobs.c[name] == value for name, value in wanted.items() if value is not None]
    where += [] if query.underlying is None else [job_labels.c.underlying == query.underlying]
    rows, cursor = read_page(
        connection, sa.select(*_SUMMARY).select_from(_LABELLED).where(*where), _KEYS, query
    )
    return JobPage(items=[_job(row) for row in rows], next_cursor=cursor)


def counts_by_status(connection: sa.Connection) -> dict[JobStatus, int]:
    """How many jobs have each status, zeros included: `queued` is the depth of the queue."""
    rows = connection.execute(sa.select(jobs.c.status, sa.func.count()).group_by(jobs.c.status))
    return dict.fromkeys(get_args(JobStatus), 0) | {row[0]: row[1] for row in rows}


def result(connection: sa.Connection, job_id: str) -> str:
    """The JSON of a job that has succeeded."""
    row = _row(connection, job_id, *_SUMMARY, jobs.c.result)
    job = _job(row)
    if job.status == "succeeded":
        return str(row.result)
    if job.error is not None:
        raise Conflict("job_failed", f"The job failed, so it has no result: {job.error.message}")
    if job.status == "cancelled":
        raise Conflict("job_cancelled", "The job was cancelled, so it has no result. Post it again.")
    raise Conflict(
        "job_unfinished", f"The job is {job.status}. GET /v1/jobs/{job_id} until it has succeeded."
    )


def start(connection: sa.Connection, job_id: str) -> Order | None:
    """Mark a job as running. None if it is finished or gone."""
    update = jobs.update().where(jobs.c.id == job_id, jobs.c.status == "queued")
    if connection.execute(update.values(status="running", started_at=datetime.now(UTC))).rowcount:
        _announce(connection, job_id)
    row = connection.execute(sa.select(jobs).where(jobs.c.id == job_id, _UNFINISHED)).first()
    return None if row is None else Order(row.kind, row.request, row.format, json.loads(row.block_counts))


def hold(connection: sa.Connection, job_id: str) -> bool:
    """Whether a job is unfinished. If so, nobody else can change it until this transaction ends."""
    query = sa.select(jobs.c.id).where(jobs.c.id == job_id, _UNFINISHED).with_for_update()
    return connection.scalar(query) is not None


def count_block(connection: sa.Connection, job_id: str) -> int:
    """Count one more block as done, and return how many are."""
    update = jobs.update().where(jobs.c.id == job_id).values(done=jobs.c.done + 1)
    done, counts = connection.execute(update.returning(jobs.c.done, jobs.c.block_counts)).one()
    # At most once for each hundredth of the job, and not for the block that ends it.
    if done < (total := sum(json.loads(counts))) and 100 * done // total > 100 * (done - 1) // total:
        _announce(connection, job_id)
    return int(done)


def succeed(connection: sa.Connection, job_id: str, result: str) -> None:
    _finish(connection, job_id, status="succeeded", result=result)


def fail(connection: sa.Connection, job_id: str, error: Notice) -> None:
    _finish(connection, job_id, status="failed", error=error.model_dump_json())


def cancel(connection: sa.Connection, job_id: str) -> Job:
    """Cancel a job unless it is finished, and return it as it then stands."""
    _finish(connection, job_id, status="cancelled")
    return describe(connection, job_id)


def delete(connection: sa.Connection, job_id: str) -> None:
    """Delete a finished job."""
    connection.execute(jobs.delete().where(jobs.c.id == job_id))


def _finish(connection: sa.Connection, job_id: str, **outcome: str) -> None:
    """The first outcome stands."""
    update = jobs.update().where(jobs.c.id == job_id, _UNFINISHED)
    if connection.execute(update.values(finished_at=datetime.now(UTC), **outcome)).rowcount:
        for table in (job_blocks, job_snapshots, job_surfaces, job_uploads, staged_snapshots):
            connection.execute(table.delete().where(table.c.job_id == job_id))
        _announce(connection, job_id)


def _announce(connection: sa.Connection, job_id: str) -> None:
    job = _job(_row(connection, job_id, *_SUMMARY))
    events.announce(
        connection, "job_ended" if job.finished_at else "job_progressed", job, job.underlying, job_id
    )


def _row(connection: sa.Connection, job_id: str, *columns: sa.Column[Any]) -> sa.Row[*tuple[Any, ...]]:
    row = connection.execute(sa.select(*columns).select_from(_LABELLED).where(jobs.c.id == job_id)).first()
    if row is None:
        raise NotFound("job_not_found", f"No job has the id {job_id!r}. GET /v1/jobs lists them.")
    return row


def _job(row: sa.Row[*tuple[Any, ...]], request: dict[str, Any] | None = None) -> Job:
    return Job(
        name=row.name,
        underlying=row.underlying,
        request=request,
        id=row.id,
        kind=row.kind,
        status=row.status,
        progress=Progress(done=row.done, total=sum(json.loads(row.block_counts))),
        error=None if row.error is None else Notice.model_validate_json(row.error),
        created_at=row.created_at,
        started_at=row.started_at,
        finished_at=row.finished_at,
    )
