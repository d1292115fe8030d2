"""An underlying's vols through time, from the rows that are kept for each published surface."""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import sqlalchemy as sa

from smilecraft.errors import InvalidInput, NotFound
from smilecraft.market.instants import is_between
from smilecraft.operations.service import Service
from smilecraft.operations.underlyings import settings_of
from smilecraft.schema import Notice
from smilecraft.storage import publications, surfaces
from smilecraft.underlyings.vols import (
    KEPT,
    VolHistory,
    VolHistoryQuery,
    Vols,
    is_kept,
    pillars_of,
    vol_history,
    vols_of,
)
from smilecraft.work import Cost, Stop, Stopped, stoppable

MOST_ROWS = 200_000
# Long enough for the update that published a surface to have committed and answered.
_DELAY_SECONDS = 1.0
# Nobody waits for those rows, so a surface that takes longer than this leaves them to their first read.
_KEEPING_SECONDS = 3.0
_ROW_COST, _SURFACE_COST, _MATURITY_COST = Cost(3e-5), Cost(0.02), Cost(0.003)
_FEWER = (
    "Ask for a shorter range, for daily=true, or for what is kept: "
    f"days of {', '.join(f'{each:g}' for each in KEPT.days)} and deltas of {' and '.join(map(str, KEPT.deltas))}."
)
_NEVER_PUBLISHED = Notice(
    code="not_published",
    message="Nothing was published in this range, so each day's last stored surface was read, which may be an experiment. "
    "POST to the underlying's /history to fit its stored days under its settings.",
)
_logger = logging.getLogger(__name__)


def read_history(
    service: Service, symbol: str, query: VolHistoryQuery, admit: Callable[[Cost, str], None]
) -> VolHistory:
    with service.database.reading() as connection:
        dated = publications.between(connection, symbol, query.start, query.end, query.daily)
        is_official = bool(dated)
        dated = dated or [
            each
            for each in publications.unpublished_days(connection, symbol)
            if is_between(each.as_of, each.quote_date, query.start, query.end)
        ]
    if not dated:
        settings_of(service, symbol)
    pillars, keeps = pillars_of(query), is_kept(query)
    if (count := len(dated) * len(pillars)) > MOST_ROWS:
        raise InvalidInput(
            "too_many_rows", f"That is {count:,} rows, and the limit is {MOST_ROWS:,}. {_FEWER}"
        )
    admit(Cost(_ROW_COST.seconds * count, 2000 * count), _FEWER)
    with service.database.reading() as connection:
        found = (
            publications.kept_vols(connection, [each.surface_id for each in dated], pillars) if keeps else {}
        )
    lacking = [each.surface_id for each in dated if each.surface_id not in found]
    # Nothing is lost to a deadline where each surface's rows are kept as they are made.
    each_cost = _SURFACE_COST + _MATURITY_COST * len(query.days)
    admit(each_cost * (min(len(lacking), 100) if keeps else len(lacking)), _FEWER)
    for surface_id in lacking:
        # It may be thinned away meanwhile.
        with contextlib.suppress(NotFound), service.database.reading() as connection:
            surface = surfaces.load(connection, surface_id)
            found[surface_id] = (
                _kept(service, surface_id, vols_of(surface, KEPT)) if keeps else vols_of(surface, query)
            )
    ids = {each.as_of: each.surface_id for each in dated if each.surface_id in found}
    history = vol_history(ids.items(), query, lambda as_of: found[ids[as_of]])
    history["warnings"] += [] if is_official or not dated else [_NEVER_PUBLISHED]
    return history


def _kept(service: Service, surface_id: str, vols: Vols) -> Vols:
    with contextlib.suppress(sa.exc.IntegrityError), service.database.writing() as connection:
        publications.keep_vols(connection, surface_id, vols)
    return vols


class _Task(NamedTuple):
    # On the clock of `time.monotonic`.
    due: float
    surface_id: str
    superseded: str | None


class VolKeeper:
    """Keeps a published surface's rows just after its update has been answered. A read makes up for any that it misses."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._due: deque[_Task] = deque(maxlen=10_000)
        self._closed, self._starting = threading.Event(), threading.Lock()
        self._is_running = False

    def keep_soon(self, surface_id: str, superseded: str | None = None) -> None:
        """`superseded` is then let go, so that a quick feed does not fill the process's memory."""
        with self._starting:
            self._due.append(_Task(time.monotonic() + _DELAY_SECONDS, surface_id, superseded))
            if not self._is_running:
                self._is_running = True
                threading.Thread(target=self._run, name="vols", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _run(self) -> None:
        while (task := self._next()) and not self._closed.wait(task.due - time.monotonic()):
            try:
                with contextlib.suppress(Stopped), stoppable(Stop(_KEEPING_SECONDS)):
                    vols = vols_of(self._service.surface(task.surface_id), KEPT)
                    _kept(self._service, task.surface_id, vols)
                if task.superseded is not None:
                    self._service.forget(task.superseded)
            except NotFound:
                continue
            except Exception:
                _logger.exception(
                    "The vols of %s were not kept. The first read of them will work them out.",
                    task.surface_id,
                )

    def _next(self) -> _Task | None:
        with self._starting:
            self._is_running = bool(self._due)
            return self._due.popleft() if self._due else None
