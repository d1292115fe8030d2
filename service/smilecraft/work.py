"""What work will cost, and stopping work that nobody waits for any more.

A thread cannot be interrupted from outside, so long loops call `checkpoint()`, at least every few tenths of a second.
Whoever started the work runs it under `stoppable`, and may then stop it from any thread.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

DEADLINE = "deadline"


@dataclass(frozen=True)
class Cost:
    """An estimate: seconds on one core, and the most memory that is held at a time."""

    seconds: float = 0.0
    bytes: float = 0.0

    def __add__(self, later: "Cost") -> "Cost":
        """One piece of work after another."""
        return Cost(self.seconds + later.seconds, max(self.bytes, later.bytes))

    def __mul__(self, times: float) -> "Cost":
        """The same work again and again."""
        return Cost(self.seconds * times, self.bytes if times else 0.0)


class Stopped(BaseException):
    """Not an `Exception`, so that no handler of a bad row or a failed fit takes it for one and carries on."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class Stop:
    """The signal to stop one piece of work. It sets itself after `seconds`, with the reason `DEADLINE`."""

    def __init__(self, seconds: float = math.inf) -> None:
        # On the clock of `time.monotonic`.
        self.deadline = time.monotonic() + seconds
        self._reason: str | None = None

    def set(self, reason: str) -> None:
        """The first reason stands."""
        self._reason = self.reason or reason

    @property
    def reason(self) -> str | None:
        """None while the work may go on."""
        return self._reason or (DEADLINE if time.monotonic() > self.deadline else None)

    def check(self) -> None:
        if (reason := self.reason) is not None:
            raise Stopped(reason)

    def expect(self, estimate: Callable[[], Cost]) -> None:
        """Told of work that is about to start. A subclass may wait here until there is room for it, or refuse it."""


_current: ContextVar[Stop | None] = ContextVar("stop", default=None)


@contextmanager
def stoppable(stop: Stop) -> Iterator[Stop]:
    """Checkpoints in this context obey `stop`. A new thread does so only if it runs in a copy of the context."""
    outer = _current.set(stop)
    try:
        yield stop
    finally:
        _current.reset(outer)


def current_stop() -> Stop | None:
    return _current.get()


def checkpoint() -> None:
    """Raise `Stopped` if the work in hand has been told to stop. It takes well under a microsecond.

    Call it only where an exception leaves nothing that is shared half changed, and under no lock: a request
    that has outrun its estimate waits here for its turn.
    """
    if (stop := _current.get()) is not None:
        stop.check()


def expect(estimate: Callable[[], Cost]) -> None:
    """Declare work that is about to start. The estimate is worked out only where requests are admitted by it."""
    if (stop := _current.get()) is not None:
        stop.expect(estimate)


def raise_if_stopped() -> None:
    """A checkpoint that never waits, for under a lock."""
    if (stop := _current.get()) is not None:
        Stop.check(stop)
