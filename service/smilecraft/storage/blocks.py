"""The blocks of unfinished jobs: their parts, and the heartbeats of the workers that run them."""

from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from smilecraft.errors import NotFound
from smilecraft.storage.tables import job_blocks


class Block(NamedTuple):
    job_id: str
    stage: int
    block: int


def insert(connection: sa.Connection, blocks: Sequence[Block]) -> None:
    connection.execute(job_blocks.insert(), [block._asdict() | {"heartbeats": 0} for block in blocks])


def is_open(connection: sa.Connection, block: Block) -> bool:
    """Whether a block is still to be done."""
    query = sa.select(job_blocks.c.block).where(*_is(block), job_blocks.c.part.is_(None))
    return connection.scalar(query) is not None


def close(connection: sa.Connection, block: Block, part: bytes) -> None:
    connection.execute(job_blocks.update().where(*_is(block)).values(part=part))


def part(connection: sa.Connection, block: Block) -> bytes:
    found = connection.scalar(sa.select(job_blocks.c.part).where(*_is(block)))
    if found is None:
        raise NotFound("part_not_found", "A part of the job's work is gone. Post the job again.")
    return bytes(found)


def beat(connection: sa.Connection, block: Block) -> None:
    update = job_blocks.update().where(*_is(block), job_blocks.c.part.is_(None))
    connection.execute(update.values(heartbeats=job_blocks.c.heartbeats + 1))


def heartbeats(connection: sa.Connection, block: Block) -> int | None:
    """None once the block's job is finished."""
    count: int | None = connection.scalar(sa.select(job_blocks.c.heartbeats).where(*_is(block)))
    return count


def _is(block: Block) -> list[sa.ColumnElement[bool]]:
    return [job_blocks.c[name] == value for name, value in block._asdict().items()]
