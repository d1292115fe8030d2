"""Replies to creating requests, kept by `Idempotency-Key` so that a retry creates nothing new."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from typing import TypeVar

import sqlalchemy as sa

from smilecraft.errors import Busy, Conflict
from smilecraft.storage.database import Database
from smilecraft.storage.tables import idempotency_keys
from smilecraft.work import checkpoint, raise_if_stopped

Prepared = TypeVar("Prepared")

KEPT_FOR = timedelta(hours=24)


@dataclass(frozen=True)
class Claim:
    key: str
    # A digest of the request that the key came with.
    fingerprint: str


@dataclass(frozen=True)
class Reply:
    status: int
    location: str | None
    body: bytes


def create_once(
    database: Database,
    claim: Claim | None,
    prepare: Callable[[], Prepared],
    store: Callable[[sa.Connection, Prepared], Reply],
) -> Reply:
    """Do the slow work outside any transaction, then store its result and the reply in one.

    Of concurrent requests with one key, one commits; the others roll back and return its reply.
    """
    if (earlier := _earlier_reply(database, claim)) is not None:
        return earlier
    prepared = prepare()
    checkpoint()
    try:
        with database.writing() as connection:
            reply = store(connection, prepared)
            if claim is not None:
                now = datetime.now(UTC)
                connection.execute(
                    idempotency_keys.delete().where(idempotency_keys.c.created_at < now - KEPT_FOR)
                )
                connection.execute(
                    idempotency_keys.insert(), {**asdict(claim), **asdict(reply), "created_at": now}
                )
            # The client may have left during a long write.
            raise_if_stopped()
            return reply
    except (sa.exc.IntegrityError, Busy):
        # The request that committed may also be what took the last place in the queue.
        if (earlier := _earlier_reply(database, claim)) is not None:
            return earlier
        raise


def _earlier_reply(database: Database, claim: Claim | None) -> Reply | None:
    if claim is None:
        return None
    fresh = idempotency_keys.c.created_at >= datetime.now(UTC) - KEPT_FOR
    with database.reading() as connection:
        row = connection.execute(
            sa.select(idempotency_keys).where(idempotency_keys.c.key == claim.key, fresh)
        ).first()
    if row is None:
        return None
    if row.fingerprint != claim.fingerprint:
        raise Conflict(
            "idempotency_key_reused",
            "This Idempotency-Key came with another request. Use a new key for each request.",
        )
    return Reply(row.status, row.location, row.body)
