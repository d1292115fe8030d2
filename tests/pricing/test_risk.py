from datetime import datetime, timedelta

import numpy as np
import pytest

from smilecraft.market.instants import to_text
from smilecraft.models.catalog import MODELS
from tests.pricing.books import (
    UNDERLYING,
    barrier,
    column,
    held,
    mixed_book,
    option,
    payoff,
    post,
    risk,
    straddle,
)
from tests.support.api import after, codes, refused, succeeded, vanilla
from tests.support.closed_forms import black_scholes

EXOTICS = [
    vanilla("put", 105, 0.8, "american"),
    barrier("call", 100, 120, "up", "out", 0.6, rebate=1.0),
    barrier("put", 100, 85, "down", "in", 0.6),
    straddle(100, 0.8, exercise="american"),
    payoff([(100, 0), (115, 15)], 0.4, exercise="american"),
]
EUROPEANS = [vanilla("put", 90, 0.5), option("digital", "call", 108, 0.5, payout=10.0)]
SMILES = ["model", "sticky_strike", "sticky_moneyness"]


def test_positions_alone_give_every_part(api, skewed):
    positions = [
        {"instrument": vanilla("call", 100)},
        {"instrument": UNDERLYING, "quantity": -2, "multiplier": 50},
    ]
    result, call = (
        succeeded(post(api, skewed, "risk", positions=positions)),
        api.price(skewed, vanilla("call", 100)),
    )
    total = result["total"]
    assert (total["value"], total["delta"]) == pytest.approx((call["price"] - 10_000, call["delta"] - 100))
    in_cash = [total[f"cash_{name}"] for name in ("delta", "gamma", "theta", "vega", "rho")]
    assert in_cash == pytest.approx(
        [
            total["delta"] * 100,
            call["gamma"] * 100,
            call["theta"] / 365,
            call["vega"] / 100,
            call["rho"] / 1e4,
        ]
    )
    assert result["scenarios"]["values"][2][1][0] == total["value"]
    assert result["vega_buckets"]["total"] == pytest.approx(call["vega"])
    assert result["local_vol_sensitivity"]["total"] > 0 and codes(result) == ["model_dynamics"]


def test_a_position_that_cannot_be_valued_leaves_no_totals(api, flat):
    result = succeeded(
        post(api, flat, "risk", positions=held(vanilla("call", 100), vanilla("call", 100, -1)))
    )
    assert [result[part] for part in ("total", "vega_buckets", "local_vol_sensitivity", "scenarios")] == [
        None
    ] * 4
    assert (
        result["positions"][0]["vanna"] is not None and result["positions"][1]["error"]["code"] == "expired"
    )
    assert codes(result) == ["incomplete_book"] and "positions[1]" in result["warnings"][0]["message"]


@pytest.mark.parametrize(
    "instrument", [UNDERLYING, vanilla("call", 90, 0), payoff([(100, 3)]), vanilla("call", 90, -1)]
)
def test_a_book_with_no_options_left_has_no_exposure_to_volatility(api, skewed, instrument):
    result = succeeded(post(api, skewed, "risk", positions=held(instrument)))
    assert not result["positions"][0]["vega"] and not (result["vega_buckets"] or {}).get("total")


def test_vanna_is_the_change_of_vega_with_the_spot(api, skewed):
    options = [*EUROPEANS, *EXOTICS]
    low, high = (
        column(api.prices(skewed, options, spot=spot, accuracy="high"), "vega") for spot in (99.7, 100.3)
    )
    vannas = column(risk(api, skewed, held(*options), second_order=True)["positions"], "vanna")
    assert vannas == pytest.approx((high - low) / 0.6, rel=0.02, abs=0.02)


def test_volga_is_the_change_of_vega_with_the_vol(api, flat):
    """The truth is a five-point difference of prices, since a difference of vegas magnifies their noise."""
    options, vols = [*EUROPEANS, *EXOTICS], [0.21, 0.23, 0.25, 0.27, 0.29]
    surfaces = [api.given({"kind": "constant", "sigma": vol}, rate=0.05, dividend_yield=0.02) for vol in vols]
    prices = [column(api.prices(surface, options, accuracy="high", greeks=[])) for surface in surfaces]
    volgas = column(risk(api, flat, held(*options), second_order=True)["positions"], "volga")
    assert volgas == pytest.approx(
        np.array([-1, 16, -30, 16, -1]) @ prices / (12 * 0.02**2), rel=0.01, abs=0.3
    )


@pytest.mark.parametrize("instrument", EXOTICS)
def test_bucket_vegas_add_up_to_the_vega(api, skewed, instrument):
    result = risk(api, skewed, held(instrument), vega_buckets={})
    assert np.sum(result["vega_buckets"]["vegas"]) == pytest.approx(result["total"]["vega"], rel=0.01)


def test_bucket_vegas_add_up_for_a_mixed_book_on_a_real_surface(api, spx):
    expiries = {
        to_text(datetime.fromisoformat(spx["as_of"]) + timedelta(days=days)): days / 365
        for days in (9, 60, 400, 900)
    }
    result = risk(api, spx, mixed_book(200, 1588.0, expiries), vega_buckets={})
    assert np.sum(result["vega_buckets"]["vegas"]) == pytest.approx(result["total"]["vega"], rel=0.01)


