"""Errors as RFC 9457 problem details."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

import sqlalchemy as sa
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from smilecraft.errors import Busy, Conflict, InvalidInput, NotFound, Refusal, TooLarge
from smilecraft.schema import Schema

MEDIA_TYPE = "application/problem+json"

_STATUSES: dict[type[Refusal], int] = {
    NotFound: 404,
    Conflict: 409,
    TooLarge: 413,
    InvalidInput: 422,
    Busy: 429,
}
_MOST_FIELD_ERRORS = 20
_logger = logging.getLogger(__name__)


class FieldError(Schema):
    pointer: str
    """JSON pointer to the field in the body, or to the name of the parameter."""
    detail: str


class Problem(Schema):
    type: str
    """Stable: `urn:smilecraft:problem:` and then the name of the condition."""
    title: str
    status: int
    detail: str
    """The cause and the cure."""
    errors: list[FieldError]


def problem(
    status: int,
    code: str,
    detail: str,
    errors: Sequence[FieldError] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    body = Problem(
        type=f"urn:smilecraft:problem:{code}",
        title=HTTPStatus(status).phrase,
        status=status,
        detail=_printable(detail),
        errors=list(errors),
    )
    return Response(body.model_dump_json(), status, headers, MEDIA_TYPE)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that can fail in these ways."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def handle_errors(app: FastAPI) -> None:
    app.exception_handler(Refusal)(_refused)
    app.exception_handler(RequestValidationError)(_invalid)
    app.exception_handler(HTTPException)(_http_error)
    for error in (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError):
        app.exception_handler(error)(_database_down)
    app.exception_handler(Exception)(_unexpected)


async def _refused(_request: Request, error: Refusal) -> Response:
    status = next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
    errors = (
        [] if error.pointer is None else [FieldError(pointer=error.pointer, detail=_printable(error.detail))]
    )
    headers = {"Retry-After": "5"} if isinstance(error, Busy) else None
    return problem(status, error.code, error.detail, errors, headers)


async def _invalid(_request: Request, error: RequestValidationError) -> Response:
    found = error.errors()
    if found[0]["type"] == "json_invalid":
        return problem(
            400,
            "bad_json",
            f"The body is not JSON: {found[0]['ctx']['error']} at character {found[0]['loc'][-1]}.",
        )
    if isinstance(error.body, bytes):
        return problem(
            415, "json_expected", "Send the body as JSON, with the header Content-Type: application/json."
        )
    errors = [_field_error(each, error.body) for each in found[:_MOST_FIELD_ERRORS]]
    more = f" (and {len(found) - 1} more)" if len(found) > 1 else ""
    return problem(
        422, "invalid_request", f"{errors[0].pointer or 'The body'}: {errors[0].detail}{more}", errors
    )


def _field_error(error: Mapping[str, Any], body: Any) -> FieldError:
    place, *steps = error["loc"]
    path, value = [], body if place == "body" else None
    for index, step in enumerate(steps):
        # Pydantic names the chosen member of a union as if it were a field.
        is_last_field = index == len(steps) - 1 and error["type"] in ("missing", "extra_forbidden")
        if (
            isinstance(value, dict)
            and value.get("kind") == step
            and not is_last_field
            and (step not in value or index < len(steps) - 1)
        ):
            value = {**value, "kind": None}
            continue
        path.append(str(step).replace("~", "~0").replace("/", "~1"))
        value = (
            value.get(step)
            if isinstance(value, dict)
            else value[step]
            if isinstance(value, list) and isinstance(step, int)
            else None
        )
    if error["type"].startswith("union_tag"):
        path.append("kind")
    detail = {
        "extra_forbidden": "Unknown field: check its spelling, or leave it out",
        "union_tag_not_found": "Field required",
    }.get(error["type"], error["msg"].removeprefix("Value error, "))
    return FieldError(pointer=_printable("".join(f"/{step}" for step in path)), detail=_printable(detail))


async def _http_error(request: Request, error: HTTPException) -> Response:
    status = HTTPStatus(error.status_code)
    detail = (
        f"{request.method} {request.url.path} is not a route. /docs lists them."
        if status in (404, 405)
        else str(error.detail)
    )
    return problem(status, status.name.lower(), detail, headers=error.headers)


async def _database_down(_request: Request, error: Exception) -> Response:
    _logger.error("The database is unavailable: %s", getattr(error, "orig", error))
    detail = "The database is unreachable, busy or full, and nothing was stored. Try again shortly."
    return problem(503, "database_unavailable", detail, headers={"Retry-After": "5"})


async def _unexpected(_request: Request, _error: Exception) -> Response:
    return problem(
        500, "internal_error", "The service failed, and nothing was stored. Its log has the cause."
    )


def _printable(text: str) -> str:
    """A message may quote the request, which can be long and can hold halves of surrogate pairs."""
    return text[:2000].encode(errors="replace").decode()
