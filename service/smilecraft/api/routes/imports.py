"""Files of quotes."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response

from smilecraft.api.http.access import prefers_job
from smilecraft.api.http.common import Creating, Running
from smilecraft.api.http.problems import documented
from smilecraft.api.http.tickets import AS_JOB, admit
from smilecraft.api.routes.jobs import OR_QUEUED, Prefer, queued
from smilecraft.errors import InvalidInput
from smilecraft.importers.options import ImportOptions
from smilecraft.operations.import_cost import import_cost
from smilecraft.operations.imports import Import, prepare_import, store_import

router = APIRouter(prefix="/v1", tags=["imports"])

_EXAMPLE = """\
underlying,as_of,spot,expiry,strike,right,bid,ask
ACME,2025-01-02,100,2025-07-03,100,call,6.6,6.7
ACME,2025-01-02,100,2025-07-03,100,put,4.6,4.7
"""
_BODY = {
    "required": True,
    "description": "The file itself. Its kind is told from its bytes, whatever the content type.",
    "content": {
        "application/octet-stream": {"schema": {"type": "string", "format": "binary"}, "example": _EXAMPLE},
    },
}


async def upload(request: Request) -> bytes:
    body = await request.body()
    if body.startswith(b"--") and b"content-disposition: form-data" in body[:500].lower():
        raise InvalidInput(
            "form_upload",
            "Send the file itself as the body, not inside a form: with curl, --data-binary @FILE.",
        )
    return body


@router.post(
    "/imports",
    status_code=201,
    response_model=Import,
    responses=OR_QUEUED | documented(413),
    openapi_extra={"requestBody": _BODY},
)
def create_import(
    data: Annotated[bytes, Depends(upload)],
    options: Annotated[ImportOptions, Query()],
    creation: Creating,
    service: Running,
    prefer: Prefer = "",
) -> Response:
    """Import a file of option quotes as its vendor wrote it, with one snapshot for each quote date.

    CSV and other delimited text, JSON, Parquet and Excel are read, as they are or in a gzip or zip.
    The parameters supply what the file lacks, and win over it. All the snapshots are stored or none,
    and quotes that were imported before are not stored again.
    """
    if prefers_job(prefer):
        return queued(service, creation, "import", options, data)
    admit(import_cost(data, service.settings), AS_JOB)
    return creation.reply(lambda: prepare_import(service, data, options), store_import)
