"""Figures for Prometheus. Labels take only a few fixed values, never a caller's text."""

import functools
import math
import os
from collections.abc import Iterator, Mapping
from http import HTTPMethod
from typing import Any

import prometheus_client as prometheus
from fastapi import APIRouter, Response
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from smilecraft.api.http.common import Running
from smilecraft.api.routes.health import ask_database
from smilecraft.storage import jobs, uncounted_fits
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
_FITS = prometheus.Counter("smilecraft_fits", "Fits, by requests and by jobs.", ["model", "converged"])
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
_TEXT = {"schema": {"type": "string"}, "example": 'smilecraft_jobs{status="queued"} 3.0\n'}


def record_request(method: str, route: str, status: int, seconds: float) -> None:
    counter, latency = _series(method if method in HTTPMethod.__members__ else "other", route, status)
    counter.inc()
    latency.observe(seconds)


@functools.cache
def _series(method: str, route: str, status: int) -> tuple[prometheus.Counter, prometheus.Histogram]:
    return _REQUESTS.labels(method, route, status), _LATENCY.labels(method, route)


def with_fit_recorded(surface: Surface) -> Surface:
    if (report := surface.summary.fit) is not None:
        _record_fit(surface.model.kind(), vars(report))
    return surface


def _record_fit(model: str, report: Mapping[str, Any]) -> None:
    _FITS.labels(model, str(report["converged"]).lower()).inc()
    for name, histogram in _FIT_FIGURES.items():
        if (figure := report.get(name)) is not None and math.isfinite(figure):
            histogram.labels(model).observe(figure)


@router.get(PATH, response_class=Response, responses={200: {"content": {"text/plain": _TEXT}}})
async def get_metrics(service: Running) -> Response:
    """Read the metrics of the processes on this port in Prometheus's text format."""
    counts = await ask_database(service.database, _count_jobs)
    if counts is not None:
        await ask_database(service.database, _record_workers_fits)
    text = prometheus.generate_latest(_of_processes()) + prometheus.generate_latest(_of_database(counts))
    return Response(text, media_type=prometheus.CONTENT_TYPE_LATEST)


def _of_processes() -> prometheus.CollectorRegistry:
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return prometheus.REGISTRY
    registry = prometheus.CollectorRegistry()
    MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return registry


def _of_database(counts: dict[jobs.JobStatus, int] | None) -> Collector:
    class Scrape(Collector):
        def collect(self) -> Iterator[GaugeMetricFamily]:
            depth = GaugeMetricFamily(
                "smilecraft_jobs", "Jobs in the database; `queued` is the queue's depth.", labels=["status"]
            )
            for status, count in (counts or {}).items():
                depth.add_metric([status], count)
            yield depth
            yield GaugeMetricFamily(
                "smilecraft_database_up", "1 if the database answered this scrape.", counts is not None
            )

    return Scrape()


def _count_jobs(database: Database) -> dict[jobs.JobStatus, int]:
    with database.reading() as connection:
        return jobs.counts_by_status(connection)


def _record_workers_fits(database: Database) -> None:
    for model, report in uncounted_fits.take(database):
        _record_fit(model, report)
