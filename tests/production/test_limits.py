"""Each limit lets through what is at it and names itself when it refuses."""

import json

import pytest
from fastapi.routing import iter_route_contexts
from hypothesis import given
from hypothesis import strategies as st

from smilecraft.api.http import limits
from smilecraft.api.http.json_route import JsonRoute
from smilecraft.errors import InvalidInput, TooLarge
from smilecraft.settings import Settings
from tests.jobs.driving import SIMULATION
from tests.support.api import after, refused, simulated_chain, succeeded, vanilla
from tests.support.needs import ROOT

JSON = {"Content-Type": "application/json"}
MARKET = {"underlying": "TEST", "as_of": after(), "market": {"spot": 100}}
QUOTE = {"expiry": after(1), "strike": 100, "right": "call", "price": 8}
POSITION = {"instrument": vanilla("call", 100), "quantity": 1}
SPLINE = {"kind": "spline", "spot_knots": [0.5, 1, 1.5], "vols": [[0.2] * 3]}
TABLE = {"kind": "table", "spots": [90, 100, 110], "years": [0, 1], "vols": [[0.2] * 3] * 2}
SCENARIOS = {"spot_shifts": [-0.1, 0, 0.1], "vol_shifts": [0, 0.1], "days": [0]}


@pytest.mark.parametrize(
    ("setting", "size", "path", "body", "status"),
    [
        ("max_quotes", 3, "/v1/snapshots", MARKET | {"quotes": [QUOTE] * 3}, 422),
        ("max_instruments", 3, "{surface}/prices", {"instruments": [vanilla("put", 95)] * 3}, 422),
        ("max_instruments", 3, "{surface}/risk", {"positions": [POSITION] * 3}, 422),
        ("max_scenarios", 6, "{surface}/risk", {"positions": [POSITION], "scenarios": SCENARIOS}, 422),
        ("max_scenarios", 15, "{surface}/risk", {"positions": [POSITION], "scenarios": {}}, 422),
        ("max_grid_points", 6, "/v1/surfaces", MARKET | {"model": TABLE}, 422),
        ("max_grid_points", 4, "{surface}/grid?strikes=90&strikes=95&years=1&years=2", None, 422),
        ("max_knots", 3, "/v1/surfaces", MARKET | {"model": SPLINE}, 422),
        ("max_knots", 3, "/v1/backtests", SIMULATION | {"strategies": [{"name": "a", "model": SPLINE}]}, 422),
        ("max_paths", 4100, "/v1/backtests", SIMULATION, 422),
        ("max_nesting", 4, "{surface}/risk", {"positions": [POSITION]}, 422),
        ("max_json_values", 8, "{surface}/prices", {"instruments": [vanilla("put", 95)]}, 413),
        ("max_body_bytes", 43, "{surface}/prices", {"instruments": [{"kind": "underlying"}]}, 413),
    ],
)
def test_a_limit_is_exact_and_names_itself(api, start_api, sqlite_url, setting, size, path, body, status):
    path = path.format(surface=f"/v1/surfaces/{api.given({'kind': 'constant', 'sigma': 0.2})['id']}")

    def send(limit):
        limited = start_api(sqlite_url, **{setting: limit})
        return (
            limited.post(path, content=json.dumps(body).ljust(43), headers=JSON)
            if body
            else limited.get(path)
        )

    assert send(size).is_success
    detail = refused(send(size - 1), status)["detail"]
    assert f"SMILECRAFT_{setting.upper()}" in detail and str(size - 1) in detail


def test_a_retry_of_the_job_that_filled_the_queue_is_not_turned_away(start_api, sqlite_url):
    api = start_api(sqlite_url, max_queued_jobs=1)
    first, retry = (
        api.post("/v1/backtests", json=SIMULATION, headers={"Idempotency-Key": "a"}) for _ in "12"
    )
    assert succeeded(first, 202) == succeeded(retry, 202)
    another = api.post("/v1/backtests", json=SIMULATION)
    assert "SMILECRAFT_MAX_QUEUED_JOBS" in refused(another, 429)["detail"] and another.headers["retry-after"]


