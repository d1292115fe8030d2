"""The log: one JSON object a line on standard error, with the request's id and without secrets."""

import contextlib
import json
import logging
import os
import re
from collections.abc import Iterable
from contextvars import ContextVar
from datetime import UTC, datetime
from urllib.parse import quote

import sqlalchemy as sa

from smilecraft.settings import Settings

# Set for as long as a request is served, in the threads that work on it too.
request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


class JsonFormatter(logging.Formatter):
    """What a record is given as `extra={"fields": {...}}` becomes further members of its line."""

    def __init__(self, secrets: Iterable[str]) -> None:
        super().__init__()
        longest_first = sorted(filter(None, secrets), key=len, reverse=True)
        self._secrets = re.compile("|".join(map(re.escape, longest_first)) or "(?!)")

    def format(self, record: logging.LogRecord) -> str:
        said = {
            "message": record.getMessage(),
            "request_id": request_id.get(),
            **vars(record).get("fields", {}),
            "exception": self.formatException(record.exc_info) if record.exc_info else None,
        }
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "pid": record.process,
        }
        for name, value in said.items():
            if value is not None:
                line[name] = self._secrets.sub("[hidden]", value) if isinstance(value, str) else value
        return json.dumps(line)


def configure_logging(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter(_secrets(settings)))
    # Libraries speak only of trouble: below that, some would log statements and their values.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("smilecraft").setLevel(settings.log_level)
    logging.captureWarnings(True)
    # No line names its thread or its place in the code. These are the documented ways not to look them up.
    logging.logThreads = logging.logMultiprocessing = False
    logging._srcfile = None
    # DBOS gives its logger a handler with a format of its own, unless it has one.
    logging.getLogger("dbos").addHandler(logging.NullHandler())


def _secrets(settings: Settings) -> set[str]:
    secrets = {*settings.keys, os.environ.get("PGPASSWORD", "")}
    # A URL that cannot be read is refused later, in words that do not quote it.
    with contextlib.suppress(sa.exc.ArgumentError, ValueError):
        url = sa.make_url(settings.database_url)
        secrets |= {url.password or "", *url.normalized_query.get("password", ())}
    return secrets | {quote(secret, safe="") for secret in secrets}
