"""Figures for Prometheus. Labels take only a few fixed values, never a caller's text."""

import functools
import math
from http import HTTPMethod

import prometheus_client as prometheus
from fastapi import APIRouter, Response

from smilecraft.api.http.common import Running
from smilecraft.api.routes.health import ask_database
from smilecraft.storage import jobs
from smilecraft.storage.database import Database
from smilecraft.surfaces.surface import Surface

PATH = "/metrics"

router = APIRouter(tags=["health"])

prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_REQUESTS = prometheus.Counter(
    "smilecraft_http_requests", "Requests that were answered.", ["method", "route", "status"]
)
_LATENCY = prometheus.Histogram(
    "smilecraft_http_request_duration_seconds",
    "Time from a request's headers to its answer.",
    ["method", "route"],
    buckets=_SECONDS,
)
_FITS = prometheus.Counter("smilecraft_fits", "Fits that this process made.", ["model", "converged"])
# By the field of the fit's report that each one observes.
_FIT_FIGURES = {
    "seconds": prometheus.Histogram(
        "smilecraft_fit_duration_seconds", "Time spent fitting.", ["model"], buckets=_SECONDS
    ),
    "vol_rmse": prometheus.Histogram(
        "smilecraft_fit_vol_rmse",
        "Root mean square error of a fit, in implied vol.",
        ["model"],
        buckets=(0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1),
    ),
    "inside_spread": prometheus.Histogram(
        "smilecraft_fit_inside_spread_ratio",
        "Share of a fit's quotes that it prices between bid and ask.",
        ["model"],
        buckets=(0.25, 0.5, 0.75, 0.9, 0.95, 0.98, 0.99, 1),
    ),
}
_JOBS = prometheus.Gauge(
    "smilecraft_jobs", "Jobs in the database; `queued` is the queue's depth.", ["status"]
)
_DATABASE_UP = prometheus.Gauge("smilecraft_database_up", "1 if the database answered this scrape.")
_TEXT = {"schema": {"type": "string"}, "example": 'smilecraft_jobs{status="queued"} 3.0\n'}


def record_request(method: str, route: str, status: int, seconds: float) -> None:
    counter, latency = _series(method if method in HTTPMethod.__members__ else "other", route, status)
    counter.inc()
    latency.observe(seconds)


@functools.cache
def _series(method: str, route: str, status: int) -> tuple[prometheus.Counter, prometheus.Histogram]:
    return _REQUESTS.labels(method, route, status), _LATENCY.labels(method, route)


def with_fit_recorded(surface: Surface) -> Surface:
    report, model = surface.summary.fit, surface.model.kind()
    if report is not None:
        _FITS.labels(model, str(report.converged).lower()).inc()
        for name, histogram in _FIT_FIGURES.items():
            if (figure := getattr(report, name)) is not None and math.isfinite(figure):
                histogram.labels(model).observe(figure)
    return surface


@router.get(PATH, response_class=Response, responses={200: {"content": {"text/plain": _TEXT}}})
async def get_metrics(service: Running) -> Response:
    """Read this process's metrics in Prometheus's text format."""
    counts = await ask_database(service.database, _count_jobs)
    _DATABASE_UP.set(counts is not None)
    _JOBS.clear()
    for status, count in (counts or {}).items():
        _JOBS.labels(status).set(count)
    return Response(prometheus.generate_latest(), media_type=prometheus.CONTENT_TYPE_LATEST)


def _count_jobs(database: Database) -> dict[jobs.JobStatus, int]:
    with database.reading() as connection:
        return jobs.counts_by_status(connection)
