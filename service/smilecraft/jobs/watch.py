"""Noticing dead workers, which DBOS does not do itself."""

import logging
from collections.abc import Callable

from smilecraft.jobs.queue import Queue
from smilecraft.schema import Notice
from smilecraft.storage import blocks, jobs
from smilecraft.storage.blocks import Block
from smilecraft.storage.database import Database

ROUND_SECONDS = 1.0
# Silence is counted in the watcher's own rounds. So machines' clocks need not agree, and nobody is
# taken for dead over the time that the database was down.
SILENT_ROUNDS = 5

_ABANDONED = Notice(
    code="worker_lost",
    message="Every worker that took one block of this job died or could not run it, most likely for lack of memory. "
    "Their logs have the cause. Ask for less in one job, or give the workers more memory.",
)
_logger = logging.getLogger(__name__)


class Watch:
    """Every worker keeps one. `recover` puts the blocks of the named workers back on the queue."""

    def __init__(self, database: Database, queue: Queue, recover: Callable[[list[str]], object]) -> None:
        self._database, self._queue, self._recover = database, queue, recover
        # For how many rounds a block has been seen with the same worker and the same count of heartbeats.
        self._silences: dict[tuple[Block, str, int | None], int] = {}

    def make_round(self, own_block: Block | None) -> None:
        if own_block is not None:
            with self._database.writing() as connection:
                blocks.beat(connection, own_block)
        self._recover_from_the_silent(own_block)
        for block in self._queue.abandoned():
            with self._database.writing() as connection:
                jobs.fail(connection, block.job_id, _ABANDONED)
            self._queue.forget(block.job_id)

    def _recover_from_the_silent(self, own_block: Block | None) -> None:
        taken = self._queue.taken()
        with self._database.reading() as connection:
            signs = [
                (block, worker, blocks.heartbeats(connection, block))
                for block, worker in taken.items()
                if block != own_block
            ]
        self._silences = {sign: self._silences.get(sign, -1) + 1 for sign in signs}
        silent = {worker for (_, worker, _), rounds in self._silences.items() if rounds >= SILENT_ROUNDS}
        if silent:
            _logger.warning("Taking back the blocks of silent workers: %s.", ", ".join(silent))
            self._recover(sorted(silent))
