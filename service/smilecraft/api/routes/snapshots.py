"""Chains of quotes."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from smilecraft.api.http.arrow import TAKES_ARROW, ArrowRoute
from smilecraft.api.http.common import Creating, Id, Running, example
from smilecraft.api.http.problems import documented
from smilecraft.api.http.tables import ALSO_CSV_OR_ARROW, TableQuery, csv_file, page
from smilecraft.api.http.tickets import admit
from smilecraft.importers.amending import AmendmentRequest
from smilecraft.operations.imports import AmendedSnapshot, prepare_amendment, store_amendment
from smilecraft.schema import Exercise, Right, Schema
from smilecraft.snapshots.export import plain_layout, quote_table
from smilecraft.snapshots.request import SnapshotRequest
from smilecraft.storage import snapshots
from smilecraft.storage.snapshots import SnapshotPage, SnapshotQuery, StoredSnapshot

router = APIRouter(prefix="/v1/snapshots", tags=["snapshots"], route_class=ArrowRoute)

CHAIN_EXAMPLE = {
    "underlying": "ACME",
    "as_of": "2025-01-02",
    "market": {"spot": 100, "rate": 0.04},
    "quotes": [
        {"expiry": "2025-07-03", "strike": 90, "right": "put", "bid": 1.95, "ask": 2.05},
        {"expiry": "2025-07-03", "strike": 100, "right": "put", "bid": 4.6, "ask": 4.7},
        {"expiry": "2025-07-03", "strike": 110, "right": "call", "bid": 2.05, "ask": 2.15},
    ],
}


class QuotedContract(Schema):
    expiry: datetime
    root: str | None
    strike: float
    right: Right
    exercise: Exercise
    bid: float | None
    ask: float | None
    forward: float | None
    bid_vol: float | None
    """Implied vol of the bid; null where no vol gives it."""
    mid_vol: float | None
    """Implied vol of the mid or the price."""
    ask_vol: float | None


class StoredQuote(QuotedContract):
    price: float | None
    implied_vol: float | None
    """As it was posted."""
    flag: str | None
    """Why the quote cannot be fitted."""
    discount: float | None


class QuotePage(Schema):
    items: list[StoredQuote]
    next_cursor: str | None


@router.post(
    "", status_code=201, response_model=StoredSnapshot, responses=documented(409), openapi_extra=TAKES_ARROW
)
def create_snapshot(body: Annotated[SnapshotRequest, example(CHAIN_EXAMPLE)], creation: Creating) -> Response:
    """Store a chain of quotes, and imply its forwards and discount factors."""
    admit(
        body.least_cost(),
        "Send fewer quotes or dividends, or import them as a file with Prefer: respond-async.",
    )
    return creation.reply(body.build, snapshots.insert, router.prefix)


@router.post(
    "/{id}/amendments", status_code=201, response_model=AmendedSnapshot, responses=documented(404, 409)
)
def amend_snapshot(
    id: Id, body: Annotated[AmendmentRequest, example({"rate": 0.045})], creation: Creating, service: Running
) -> Response:
    """Store a snapshot's quotes again under other parameters, such as those that its warnings name.

    The result is a new snapshot. The old one and its surfaces stay as they are.
    """
    return creation.reply(lambda: prepare_amendment(service, id, body), store_amendment, router.prefix)


@router.get("")
def list_snapshots(query: Annotated[SnapshotQuery, Query()], service: Running) -> SnapshotPage:
    """List snapshots by `as_of`."""
    with service.database.reading() as connection:
        return snapshots.search(connection, query)


@router.get("/{id}", responses=documented(404))
def get_snapshot(id: Id, service: Running) -> StoredSnapshot:
    """Read a snapshot's market, expiries and flag counts."""
    with service.database.reading() as connection:
        return snapshots.describe(connection, id)


@router.delete("/{id}", status_code=204, responses=documented(404, 409))
def delete_snapshot(id: Id, service: Running) -> None:
    """Delete a snapshot that no surface or job needs."""
    with service.database.writing() as connection:
        snapshots.delete(connection, id)


@router.get("/{id}/quotes", response_model=QuotePage, responses=ALSO_CSV_OR_ARROW | documented(404))
def list_quotes(
    id: Id, query: Annotated[TableQuery, Query()], request: Request, service: Running
) -> Response:
    """Read the quotes in their stored order, with flags and implied vols. The CSV can be imported again."""
    snapshot = service.snapshot(id)
    part = snapshot.subset(query.rows)
    if query.wants_csv(request):
        return csv_file(plain_layout(part), id)
    return page(request, quote_table(part), query, len(snapshot.quotes))
