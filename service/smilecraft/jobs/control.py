"""Submitting, cancelling and deleting jobs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import sqlalchemy as sa

from smilecraft.errors import Conflict
from smilecraft.jobs.schedule import first_blocks
from smilecraft.jobs.work import KINDS
from smilecraft.labels import Label
from smilecraft.operations.service import Service
from smilecraft.schema import Schema
from smilecraft.storage import jobs
from smilecraft.storage.database import Database
from smilecraft.storage.jobs import Job, JobKind, Order

if TYPE_CHECKING:
    from smilecraft.jobs.queue import Queue


@dataclass(frozen=True)
class Submission:
    """A request that has been checked."""

    order: Order
    snapshot_ids: Sequence[str]
    queue: "Queue"
    most_unfinished: int
    surface_ids: Sequence[str] = ()
    upload: bytes = b""
    label: Label | None = None


def check(service: Service, kind: JobKind, request: Schema, upload: bytes = b"") -> Submission:
    """The slow half of submitting a job, for outside a transaction."""
    work_type = KINDS[kind][1]
    days = work_type.admit(service, request)
    work = work_type(service, request, days)
    # A last stage of one block makes the result.
    counts = [*work.block_counts, 1]
    # Which fields were given can matter to a request's own checks, so the worker is given the same ones.
    order = Order(kind, request.model_dump_json(exclude_unset=True), jobs.FORMAT, counts)
    snapshot_ids = [day.snapshot_id for day in days]
    queue = _queue(service.database)
    return Submission(
        order, snapshot_ids, queue, service.settings.max_queued_jobs, work.surface_ids, upload, work.label
    )


def submit(connection: sa.Connection, submission: Submission) -> Job:
    """Store a job and queue its first blocks, in the caller's one transaction."""
    order = submission.order
    job = jobs.insert(
        connection, order, submission.snapshot_ids, submission.most_unfinished, submission.label
    )
    jobs.attach(connection, job.id, submission.surface_ids, submission.upload)
    submission.queue.add(connection, first_blocks(job.id, order.block_counts), job.progress.total)
    return job


def cancel(database: Database, job_id: str) -> Job:
    """Blocks that are running stop and store nothing, and those still queued are skipped."""
    with database.writing() as connection:
        job = jobs.cancel(connection, job_id)
    if job.status != "cancelled":
        raise Conflict(
            "job_finished", f"The job has already {job.status}. DELETE /v1/jobs/{job_id} removes it."
        )
    return job


def delete(database: Database, job_id: str) -> None:
    """The job's own row goes last, so that a delete that is cut short can be asked for again."""
    with database.writing() as connection:
        jobs.cancel(connection, job_id)
    _queue(database).forget_job(job_id)
    with database.writing() as connection:
        jobs.delete(connection, job_id)


def _queue(database: Database) -> "Queue":
    # DBOS is imported only once a job needs it.
    from smilecraft.jobs.queue import queue_in

    return queue_in(database)
