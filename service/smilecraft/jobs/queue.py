"""The DBOS queue, on which each block of a job is one workflow.

Importing DBOS takes time and memory, so the API imports this module only when a job first needs it.
"""

import functools
import logging
import threading
from collections.abc import Sequence
from typing import NoReturn

import sqlalchemy as sa
from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions, _serialization

from smilecraft.storage import blocks
from smilecraft.storage.blocks import Block
from smilecraft.storage.database import Database

APPLICATION, QUEUE, WORKFLOW = "smilecraft", "blocks", "run_block"
# DBOS gives a workflow only to a worker of the same version, so a change here strands unfinished jobs.
VERSION = "1"


def _refuse_pickle(_serialized: str) -> NoReturn:
    raise TypeError("The queue holds a pickle, which smilecraft never writes and does not read.")


# Whatever serializer it is given, DBOS unpickles a row that is tagged as a pickle. Anyone who could
# write to the database could then run code in a worker.
vars(_serialization.DBOSDefaultSerializer)["deserialize"] = _refuse_pickle
logging.getLogger("dbos").setLevel(logging.WARNING)


class Queue:
    """Making one creates or upgrades DBOS's tables, so it is never made inside a transaction."""

    def __init__(self, database: Database) -> None:
        # DBOS reports an unreachable database in ways of its own.
        database.ping()
        DBOS.migrate(database.url.render_as_string(hide_password=False))
        self._client = DBOSClient(
            system_database_engine=database.engine,
            serializer=DBOSPortableJSONSerializer(),
            application_name=APPLICATION,
            lazy=True,
            retry_connection_errors=False,
        )

    def add(self, connection: sa.Connection, added: Sequence[Block], job_size: int) -> None:
        """Queue blocks of a job that has `job_size` in all, if and when the transaction commits."""
        blocks.insert(connection, added)
        for block in added:
            options = EnqueueOptions(
                workflow_name=WORKFLOW,
                queue_name=QUEUE,
                workflow_id=_workflow_id(block),
                app_version=VERSION,
                # Jobs of like size take turns, and a fit does not wait for a long backtest.
                priority=job_size.bit_length(),
            )
            self._client.enqueue_in_transaction(connection, options, *block)

    def taken(self) -> dict[Block, str]:
        """The blocks that workers have taken, each with its worker's id."""
        found = self._client.list_workflows(status="PENDING", load_input=False, load_output=False)
        return {_block(each.workflow_id): str(each.executor_id) for each in found}

    def abandoned(self) -> list[Block]:
        """The blocks that DBOS will not run again, though they did not finish."""
        statuses = ["ERROR", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"]
        found = self._client.list_workflows(status=statuses, load_input=False, load_output=False)
        return [_block(each.workflow_id) for each in found]

    def hand_back(self, worker_id: str) -> None:
        """Queue again what a worker has taken, without counting that against the blocks."""
        ids = [_workflow_id(block) for block, holder in self.taken().items() if holder == worker_id]
        if ids:
            self._client.resume_workflows(ids, queue_name=QUEUE)

    def forget(self, job_id: str) -> None:
        """Delete the records of a finished job's blocks."""
        while found := self._client.list_workflows(
            workflow_id_prefix=f"{job_id}.", limit=1000, load_input=False, load_output=False
        ):
            self._client.delete_workflows([each.workflow_id for each in found])


_opened, _opening = functools.lru_cache(maxsize=1)(Queue), threading.Lock()


def queue_in(database: Database) -> Queue:
    with _opening:
        return _opened(database)


def _workflow_id(block: Block) -> str:
    return ".".join(map(str, block))


def _block(workflow_id: str) -> Block:
    job_id, stage, block = workflow_id.split(".")
    return Block(job_id, int(stage), int(block))
