from itertools import islice

import pytest

from tests.pricing.books import UNDERLYING, barrier, column, held, mixed_book, option, straddle
from tests.support.api import after, codes, refused, succeeded, vanilla
from tests.support.panels import SPX_2026, panel_days, snapshot_request

PARTS = ["time", "delta", "gamma", "volatility", "rates", "dividends", "residual"]
OPTIONS = [
    vanilla("call", 100),
    vanilla("put", 105, 0.5, "american"),
    option("digital", "put", 95, 0.5),
    barrier("put", 100, 80, "down", "in"),
    straddle(100, exercise="american"),
    UNDERLYING,
]


def surface(api, days=0.0, sigma=0.25, **market):
    return api.given(
        {"kind": "constant", "sigma": sigma},
        after(days=days),
        **({"rate": 0.05, "dividend_yield": 0.02} | market),
    )


def asked(api, start, end, positions, **fields):
    body = {"start_surface_id": start["id"], "end_surface_id": end["id"], "positions": positions, **fields}
    return api.post("/v1/pnl-explanations", json=body)


def explain(*arguments, **fields):
    return succeeded(asked(*arguments, **fields))


@pytest.mark.parametrize(
    ("change", "parts"),
    [
        ({"days": 3}, {"time"}),
        ({"spot": 101.0}, {"delta", "gamma", "residual"}),
        ({"sigma": 0.27}, {"volatility"}),
        ({"rate": 0.06}, {"rates"}),
        ({"dividend_yield": 0.03}, {"dividends"}),
        ({"dividends": [{"ex_date": after(0.2), "amount": 1.0}]}, {"dividends"}),
    ],
)
def test_one_cause_shows_in_its_own_part_only(api, flat, change, parts):
    total = explain(api, flat, surface(api, **change), held(*OPTIONS))["total"]
    assert {name for name in PARTS if abs(total[name]) > 1e-7} == parts


def test_the_parts_add_up_to_the_change_in_prices(api, flat):
    end = surface(api, 1, 0.26, spot=99.0, rate=0.051, dividend_yield=0.019)
    result, opening = explain(api, flat, end, held(*OPTIONS, quantity=-3.0)), api.prices(flat, OPTIONS)
    rows = result["positions"]
    assert column(rows, "pnl") == pytest.approx(
        -3 * (column(api.prices(end, OPTIONS)) - column(opening)), abs=1e-12
    )
    assert sum(column(rows, name) for name in PARTS) == pytest.approx(column(rows, "pnl"), abs=1e-12)
    assert column(rows, "delta") == pytest.approx(3 * column(opening, "delta"))
    assert column(rows, "gamma") == pytest.approx(-1.5 * column(opening, "gamma"))
    assert column(rows, "volatility") == pytest.approx(-0.03 * column(opening, "vega"), rel=0.1, abs=0.005)
    assert result["residual_share"] < 0.002


def test_an_option_that_expired_in_between_is_settled(api, flat):
    end, book = (
        surface(api, 5, spot=104.0),
        held(vanilla("call", 100, 2 / 365), option("digital", "put", 103, 2 / 365)),
    )
    assumed = explain(api, flat, end, book)
    assert column(assumed["positions"], "end_value").tolist() == [4, 0] and codes(assumed) == [
        "settlement_assumed"
    ]
    given = explain(api, flat, end, book, settlements=[{"expiry": after(days=2), "spot": 101.5}])
    assert column(given["positions"], "end_value").tolist() == [1.5, 1] and codes(given) == []
    assert {row["event"] for row in given["positions"]} == {"expired"} and given["total"]["residual"] == 0
    problem = refused(asked(api, flat, end, book, settlements=[{"expiry": after(days=3), "spot": 101.5}]))
    assert problem["errors"][0]["pointer"] == "/settlements/0"


def test_barriers_that_are_touched_at_either_end(api, flat):
    end = surface(api, 1, spot=94.0)
    options = [barrier("put", 100, 95, "down", knock, rebate=2.0) for knock in ("out", "in")]
    options += [barrier("put", 100, 99, "up", knock, rebate=2.0) for knock in ("out", "in")]
    rows, put = (
        explain(api, flat, end, held(*options))["positions"],
        api.price(end, vanilla("put", 100))["price"],
    )
    assert column(rows, "end_value") == pytest.approx([2, put, 2, put])
    assert [row["event"] for row in rows] == ["knocked_out", "knocked_in", None, None]


def test_a_position_that_either_surface_cannot_value_leaves_no_total(api, flat, surface_of):
    running = {"kind": "variance_swap", "start": after(-0.1), "expiry": after(1), "strike_vol": 0.2}
    result = explain(api, flat, surface_of("implied"), held(OPTIONS[0], running, vanilla("call", 100, -1)))
    assert [(row["error"] or {}).get("code") for row in result["positions"]] == [
        None,
        "fixings_missing",
        "expired",
    ]
    assert result["total"] is None and result["positions"][1]["start_value"] is None
    assert codes(result) == ["incomplete_book", "models_differ"]


def test_surfaces_must_be_of_one_underlying_and_in_order(api, flat):
    for start, end in (surface(api, 1), flat), (flat, surface(api, underlying="OTHER")):
        assert refused(asked(api, start, end, held(UNDERLYING)))["errors"][0]["pointer"] == "/end_surface_id"
    refused(asked(api, flat, {"id": "missing"}, held(UNDERLYING)), 404)


def test_little_is_left_unexplained_between_two_real_days(api):
    snapshots = [
        succeeded(api.post("/v1/snapshots", json=snapshot_request(day)), 201)
        for day in islice(panel_days(SPX_2026), 2)
    ]
    expiries = {each["expiry"]: each["years"] for each in snapshots[0]["expiries"][1::8]}
    result = explain(api, *map(api.fit, snapshots), mixed_book(150, snapshots[0]["market"]["spot"], expiries))
    assert sum(result["total"][name] for name in PARTS) == pytest.approx(result["total"]["pnl"], abs=1e-8)
    assert result["residual_share"] < 0.1
