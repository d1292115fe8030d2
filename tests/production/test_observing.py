"""Metrics and the log."""

import json
import logging

import pytest
from prometheus_client.parser import text_string_to_metric_families

from smilecraft.logs import JsonFormatter
from smilecraft.storage.database import Database, UnusableDatabase
from tests.jobs.driving import post
from tests.support.api import refused, vanilla


def scrape(api):
    samples = [
        each for family in text_string_to_metric_families(api.get("/metrics").text) for each in family.samples
    ]
    return lambda name, **labels: sum(
        each.value
        for each in samples
        if each.name == f"smilecraft_{name}" and labels.items() <= each.labels.items()
    )


def test_metrics_count_requests_by_route_fits_and_queued_jobs(api):
    before = scrape(api)
    surface = api.fit(api.snapshot())
    for _ in range(3):
        api.price(surface, vanilla("call", 100))
    post(api)
    after = scrape(api)

    def rise(name, **labels):
        return after(name, **labels) - before(name, **labels)

    assert rise("http_request_duration_seconds_count", route="/v1/surfaces/{id}/prices") == 3
    assert rise("http_requests_total", method="POST", route="/v1/surfaces", status="201") == 1
    assert rise("fits_total", model="local_vol", converged="true") == 1
    for metric, field in [
        ("duration_seconds", "seconds"),
        ("vol_rmse",) * 2,
        ("inside_spread_ratio", "inside_spread"),
    ]:
        assert rise(f"fit_{metric}_sum", model="local_vol") == pytest.approx(surface["fit"][field])
    assert (after("jobs", status="queued"), after("jobs"), after("database_up")) == (1, 1, 1)


def test_a_caller_cannot_add_labels(api):
    api.get("/made-up-path")
    api.get("/v1/surfaces/made-up-id")
    api.request("MADE-UP", "/v1/surfaces")
    assert "made-up" not in api.get("/metrics").text.lower()


def test_a_failure_is_logged_under_the_id_that_the_caller_gets(api, caplog):
    caplog.handler.setFormatter(JsonFormatter(["hunter2"]))

    def fail(_id):
        raise RuntimeError("no luck with hunter2\nand a second line")

    api.app.state.service.surface = fail
    response = api.get("/v1/surfaces/x/grid")
    assert response.headers["x-request-id"] in refused(response, 500)["detail"]
    (line,) = [line for line in map(json.loads, caplog.text.splitlines()) if line["level"] == "ERROR"]
    assert line["request_id"] == response.headers["x-request-id"]
    assert "RuntimeError: no luck with [hidden]" in line["exception"]


@pytest.mark.parametrize(("offered", "is_kept"), [("desk-7.42", True), ('a"b c', False), ("a" * 65, False)])
def test_a_plain_request_id_is_kept(api, caplog, offered, is_kept):
    caplog.set_level(logging.INFO, "smilecraft")
    caplog.handler.setFormatter(JsonFormatter([]))
    given = api.get("/v1/jobs/x", headers={"X-Request-ID": offered}).headers["x-request-id"]
    assert (given == offered) == is_kept
    line = json.loads(caplog.text)
    assert (line["request_id"], line["route"], line["status"]) == (given, "/v1/jobs/{id}", 404)


def test_a_password_that_breaks_the_url_is_not_quoted():
    with pytest.raises(UnusableDatabase, match="%40") as refusal:
        Database("postgresql://user:first@second@127.0.0.1/name")
    assert "second" not in str(refusal.value)
