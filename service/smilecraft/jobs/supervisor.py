"""The worker processes that `serve` keeps running."""

import logging
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# -P keeps the working folder, where anything may lie, off the import path.
_COMMAND = (sys.executable, "-P", "-m", "smilecraft", "worker", "--supervised")
_CHECK_SECONDS = 0.1
# Time to hand back a block. Docker allows ten seconds between SIGTERM and SIGKILL.
_GRACE_SECONDS = 6.0
# A worker that dies this soon after starting is started again ever more slowly.
_SHORT_LIFE_SECONDS, _FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 10.0, 0.25, 15.0
_logger = logging.getLogger(__name__)


@contextmanager
def running_workers(count: int, ready: threading.Event) -> Iterator[None]:
    """Keep `count` worker processes running, and stop them on the way out.

    They start once `ready` is set, so that they find the kernels compiled and do not slow the API's start.
    Each reads a pipe from this process and stops when it closes, which it does however this process ends.
    """
    stopping = threading.Event()
    keepers = [threading.Thread(target=_keep, args=(ready, stopping), daemon=True) for _ in range(count)]
    for keeper in keepers:
        keeper.start()
    try:
        yield
    finally:
        stopping.set()
        for keeper in keepers:
            keeper.join()


def _keep(ready: threading.Event, stopping: threading.Event) -> None:
    while not (ready.wait(_CHECK_SECONDS) or stopping.is_set()):
        pass
    pause = 0.0
    while not stopping.wait(pause):
        began = time.monotonic()
        try:
            _run_worker(stopping)
        except OSError as error:
            _logger.error("A worker could not be started: %s", error)
        is_failing = time.monotonic() - began < _SHORT_LIFE_SECONDS
        pause = min(max(2 * pause, _FIRST_PAUSE_SECONDS), _LONGEST_PAUSE_SECONDS) if is_failing else 0.0


def _run_worker(stopping: threading.Event) -> None:
    with subprocess.Popen(_COMMAND, stdin=subprocess.PIPE) as worker:
        while not stopping.wait(_CHECK_SECONDS):
            if worker.poll() is not None:
                # A worker ends with 0 when it is told to stop, as by a Ctrl-C that is meant for us all.
                level = logging.WARNING if worker.returncode else logging.INFO
                _logger.log(
                    level, "Worker %d ended with status %d. Starting another.", worker.pid, worker.returncode
                )
                return
        try:
            worker.communicate(timeout=_GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            worker.kill()