def test_the_defaults_take_what_users_bring(api):
    chain = simulated_chain(days=range(7, 900, 14), strike_step=0.25)
    assert api.snapshot(**chain)["quote_count"] == len(chain["quotes"]) > 30_000
    surface = api.given({"kind": "constant", "sigma": 0.2})
    results = api.prices(surface, [vanilla("call", 100)] * 100_000, greeks=[], implied=False)
    assert len(results) == 100_000 and results[-1]["price"] == pytest.approx(7.965567)
    succeeded(api.post(f"/v1/surfaces/{surface['id']}/risk", json={"positions": [POSITION] * 10_000}))
    succeeded(api.post("/v1/backtests", json=SIMULATION | {"paths": 1_000_000}), 202)


@pytest.mark.parametrize("good_rows", [1, 1234])
def test_a_long_body_is_judged_like_a_short_one(api, good_rows):
    path = f"/v1/surfaces/{api.given({'kind': 'constant', 'sigma': 0.2})['id']}/prices"
    rows = [vanilla("call", 100)] * good_rows
    bad_row = refused(api.post(path, json={"instruments": [*rows, vanilla("call", -1)]}))
    assert [error["pointer"] for error in bad_row["errors"]] == [f"/instruments/{good_rows}/strike"]
    bad_field = refused(api.post(path, json={"instruments": rows, "greeks": ["speed"]}))
    assert [error["pointer"] for error in bad_field["errors"]] == ["/greeks/0"]
    refused(api.post(path, json=rows))
    refused(api.post(path, content=json.dumps({"instruments": rows})[:-1], headers=JSON), 400)


@pytest.mark.parametrize("content", [b'{"underlying": "\xff"}', b'{"spot": ' + b"9" * 5000 + b"}", b"{"])
def test_a_body_that_cannot_be_read_is_a_400(api, content):
    refused(api.post("/v1/snapshots", content=content, headers=JSON), 400)


_TEXT = st.text('"\\[]{},a', max_size=6)


def _containers(members):
    return st.lists(members, min_size=1) | st.dictionaries(_TEXT, members, min_size=1)


def depth_and_values(document):
    if not isinstance(document, list | dict):
        return 0, 1
    members = document.values() if isinstance(document, dict) else document
    depths, values = zip(*map(depth_and_values, members), strict=True)
    return 1 + max(depths), 1 + sum(values)


@given(st.recursive(_TEXT | st.integers(), _containers, max_leaves=20))
def test_depth_and_values_are_counted_right_whatever_the_strings_hold(document):
    depth, values = depth_and_values([[document]])
    text = json.dumps([[document]]).encode()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "_SCAN_BYTES", 5)
        limits.check_structure(text, Settings(max_nesting=depth, max_json_values=values))
        with pytest.raises(InvalidInput):
            limits.check_structure(text, Settings(max_nesting=depth - 1))
        with pytest.raises(TooLarge):
            limits.check_structure(text, Settings(max_json_values=values - 1))


def test_every_route_that_takes_json_keeps_the_limits(api):
    routes = [context.original_route for context in iter_route_contexts(api.app.routes)]
    with_bodies = [route for route in routes if getattr(route, "body_field", None)]
    assert len(with_bodies) >= 10 and all(isinstance(route, JsonRoute) for route in with_bodies)


def test_every_setting_is_documented():
    manual = (ROOT / "docs/deployment.md").read_text(encoding="utf-8")
    assert [name for name in Settings.model_fields if f"SMILECRAFT_{name.upper()}" not in manual] == []


def test_a_limit_can_be_raised_past_its_default(start_api, sqlite_url):
    api = start_api(sqlite_url, max_knots=123, max_scenarios=10_200)
    knots = {"spot_knots": [0.1 * (1 + i) for i in range(31)], "time_knots": [0, 0.3, 0.6, 1]}
    spline = {"kind": "spline", **knots, "horizon": 1, "vols": [[0.2] * 31] * 4}
    assert "124 knots" in refused(api.post("/v1/surfaces", json=MARKET | {"model": spline}))["detail"]
    start_api(sqlite_url, max_knots=124).given(spline)
    path = f"/v1/surfaces/{api.given({'kind': 'constant', 'sigma': 0.2})['id']}/risk"
    scenarios = {"spot_shifts": [0.0] * 200, "vol_shifts": [0.0] * 51}
    succeeded(api.post(path, json={"positions": [POSITION], "scenarios": scenarios}))
