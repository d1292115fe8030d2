"""The same contract gets the same number, however it is written and whichever route asks."""

import numpy as np
import pytest

from smilecraft.hedging.deltas import Method
from smilecraft.instruments.base import Contract, Expiring
from smilecraft.valuation.value import value_instruments
from tests.pricing.books import barrier, column, held, option, payoff, post, risk
from tests.pricing.oracles import quantlib_barrier
from tests.support.api import after, succeeded, vanilla

STRIP = [{"expiry": after(days=36), "forward": 80}, {"expiry": after(days=292), "forward": 75}]
ONE_VOL = {"kind": "constant", "sigma": 0.3}


@pytest.mark.parametrize(
    "model", [ONE_VOL, {"kind": "cev", "sigma": 0.3, "beta": 1}], ids=["constant", "cev"]
)
@pytest.mark.parametrize(
    "instrument",
    [
        vanilla("call", 60, 0.8, "american"),
        payoff([(70, 0)], 0.8, left_slope=-0.5, right_slope=1, exercise="american"),
        barrier("call", 70, 66, "down", "out", 0.8, rebate=1.0),
    ],
    ids=lambda each: each["kind"],
)
def test_an_option_on_a_strip_is_the_option_on_its_own_future(api, model, instrument):
    on_strip, alone = (
        risk(
            api,
            surface,
            held(instrument),
            second_order=True,
            vega_buckets={"strikes": [60, 75, 90]},
            scenarios={"days": [0, 60]},
        )
        for surface in (
            api.given(model, spot=80.0, rate=0.05, kind="future", forwards=STRIP),
            api.given(model, spot=75.0, rate=0.05, kind="future"),
        )
    )
    for name in ("value", "cash_delta", "cash_gamma", "theta", "vega", "rho", "volga"):
        assert on_strip["total"][name] == pytest.approx(alone["total"][name], rel=5e-3, abs=2e-3), name
    assert on_strip["vega_buckets"]["by_strike"] == pytest.approx(alone["vega_buckets"]["by_strike"], abs=0.1)
    assert np.ravel(on_strip["scenarios"]["pnl"]) == pytest.approx(
        np.ravel(alone["scenarios"]["pnl"]), abs=3e-3
    )


def test_the_pnl_of_a_roll_is_that_of_each_options_own_future(api):
    later = [{"expiry": after(days=292), "forward": 76.5}]
    book = held(vanilla("call", 75, 0.8), vanilla("put", 80, 0.8, "american"))

    def explained(first, second):
        start = api.given(ONE_VOL, rate=0.05, kind="future", **first)
        end = api.given(ONE_VOL, after(days=40), rate=0.05, kind="future", **second)
        body = {"start_surface_id": start["id"], "end_surface_id": end["id"], "positions": book}
        return succeeded(api.post("/v1/pnl-explanations", json=body))["total"]

    rolled = explained({"spot": 80.0, "forwards": STRIP}, {"spot": 76.5, "forwards": later})
    assert rolled == pytest.approx(explained({"spot": 75.0}, {"spot": 76.5}), abs=1e-3)
    assert rolled["rates"] == pytest.approx(0, abs=1e-9)


def test_digitals_fall_smoothly_where_their_legs_vols_cross_from_one_grid_to_the_next(api):
    smile = {"kind": "ad_hoc", "form": "1", "coefficients": {"a0": 0.25, "a1": -0.3, "a2": 0}}
    surface = api.given(smile, rate=0.04, dividends=[{"ex_date": after(0.5), "amount": 1}])
    falls = np.diff(
        column(api.prices(surface, [option("digital", "call", k / 10, 1.0) for k in range(940, 1060)]))
    )
    assert falls.max() < 0 and np.abs(np.diff(falls) / falls[1:]).max() < 0.01
    density = np.array(api.read(f"/v1/surfaces/{surface['id']}/density", years=1)["density"])
    assert np.abs(np.diff(density, 2)).max() < 0.01 * density.max()


@pytest.mark.parametrize(
    ("root", "underlying"), [("DJX", "DJX"), ("VIXW", "VIX"), ("SPX", "SPX"), ("SPXW", "SPX")]
)
def test_an_imported_quote_is_repriced_by_its_date(api, root, underlying):
    rows = [
        f"{root}250103{side}00{strike}000,{bid},{bid + 0.1:.2f},400"
        for side, strike, bid in (("P", 395, 0.5), ("P", 400, 2.0), ("C", 400, 2.0), ("C", 405, 0.4))
    ]
    text = "\n".join(["contractSymbol,bid,ask,underlying_price", *rows])
    query = {"as_of": "2025-01-02", "underlying": underlying, "rate": 0.0}
    (snapshot,) = succeeded(api.post("/v1/imports", params=query, content=text), 201)["snapshots"]
    put = {"kind": "vanilla", "right": "put", "strike": 400, "expiry": "2025-01-03", "root": root}
    assert snapshot["expiries"][0]["expiry"] == (
        "2025-01-03T21:00:00Z" if root == "SPXW" else "2025-01-03T14:30:00Z"
    )
    assert 2.0 < api.price(api.fit(snapshot), put)["price"] < 2.1


@pytest.mark.parametrize(
    "method", [{"kind": "implied"}, {"kind": "sticky_moneyness"}, {"kind": "minimum_variance", "weight": 0.4}]
)
def test_an_american_put_has_one_delta_as_a_vanilla_and_as_a_payoff(api, method):
    surface = api.given({"kind": "cev", "sigma": 0.25, "beta": -1}, rate=0.05)
    plain, shaped = (
        succeeded(post(api, surface, "hedges", positions=held(each), delta_method=method))["before"]
        for each in (
            vanilla("put", 110, 1, "american"),
            payoff([(110, 0)], left_slope=-1, exercise="american"),
        )
    )
    assert plain["delta"] == pytest.approx(shaped["delta"], abs=5e-5)
    assert plain["gamma"] == pytest.approx(shaped["gamma"], rel=2e-3)


def test_a_barriers_formula_is_exact_and_so_are_its_scenarios(api, flat):
    terms = barrier("call", 100, 88, "down", "out", rebate=2.0)
    found = risk(api, flat, held(terms), scenarios={"spot_shifts": [-0.05], "vol_shifts": [0.03]})
    assert found["total"]["value"] == pytest.approx(quantlib_barrier(terms, 365), abs=1e-10)
    assert found["scenarios"]["values"][0][0][0] == pytest.approx(
        quantlib_barrier(terms, 365, spot=95.0, sigma=0.28), abs=1e-10
    )


def test_what_is_no_instrument_or_delta_method_is_an_error(api, flat):
    class Lookalike(Expiring):
        right: str = "call"
        strike: float = 100.0

    class Unfinished(Lookalike, Contract): ...

    class Undefined(Method): ...

    model = api.app.state.service.surface(flat["id"]).model
    with pytest.raises(TypeError, match="Lookalike is no instrument"):
        value_instruments(model, model.market, [Lookalike(expiry=after(1))], frozenset(), "standard")
    with pytest.raises(TypeError, match="parts"):
        Unfinished(expiry=after(1))
    with pytest.raises(TypeError, match="base"):
        Undefined()
