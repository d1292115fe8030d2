"""Waiting out a database that is restarting, busy or full."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from smilecraft.storage.database import DATABASE_DOWN

Outcome = TypeVar("Outcome")

_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.25, 4.0
_logger = logging.getLogger(__name__)


def patiently(attempt: Callable[[], Outcome]) -> Outcome:
    """Repeat `attempt` until the database lets it through. It must be safe to repeat after a commit."""
    pause = _FIRST_PAUSE_SECONDS
    while True:
        try:
            return attempt()
        except DATABASE_DOWN as error:
            _logger.warning("Waiting for the database: %s", getattr(error, "orig", error))
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