def test_a_europeans_vega_falls_around_its_own_strike_and_expiry(api, skewed):
    """The same must come out of the adjoint for a barrier that is out of reach, which is never told the answer."""
    pillars = {"days": [30, 120, 220, 365], "strikes": [80, 90, 100, 110]}
    shares = np.outer([0, 0.25, 0.75, 0], [0, 0.6, 0.4, 0])
    for instrument, tolerance in (
        (vanilla("put", 94, 195 / 365), 1e-9),
        (barrier("put", 94, 1e4, "up", "out", 195 / 365), 0.01),
    ):
        result = risk(api, skewed, held(instrument), vega_buckets=pillars)
        assert np.array(result["vega_buckets"]["vegas"]) / result["total"]["vega"] == pytest.approx(
            shares, abs=tolerance
        )


def test_vega_and_its_buckets_hold_across_a_cash_dividend(api):
    market = {"rate": 0.05, "dividends": [{"ex_date": after(0.3), "amount": 5.0}]}
    constant, diffusion = (
        api.given(model, **market)
        for model in ({"kind": "constant", "sigma": 0.25}, {"kind": "cev", "sigma": 0.25, "beta": 1.0})
    )
    for instrument in EXOTICS[:3]:
        vega, result = (
            api.price(constant, instrument)["vega"],
            risk(api, diffusion, held(instrument), vega_buckets={}),
        )
        assert [result["total"]["vega"], result["vega_buckets"]["total"]] == pytest.approx(
            [vega, vega], rel=0.01
        )


def test_sensitivity_to_local_volatility_is_that_of_bumping_a_table(api):
    days, spots = [0, 146, 292], [70, 90, 100, 110, 130]
    vols, book = np.tile([0.32, 0.27, 0.24, 0.22, 0.2], (3, 1)), held(*EUROPEANS, *EXOTICS)

    def surface(table):
        return api.given(
            {"kind": "table", "spots": spots, "years": [0, 0.4, 0.8], "vols": table.tolist()}, rate=0.05
        )

    found = risk(api, surface(vols), book, local_vol_sensitivity={"days": days, "spots": spots})[
        "local_vol_sensitivity"
    ]
    for place in (0, 2), (1, 1), (1, 3), (2, 2):
        bump = np.zeros_like(vols)
        bump[place] = 0.005
        low, high = (risk(api, surface(vols + side * bump), book)["total"]["value"] for side in (-1, 1))
        assert np.array(found["sensitivities"])[place] == pytest.approx(
            (high - low) / 0.01, rel=0.02, abs=0.05
        )


def test_a_call_is_sensitive_on_the_way_from_the_spot_to_its_strike(api):
    """Figure 4 of Coleman, Kim, Li and Verma (2000)."""
    surface = api.given({"kind": "constant", "sigma": 0.15})
    result = risk(api, surface, held(vanilla("call", 90, 0.5)), local_vol_sensitivity={})
    found = result["local_vol_sensitivity"]
    ridge = np.array(found["spots"])[np.argmax(found["sensitivities"], axis=1)]
    assert ridge[[0, 10, 20]].tolist() == [100, 95, 90]
    assert found["total"] == pytest.approx(result["total"]["vega"], rel=0.005)


@pytest.mark.parametrize("smile", SMILES)
def test_scenarios_under_black_scholes_are_prices_on_other_surfaces(api, flat, smile):
    options = [*EUROPEANS, *EXOTICS, UNDERLYING]
    axes = {"spot_shifts": [0.25, -0.07, 0], "vol_shifts": [0, -0.1, 0.15], "days": [0, 73], "smile": smile}
    result = risk(api, flat, held(*options), scenarios=axes)
    values = np.array(result["scenarios"]["values"])
    assert values[2, 0, 0] == result["total"]["value"]
    for (i, j, k), value in np.ndenumerate(values):
        surface = api.given(
            {"kind": "constant", "sigma": 0.25 + axes["vol_shifts"][j]}, rate=0.05, dividend_yield=0.02
        )
        moved = {
            "spot": result["scenarios"]["spots"][i],
            "valuation_time": after(days=axes["days"][k]),
            "greeks": [],
        }
        assert value == pytest.approx(column(api.prices(surface, options, **moved)).sum(), abs=1e-2)


def test_scenarios_that_hold_the_model_are_its_prices_at_other_spots(api, skewed):
    for instrument in [*EUROPEANS, *EXOTICS]:
        found = risk(
            api,
            skewed,
            held(instrument),
            scenarios={"spot_shifts": [-0.2, -0.03, 0.12], "vol_shifts": [0], "days": [10]},
        )
        expected = [
            api.price(skewed, instrument, spot=spot, valuation_time=after(days=10))["price"]
            for spot in (80.0, 97.0, 112.0)
        ]
        assert np.ravel(found["scenarios"]["values"]) == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("smile", SMILES)
