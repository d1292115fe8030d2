"""Which blocks of a job to queue when.

The transaction that stores a block's part also queues what that makes ready. So no process waits on a
job, and whenever anything is killed, the queue holds exactly the work that is left.
"""

from collections.abc import Sequence

from smilecraft.storage.blocks import Block

# Blocks of one job on the queue at a time, and so the most workers that share it. This keeps the
# transaction that opens a stage short, and leaves little to drain after a cancel.
WINDOW = 48


def first_blocks(job_id: str, counts: Sequence[int], stage: int = 0) -> list[Block]:
    """What opens the first stage from `stage` on that has any blocks."""
    stage = next(later for later in range(stage, len(counts)) if counts[later])
    return [Block(job_id, stage, block) for block in range(min(counts[stage], WINDOW))]


def next_blocks(finished: Block, counts: Sequence[int], done: int) -> list[Block]:
    """What follows a block short of the job's last, with which `done` of them are done."""
    job_id, stage, block = finished
    if done == sum(counts[: stage + 1]):
        return first_blocks(job_id, counts, stage + 1)
    return [Block(job_id, stage, block + WINDOW)] if block + WINDOW < counts[stage] else []
