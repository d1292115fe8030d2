import json

import pytest

from tests.support.api import after, codes, refused, simulated_chain
from tests.support.closed_forms import black_scholes

MARKET = {"spot": 100, "rate": 0.05, "dividend_yield": 0}
GOOD = {"expiry": after(1), "strike": 100, "right": "call", "bid": 10.4, "ask": 10.5}


def post(api, **fields):
    body = {"underlying": "TEST", "as_of": after(), "market": MARKET, "quotes": [GOOD]} | fields
    return api.post("/v1/snapshots", content=json.dumps(body), headers={"content-type": "application/json"})


def test_every_quote_is_stored_and_the_unusable_are_flagged(api):
    changes = {
        None: {},
        "duplicate": {"bid": 10.3},
        "expired": {"expiry": after()},
        "crossed": {"strike": 101, "bid": 11},
        "no_market": {"strike": 102, "bid": 0, "ask": 0},
        "no_bid": {"strike": 200, "bid": 0, "ask": 0.05},
        "below_intrinsic": {"strike": 50, "bid": 51, "ask": 52},
        "above_maximum": {"strike": 60, "bid": 100.5, "ask": 101},
    }
    snapshot = api.snapshot([GOOD | change for change in changes.values()], market=MARKET)
    assert (snapshot["quote_count"], snapshot["flagged"]) == (8, {flag: 1 for flag in changes if flag})
    assert codes(snapshot) == ["few_usable_quotes"]
    assert [quote["flag"] for quote in api.read(f"/v1/snapshots/{snapshot['id']}/quotes")["items"]] == list(
        changes
    )


def test_quotes_come_back_with_their_implied_vols(api):
    bid, mid, ask = (float(black_scholes(100, 100, 1, 0.05, 0, sigma)) for sigma in (0.19, 0.2, 0.21))
    contract = {"expiry": after(1), "strike": 100, "right": "call"}
    forms = [{"bid": bid, "ask": ask}, {"price": mid, "root": "A"}, {"implied_vol": 0.2, "root": "B"}]
    snapshot = api.snapshot([contract | form for form in forms], market=MARKET)
    quoted, priced, by_vol = api.read(f"/v1/snapshots/{snapshot['id']}/quotes")["items"]
    assert (quoted["bid"], quoted["bid_vol"], quoted["ask_vol"]) == pytest.approx(
        (bid, 0.19, 0.21), abs=1e-12
    )
    assert (priced["mid_vol"], priced["bid_vol"], by_vol["mid_vol"]) == (
        pytest.approx(0.2, abs=1e-12),
        None,
        0.2,
    )


def test_quotes_can_be_paged_and_read_as_csv(api):
    snapshot = api.snapshot()
    path = f"/v1/snapshots/{snapshot['id']}/quotes"
    first = api.read(path, limit=100)
    rest = api.read(path, cursor=first["next_cursor"])
    assert first["items"] + rest["items"] == api.read(path)["items"]
    assert rest["next_cursor"] is None
    assert len(api.get(path, headers={"accept": "text/csv"}).text.splitlines()) == snapshot["quote_count"] + 1


@pytest.mark.parametrize(
    ("fields", "pointer", "words"),
    [
        ({"quotes": []}, "/quotes", "empty"),
        ({"quotes": [GOOD | {"bid": float("nan")}]}, "/quotes/0/bid", "finite"),
        ({"quotes": [GOOD | {"strike": float("inf")}]}, "/quotes/0/strike", "finite"),
        ({"quotes": [GOOD | {"strike": True}]}, "/quotes/0/strike", "number"),
        ({"quotes": [GOOD | {"strike": 0}]}, "/quotes/0/strike", "greater"),
        ({"quotes": [GOOD | {"price": 10}]}, "/quotes/0", "exactly one"),
        ({"quotes": [GOOD | {"ask": None}]}, "/quotes/0", "both bid and ask"),
        ({"quotes": [GOOD | {"size": 3}]}, "/quotes/0/size", "Unknown field"),
        ({"quotes": [GOOD | {"expiry": "2025-02-30"}]}, "/quotes/0/expiry", "day"),
        ({"as_of": "2025-01-02T16:00:00"}, "/as_of", "offset"),
        ({"underlying": "A\x00"}, "/underlying", "pattern"),
        ({"underlying": "\ud800"}, "/underlying", "string"),
        ({"market": {"spot": 100, "rate": 5}}, "/market/rate", "less than"),
        ({"market": {"timezone": "../etc"}}, "/market/timezone", "IANA"),
        ({"market": {"kind": "future", "dividend_yield": 0.01}}, "/market", "no carry"),
        ({"market": {"rate": 0, "rate_curve": [{"years": 1, "rate": 0}]}}, "/market", "not both"),
        (
            {"market": {"spot": 10, "dividends": [{"ex_date": after(0.5), "amount": 20}]}},
            "/market/dividends",
            "spot",
        ),
        ({"market": {"forwards": [{"expiry": after(-1), "forward": 20}]}}, "/market/forwards/0", "as_of"),
    ],
)
def test_bad_input_names_its_cause_and_stores_nothing(api, fields, pointer, words):
    problem = refused(post(api, **fields))
    assert problem["errors"][0]["pointer"] == pointer
    assert words in problem["detail"]
    assert api.read("/v1/snapshots")["items"] == []


def test_what_is_not_json_or_not_a_route_is_a_problem_too(api):
    assert (
        "not JSON"
        in refused(api.post("/v1/snapshots", content="{", headers={"content-type": "application/json"}), 400)[
            "detail"
        ]
    )
    assert "Content-Type" in refused(api.post("/v1/snapshots", data={"underlying": "X"}), 415)["detail"]
    assert refused(api.get("/v1/snapshots/nothing"), 404)["type"].endswith("snapshot_not_found")
    assert "not a route" in refused(api.get("/v1/nothing"), 404)["detail"]
    assert refused(api.get("/v1/snapshots?underlyng=X"))["errors"][0]["pointer"] == "/underlyng"
    assert "cursor" in refused(api.get("/v1/snapshots?cursor=abc"))["detail"]


def test_a_chain_that_has_wholly_expired_is_stored_but_cannot_be_fitted(api):
    snapshot = api.snapshot(**simulated_chain() | {"as_of": after(2)})
    assert "no_usable_quotes" in codes(snapshot)
    assert "expired" in refused(api.post("/v1/surfaces", json={"snapshot_id": snapshot["id"]}))["detail"]
