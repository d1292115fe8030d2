"""Fitted and given models."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Response

from smilecraft.api.http.access import prefers_job
from smilecraft.api.http.common import Creating, Id, Running, example, reply_example
from smilecraft.api.http.json_route import JsonRoute
from smilecraft.api.http.metrics import with_fit_recorded
from smilecraft.api.http.problems import documented
from smilecraft.api.http.tickets import AS_JOB, admit
from smilecraft.api.routes.jobs import OR_QUEUED, Prefer, queued
from smilecraft.market.instants import DEFAULT_TIMEZONE, InstantText, resolve
from smilecraft.schema import Name, Schema
from smilecraft.storage import surfaces, underlyings
from smilecraft.storage.surfaces import StoredSurface, SurfacePage, SurfaceQuery
from smilecraft.storage.underlyings import UnderlyingList
from smilecraft.surfaces.surface import SurfaceRequest
from smilecraft.valuation.capabilities import ModelList, describe_models

router = APIRouter(prefix="/v1", tags=["surfaces"], route_class=JsonRoute)

_EXAMPLE = {
    "underlying": "ACME",
    "as_of": "2025-01-02",
    "market": {"spot": 100, "rate": 0.06},
    "model": {"kind": "cev", "sigma": 0.4, "beta": 0},
}


class NewestQuery(Schema):
    model: Name | None = None
    """A model's kind. Defaults to any."""
    at: InstantText | None = None
    """Latest `as_of`. A date means the close in New York."""


@router.post(
    "/surfaces", status_code=201, response_model=StoredSurface, responses=OR_QUEUED | documented(404)
)
def create_surface(
    body: Annotated[SurfaceRequest, example(_EXAMPLE)],
    service: Running,
    creation: Creating,
    prefer: Prefer = "",
) -> Response:
    """Fit a model to a snapshot, or store one whose parameters are all given."""
    if prefers_job(prefer):
        return queued(service, creation, "surface", body)
    admit(service.fit_cost(body), AS_JOB)
    return creation.reply(lambda: with_fit_recorded(service.fit(body)), surfaces.insert, "/v1/surfaces")


@router.get("/surfaces")
def list_surfaces(query: Annotated[SurfaceQuery, Query()], service: Running) -> SurfacePage:
    """List surfaces by `as_of`, without their parameters."""
    with service.database.reading() as connection:
        return surfaces.search(connection, query)


@router.get("/surfaces/{id}", responses=documented(404))
def get_surface(id: Id, service: Running) -> StoredSurface:
    """Read a surface's model, parameters and fit."""
    with service.database.reading() as connection:
        return surfaces.describe(connection, id)


@router.delete("/surfaces/{id}", status_code=204, responses=documented(404, 409))
def delete_surface(id: Id, service: Running) -> None:
    """Delete a surface that no job needs."""
    service.delete_surface(id)


@router.get("/underlyings", responses=reply_example({"items": [], "next_cursor": None}))
def list_underlyings(service: Running) -> UnderlyingList:
    """List the underlyings, each with its newest snapshot and surface."""
    with service.database.reading() as connection:
        return underlyings.describe_all(connection)


@router.get("/underlyings/{symbol:path}/surface", responses=documented(404))
def get_newest_surface(
    symbol: Annotated[Name, Path()], query: Annotated[NewestQuery, Query()], service: Running
) -> StoredSurface:
    """Read an underlying's newest surface: by `as_of`, then by when it was stored."""
    at = None if query.at is None else resolve(query.at, DEFAULT_TIMEZONE)
    with service.database.reading() as connection:
        return surfaces.describe(connection, surfaces.newest_id(connection, symbol, query.model, at))


@router.get("/models", responses=reply_example({"items": describe_models().items[:1]}))
def list_models() -> ModelList:
    """List the models and what each can price."""
    return describe_models()
