"""One worker: it runs a block at a time, and watches over the blocks of the others."""

import contextlib
import logging
import threading
import time

from dbos import DBOS, DBOSConfig, DBOSPortableJSONSerializer
from dbos import error as dbos_errors

from smilecraft.jobs.patience import patiently
from smilecraft.jobs.queue import APPLICATION, QUEUE, VERSION, WORKFLOW, queue_in
from smilecraft.jobs.running import run_block
from smilecraft.jobs.watch import ROUND_SECONDS, Watch
from smilecraft.operations.service import Service
from smilecraft.storage import blocks
from smilecraft.storage.blocks import Block
from smilecraft.storage.database import DATABASE_DOWN
from smilecraft.storage.tables import new_id
from smilecraft.work import Stop

# A block that has outlived this many workers is taken to be what kills them, and fails its job.
MOST_RECOVERIES = 8

_IDLE_POLL_SECONDS = 0.2
_LOOKS_A_ROUND = 3
# A worker has room again only once DBOS has recorded its last block, which it does not announce.
_PAUSES_BEFORE_LOOKING_AGAIN = (0.008, 0.012, 0.02, 0.04)
_logger = logging.getLogger(__name__)


class Worker:
    """A process holds at most one, because DBOS keeps its state in globals."""

    def __init__(self, service: Service) -> None:
        self.id = new_id("worker")
        self._service = service
        self._queue = patiently(lambda: queue_in(service.database))
        self._in_hand: tuple[Block, Stop] | None = None

    def start(self) -> None:
        DBOS(config=self._config())
        logging.getLogger("dbos").addFilter(_is_news)

        # Only a step may queue blocks in a transaction of ours.
        @DBOS.step(name="work")
        def work(job_id: str, stage: int, block: int) -> None:
            self._in_hand = Block(job_id, stage, block), Stop(self._service.settings.max_block_seconds)
            try:
                run_block(self._service, *self._in_hand)
            finally:
                self._in_hand = None

        @DBOS.workflow(name=WORKFLOW, max_recovery_attempts=MOST_RECOVERIES)
        def workflow(job_id: str, stage: int, block: int) -> None:
            work(job_id, stage, block)
            threading.Thread(target=_look_for_more, daemon=True).start()

        DBOS.launch()
        DBOS.register_queue(QUEUE, worker_concurrency=1, polling_interval_sec=_IDLE_POLL_SECONDS)

    def watch_until(self, stopping: threading.Event) -> None:
        watch = Watch(self._service.database, self._queue, DBOS.recover_workflows)
        while not stopping.is_set():
            try:
                watch.make_round(in_hand[0] if (in_hand := self._in_hand) else None)
            except DATABASE_DOWN as error:
                _logger.warning("The database is unavailable: %s", getattr(error, "orig", error))
            except dbos_errors.DBOSException as error:
                _logger.warning("The queue did not answer: %s", error)
            for _ in range(_LOOKS_A_ROUND):
                stopping.wait(ROUND_SECONDS / _LOOKS_A_ROUND)
                self._stop_what_is_unwanted()

    def _stop_what_is_unwanted(self) -> None:
        """A block whose job was cancelled, deleted or failed, or that another worker has finished."""
        if (in_hand := self._in_hand) is None:
            return
        block, stop = in_hand
        with contextlib.suppress(*DATABASE_DOWN), self._service.database.reading() as connection:
            if not blocks.is_open(connection, block):
                stop.set("unwanted")

    def stop(self) -> None:
        """Take no more blocks, and hand back the one in hand. Its thread runs on until the process ends."""
        DBOS.destroy()
        try:
            self._queue.hand_back(self.id)
        except DATABASE_DOWN:
            _logger.warning("The database is unavailable. Another worker will find this one's block.")

    def _config(self) -> DBOSConfig:
        return DBOSConfig(
            name=APPLICATION,
            application_version=VERSION,
            executor_id=self.id,
            system_database_engine=self._service.database.engine,
            serializer=DBOSPortableJSONSerializer(),
            run_migrations=False,
            use_listen_notify=False,
            log_level="WARNING",
        )


def _look_for_more() -> None:
    for pause in _PAUSES_BEFORE_LOOKING_AGAIN:
        time.sleep(pause)
        try:
            DBOS.wake_queue(QUEUE)
        except dbos_errors.DBOSException:
            # The worker has stopped.
            return


def _is_news(record: logging.LogRecord) -> bool:
    """DBOS misses the record of a running block whose job is deleted, or that another worker finished: no fault."""
    return not (record.exc_info and isinstance(record.exc_info[1], dbos_errors.DBOSNonExistentWorkflowError))