def test_each_smile_behaviour_gives_a_european_the_vol_that_it_says(api, smile):
    surface, put = api.given({"kind": "cev", "sigma": 0.25, "beta": -1.0}, rate=0.05), vanilla("put", 95)
    vol = {
        "model": api.price(surface, put, spot=90.0),
        "sticky_strike": api.price(surface, put),
        "sticky_moneyness": api.price(surface, vanilla("put", 95 / 0.9)),
    }[smile]["implied_vol"]
    found = risk(
        api, surface, held(put), scenarios={"spot_shifts": [-0.1], "vol_shifts": [0.05], "smile": smile}
    )["scenarios"]
    assert found["smile"] == smile
    assert found["values"][0][0][0] == pytest.approx(
        black_scholes(90, 95, 1, 0.05, 0, vol + 0.05, False), abs=1e-6
    )


def test_a_barrier_under_sticky_moneyness_is_its_price_on_a_scaled_surface(api):
    model = {"kind": "cev", "sigma": 0.25, "beta": -1.0}
    axes = {"spot_shifts": [-0.08], "vol_shifts": [0], "smile": "sticky_moneyness"}
    found = risk(api, api.given(model, rate=0.05), held(*EXOTICS), scenarios=axes)["scenarios"]["values"][0][
        0
    ][0]
    assert found == pytest.approx(
        column(api.prices(api.given(model, spot=92.0, rate=0.05), EXOTICS)).sum(), abs=5e-3
    )


@pytest.mark.parametrize("smile", SMILES)
@pytest.mark.parametrize("knock", ["in", "out"])
def test_a_barriers_cells_on_the_grid_are_those_of_the_formula(api, smile, knock):
    """`cev` with a beta of 1 is one vol, but goes through the solver. Cells have the accuracy `fast`."""
    axes = {"spot_shifts": [-0.3, -0.1, 0.2], "vol_shifts": [-0.15, 0.2], "days": [0, 400], "smile": smile}
    on_grid, exact = (
        risk(api, api.given(model, rate=0.04), held(barrier("put", 100, 85, "down", knock)), scenarios=axes)
        for model in ({"kind": "cev", "sigma": 0.25, "beta": 1}, {"kind": "constant", "sigma": 0.25})
    )
    assert np.ravel(on_grid["scenarios"]["values"]) == pytest.approx(
        np.ravel(exact["scenarios"]["values"]), abs=1e-4 * 100
    )


def test_a_touched_barrier_is_not_revived_by_a_scenario(api, flat):
    found = risk(api, flat, held(barrier("call", 80, 99, "up", "out", rebate=2.0)), scenarios={})["scenarios"]
    assert np.unique(found["values"]).tolist() == [2.0]


@pytest.mark.parametrize("kind", MODELS)
def test_every_model_gives_risk_that_agrees_with_its_prices(api, surface_of, kind):
    surface, options = (
        surface_of(kind),
        [*EUROPEANS, vanilla("put", 103, 0.5, "american")][: 2 + MODELS[kind].prices_americans],
    )
    axes = {"spot_shifts": [-0.04, 0], "vol_shifts": [0, -0.001, 0.001]}
    result = succeeded(post(api, surface, "risk", positions=held(*options), scenarios=axes))
    values, vega = np.array(result["scenarios"]["values"])[..., 0], result["total"]["vega"]
    assert None not in result["total"].values()
    assert values[0, 0] == pytest.approx(column(api.prices(surface, options, spot=96.0)).sum(), abs=3e-3)
    assert [(values[1, 2] - values[1, 1]) / 0.002, result["vega_buckets"]["total"]] == pytest.approx(
        [vega, vega], rel=0.01
    )
    assert (result["local_vol_sensitivity"] is None) != MODELS[kind].has_diffusion


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"scenarios": {"spot_shifts": [0.0] * 200, "vol_shifts": [0.0] * 51}}, "/scenarios"),
        ({"scenarios": {"spot_shifts": [0.0] * 202}}, "/scenarios/spot_shifts"),
        ({"scenarios": {"spot_shifts": [-1.0]}}, "/scenarios/spot_shifts/0"),
        ({"vega_buckets": {"strikes": [100, 90]}}, "/vega_buckets/strikes"),
    ],
)
def test_an_oversized_or_unsorted_grid_is_refused(api, flat, fields, pointer):
    assert (
        refused(post(api, flat, "risk", positions=held(UNDERLYING), **fields))["errors"][0]["pointer"]
        == pointer
    )


def test_a_knocked_out_barrier_is_worth_nothing_in_its_scenario(api):
    surface = api.given({"kind": "constant", "sigma": 0.25}, rate=0.03)
    barrier = {
        "kind": "barrier",
        "right": "call",
        "strike": 100,
        "expiry": after(1),
        "barrier": 95,
        "direction": "down",
        "knock": "out",
    }
    body = {
        "positions": [{"instrument": barrier}],
        "scenarios": {"spot_shifts": [-0.1, 0], "vol_shifts": [0]},
    }
    result = succeeded(api.post(f"/v1/surfaces/{surface['id']}/risk", json=body))
    assert np.ravel(result["scenarios"]["values"]) == pytest.approx([0, result["total"]["value"]], abs=1e-14)
