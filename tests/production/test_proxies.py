"""What a proxy, a load balancer or a page of another origin asks of the service."""

import gzip
import json

import pytest
from pydantic import ValidationError

from smilecraft.settings import Settings
from tests.support.api import refused, simulated_chain, succeeded

GZIP = {"Content-Type": "application/json", "Content-Encoding": "gzip"}
CHAIN = json.dumps(simulated_chain()).encode()
DESK = "https://desk.example.com"


@pytest.mark.parametrize("passed_on", ["", "/options"])
def test_a_root_path_is_served_whether_or_not_the_proxy_strips_it(start_api, sqlite_url, passed_on):
    api, key = start_api(sqlite_url, root_path="/options/", api_keys="k"), {"Authorization": "Bearer k"}
    created = api.post(f"{passed_on}/v1/snapshots", json=simulated_chain(), headers=key)
    assert created.headers["location"] == f"/options/v1/snapshots/{succeeded(created, 201)['id']}"
    assert succeeded(api.get(created.headers["location"], headers=key)) == created.json()
    refused(api.get(f"{passed_on}/v1/snapshots"), 401)
    assert api.read(f"{passed_on}/openapi.json")["servers"] == [{"url": "/options"}]
    assert "/options/static-offline-docs/swagger-ui.css" in api.get(f"{passed_on}/docs").text
    for path in ("/readyz", "/static-offline-docs/swagger-ui.css"):
        assert api.get(passed_on + path).status_code == 200


def test_the_health_routes_answer_head(api):
    assert [api.head(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
    api.app.state.service.warm.clear()
    assert api.head("/readyz").status_code == 503


def test_a_gzipped_body_is_read_as_the_plain_one(api):
    plain = api.snapshot()
    for packed in (gzip.compress(CHAIN), gzip.compress(CHAIN[:-9]) + gzip.compress(CHAIN[-9:])):
        stored = succeeded(api.post("/v1/snapshots", content=packed, headers=GZIP), 201)
        assert stored["expiries"] == plain["expiries"]


def test_a_gzipped_body_is_held_to_the_limit_once_unpacked(start_api, sqlite_url):
    api = start_api(sqlite_url, max_body_bytes=len(CHAIN))
    succeeded(api.post("/v1/snapshots", content=gzip.compress(CHAIN), headers=GZIP), 201)
    response = api.post("/v1/snapshots", content=gzip.compress(CHAIN + b" "), headers=GZIP)
    assert "SMILECRAFT_MAX_BODY_BYTES" in refused(response, 413)["detail"]


def test_a_body_that_is_not_as_its_encoding_says_is_refused(api):
    for content in (CHAIN, gzip.compress(CHAIN)[:-20]):
        assert "gzip" in refused(api.post("/v1/snapshots", content=content, headers=GZIP), 400)["detail"]
    refused(api.post("/v1/snapshots", content=CHAIN, headers=GZIP | {"Content-Encoding": "br"}), 415)


@pytest.mark.parametrize("keys", [(), ("k",)])
def test_a_listed_origin_may_call_and_read_the_answer(start_api, sqlite_url, keys):
    api = start_api(sqlite_url, cors_origins=f"{DESK}/", api_keys=keys)
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
    assert api.options("/v1/snapshots", headers=asking | {"Origin": DESK}).status_code == 200
    sent = {"Origin": DESK, "Sec-Fetch-Site": "cross-site", "Authorization": "Bearer k"}
    created = api.post("/v1/snapshots", json=simulated_chain(), headers=sent)
    assert (created.status_code, created.headers["access-control-allow-origin"]) == (201, DESK)
    assert "Location" in created.headers["access-control-expose-headers"]
    other = api.post("/v1/snapshots", json={}, headers={"Origin": "https://other.example.com"})
    assert other.status_code in (401, 403) and "access-control-allow-origin" not in other.headers


@pytest.mark.parametrize(
    "setting",
    [
        {"root_path": "options"},
        {"root_path": "/v1"},
        {"cors_origins": "desk.example.com"},
        {"cors_origins": "*"},
        {"trusted_proxies": "proxy"},
    ],
)
def test_a_setting_that_could_not_work_is_refused(setting):
    with pytest.raises(ValidationError, match=next(iter(setting))):
        Settings(**setting)
