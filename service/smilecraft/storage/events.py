"""What has happened lately. An event is stored by the transaction that it tells of, so neither is without the other."""

from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

import sqlalchemy as sa
from pydantic_core import to_json

from smilecraft.storage.database import before_commit, take_turns
from smilecraft.storage.tables import events

EventKind = Literal["surface_published", "job_progressed", "job_ended"]

KEPT_FOR = timedelta(hours=24)
_PRUNED_EVERY = 256
# Any number will do, as long as every process takes the same lock.
_ORDER_LOCK = 0x6576656E7473


class Event(NamedTuple):
    id: int
    kind: str
    underlying: str | None
    job_id: str | None
    # JSON.
    data: str


def announce(
    connection: sa.Connection,
    kind: EventKind,
    data: object,
    underlying: str | None,
    job_id: str | None = None,
) -> None:
    def insert() -> None:
        # The lock is held until the commit, so a reader that has seen one number has seen all before it.
        take_turns(connection, _ORDER_LOCK)
        event = Event(last_id(connection) + 1, kind, underlying, job_id, to_json(data).decode())
        connection.execute(events.insert(), event._asdict() | {"created_at": (now := datetime.now(UTC))})
        if event.id % _PRUNED_EVERY == 0:
            connection.execute(events.delete().where(events.c.created_at < now - KEPT_FOR))

    before_commit(connection, insert)


def last_id(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.max(events.c.id))) or 0


def after(connection: sa.Connection, event_id: int, most: int) -> list[Event]:
    query = sa.select(*(events.c[name] for name in Event._fields)).where(events.c.id > event_id)
    return [Event(*row) for row in connection.execute(query.order_by(events.c.id).limit(most))]
