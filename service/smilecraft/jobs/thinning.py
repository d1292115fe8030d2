"""Applying SMILECRAFT_RETENTION_DAYS, and each underlying's own. Every worker does, and it does no harm if two do at once."""

import logging
import threading
from datetime import UTC, datetime, timedelta

from smilecraft.operations.service import Service
from smilecraft.storage.retention import thin

_PAUSE_SECONDS = 3600.0
_logger = logging.getLogger(__name__)


def keep_thinning(service: Service, stopping: threading.Event) -> None:
    days = service.settings.retention_days
    while not stopping.is_set():
        try:
            if any(
                counts := thin(
                    service.database, None if days is None else datetime.now(UTC) - timedelta(days)
                )
            ):
                _logger.info("Retention removed %d surfaces and %d snapshots.", *counts)
        except Exception:
            _logger.exception("Old snapshots and surfaces could not be thinned. The next try is in an hour.")
        stopping.wait(_PAUSE_SECONDS)
