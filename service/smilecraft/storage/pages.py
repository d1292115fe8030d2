"""Lists, a page at a time. A cursor names the last row seen, so writes in between skip and repeat nothing."""

import base64
from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Any, Literal

import sqlalchemy as sa
from pydantic import Field

from smilecraft.errors import Conflict, InvalidInput
from smilecraft.schema import Schema


class Stored(Schema):
    """What storing adds. As the last base of a schema, its fields come first."""

    id: str
    created_at: datetime


def from_newer_release(stored_id: str) -> Conflict:
    return Conflict(
        "stored_by_newer_release", f"A newer release of smilecraft stored {stored_id}. Upgrade to read it."
    )


class PageQuery(Schema):
    limit: Annotated[int, Field(ge=1, le=1000)] = 100
    cursor: Annotated[str, Field(max_length=200, pattern=r"^[A-Za-z0-9_=-]+$")] | None = None
    """The `next_cursor` of the page before."""
    order: Literal["newest", "oldest"] = "newest"
    """Which come first."""


def read_page(
    connection: sa.Connection,
    query: sa.Select[*tuple[Any, ...]],
    keys: Sequence[sa.Column[Any]],
    page: PageQuery,
) -> tuple[Sequence[sa.Row[*tuple[Any, ...]]], str | None]:
    """Rows and the next cursor. `keys` are instants and then the id; `query` must select them."""
    newest = page.order == "newest"
    if page.cursor is not None:
        last_seen = sa.tuple_(
            *(sa.literal(v, key.type) for v, key in zip(_decode(page.cursor, len(keys)), keys, strict=True))
        )
        query = query.where(sa.tuple_(*keys) < last_seen if newest else sa.tuple_(*keys) > last_seen)
    rows = connection.execute(
        query.order_by(*(key.desc() if newest else key for key in keys)).limit(page.limit + 1)
    ).all()
    if len(rows) <= page.limit:
        return rows, None
    position = "|".join(str(rows[page.limit - 1]._mapping[key]) for key in keys)
    return rows[: page.limit], base64.urlsafe_b64encode(position.encode()).decode()


def _decode(cursor: str, count: int) -> list[object]:
    try:
        *instants, last_id = base64.urlsafe_b64decode(cursor).decode("ascii").split("|")
        parsed = [datetime.fromisoformat(text) for text in instants]
        if (
            len(parsed) == count - 1
            and last_id.isidentifier()
            and all(1800 < when.year < 9000 for when in parsed)
        ):
            return [*parsed, last_id]
    except ValueError:
        pass
    raise InvalidInput(
        "bad_cursor", "The cursor is not one that this list gave. Pass next_cursor as it is.", "/cursor"
    )
