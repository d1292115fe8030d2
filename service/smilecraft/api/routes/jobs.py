"""Jobs: their progress and their results."""

import functools
import operator
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from smilecraft.api.http.common import JSON, Creation, Id, Running
from smilecraft.api.http.problems import documented
from smilecraft.api.http.tables import ALSO_CSV, FormatQuery, csv_file, table_in
from smilecraft.backtests.catalog import STUDIES
from smilecraft.errors import InvalidInput
from smilecraft.jobs import control
from smilecraft.operations.histories import SimulatedHistoryResult
from smilecraft.operations.service import Service
from smilecraft.schema import Name, Schema
from smilecraft.storage import jobs
from smilecraft.storage.jobs import Job, JobKind, JobPage, JobQuery
from smilecraft.storage.surfaces import StoredSurface

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_RESULTS = [*(study.schemas()[1] for study in STUDIES.values()), SimulatedHistoryResult, StoredSurface]


class ResultQuery(FormatQuery):
    table: Name | None = None
    """For CSV: which of the result's lists to give, such as `buckets`. Defaults to `rows`."""


def queued(service: Service, creation: Creation, kind: JobKind, request: Schema) -> Response:
    """The reply of a route that starts a job."""
    return creation.reply(lambda: control.check(service, kind, request), control.submit, router.prefix, 202)


@router.get("")
def list_jobs(query: Annotated[JobQuery, Query()], service: Running) -> JobPage:
    """List jobs by when they were posted."""
    with service.database.reading() as connection:
        return jobs.search(connection, query)


@router.get("/{id}", responses=documented(404))
def get_job(id: Id, service: Running) -> Job:
    """Read a job's status and progress."""
    with service.database.reading() as connection:
        return jobs.describe(connection, id)


@router.post("/{id}/cancel", responses=documented(404, 409))
def cancel_job(id: Id, service: Running) -> Job:
    """Cancel a job that has not finished. Nothing of its work is kept."""
    return control.cancel(service.database, id)


@router.delete("/{id}", status_code=204, responses=documented(404))
def delete_job(id: Id, service: Running) -> None:
    """Delete a job and its result. An unfinished one is cancelled; what a finished one stored stays."""
    control.delete(service.database, id)


@router.get(
    "/{id}/result",
    response_model=functools.reduce(operator.or_, _RESULTS),
    responses=ALSO_CSV | documented(404, 409),
)
def get_job_result(
    id: Id, query: Annotated[ResultQuery, Query()], request: Request, service: Running
) -> Response:
    """Read the result of a job that has succeeded. Its shape follows the job's kind."""
    wants_csv = query.wants_csv(request)
    if query.table is not None and not wants_csv:
        raise InvalidInput(
            "table_needs_csv", "The JSON holds every table. Add format=csv, or leave table out.", "/table"
        )
    with service.database.reading() as connection:
        result = jobs.result(connection, id)
    if not wants_csv:
        return Response(result, media_type=JSON)
    return csv_file(table_in(result, query.table or "rows"), id)
