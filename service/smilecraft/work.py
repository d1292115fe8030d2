"""Stopping work that nobody waits for any more.

A thread cannot be interrupted from outside, so long loops call `checkpoint()`, at least every few tenths of a second.
Whoever started the work runs it under `stoppable`, and may then stop it from any thread.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

DEADLINE = "deadline"


class Stopped(BaseException):
    """Not an `Exception`, so that no handler of a bad row or a failed fit takes it for one and carries on."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class Stop:
    """The signal to stop one piece of work. It sets itself after `seconds`, with the reason `DEADLINE`."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._deadline = time.monotonic() + seconds
        self._reason: str | None = None

    def set(self, reason: str) -> None:
        """The first reason stands."""
        self._reason = self.reason or reason

    @property
    def reason(self) -> str | None:
        """None while the work may go on."""
        return self._reason or (DEADLINE if time.monotonic() > self._deadline else None)


_current: ContextVar[Stop | None] = ContextVar("stop", default=None)


@contextmanager
def stoppable(stop: Stop) -> Iterator[Stop]:
    """Checkpoints in this context obey `stop`. A new thread does so only if it runs in a copy of the context."""
    outer = _current.set(stop)
    try:
        yield stop
    finally:
        _current.reset(outer)


def checkpoint() -> None:
    """Raise `Stopped` if the work in hand has been told to stop. It takes well under a microsecond.

    Call it only where an exception leaves nothing that is shared half changed.
    """
    if (stop := _current.get()) is not None and (reason := stop.reason) is not None:
        raise Stopped(reason)
