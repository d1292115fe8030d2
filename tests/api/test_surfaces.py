import numpy as np
import pytest

from tests.support.api import after, codes, refused, simulated_chain, vanilla

GIVEN = {"underlying": "X", "as_of": "2025-01-02", "market": {"spot": 100, "rate": 0.06}}


def residuals(api, surface):
    return api.read(f"/v1/surfaces/{surface['id']}/residuals")["items"]


def test_the_fit_report_accounts_for_every_quote_and_agrees_with_the_prices_route(api):
    snapshot = api.snapshot()
    surface = api.fit(snapshot, {"kind": "cev"})
    fit, rows = surface["fit"], residuals(api, surface)
    assert fit["quotes_used"] == len(rows) == snapshot["quote_count"] - sum(fit["quotes_excluded"].values())
    instruments = [
        {"kind": "vanilla", "right": row["right"], "strike": row["strike"], "expiry": row["expiry"]}
        for row in rows
    ]
    prices = np.array([result["price"] for result in api.prices(surface, instruments, greeks=[])])
    bids, asks = np.array([(row["bid"], row["ask"]) for row in rows]).T
    assert [row["model_price"] for row in rows] == pytest.approx(prices, abs=1e-12)
    assert fit["inside_spread"] == pytest.approx(np.mean((bids <= prices) & (prices <= asks)))
    assert fit["rmse"] == pytest.approx(np.sqrt(np.mean((prices - (bids + asks) / 2) ** 2)))
    assert fit["mean_outside_spread"] == pytest.approx(np.mean(np.abs(prices - prices.clip(bids, asks))))


def test_the_default_model_is_filled_in_and_a_poor_fit_says_so(api):
    snapshot = api.snapshot()
    default = api.fit(snapshot)
    assert (default["model"], default["warnings"], default["fit"]["inside_spread"]) == (
        {"kind": "local_vol", "smoothing": 1.0},
        [],
        1.0,
    )
    assert codes(api.fit(snapshot, {"kind": "constant"})) == ["poor_fit"]


@pytest.mark.parametrize(
    ("filters", "holds"),
    [
        ({"min_days": 91}, lambda row: row["years"] > 0.24),
        ({"max_days": 91}, lambda row: row["years"] < 0.26),
        ({"max_moneyness": 0.05}, lambda row: abs(row["strike"] / row["forward"] - 1) <= 0.05),
        ({"rights": ["call"]}, lambda row: row["right"] == "call"),
        ({"nearest_strikes": 2}, lambda row: abs(row["strike"] - row["forward"]) <= 2.5),
    ],
)
def test_a_filter_keeps_exactly_the_quotes_that_pass_it(api, filters, holds):
    snapshot, model = api.snapshot(), {"kind": "constant", "sigma": 0.2}
    filtered = api.fit(snapshot, model, filters=filters)
    assert residuals(api, filtered) == [row for row in residuals(api, api.fit(snapshot, model)) if holds(row)]
    assert filtered["fit"]["quotes_excluded"][next(iter(filters))] > 0


@pytest.mark.parametrize("shift", [1.0, -1.0])
def test_drop_arbitrage_drops_the_quote_at_fault_and_not_its_neighbours(api, shift):
    chain = simulated_chain()
    culprit = next(
        q for q in chain["quotes"] if (q["expiry"], q["strike"], q["right"]) == (after(1), 95, "put")
    )
    culprit.update(bid=culprit["bid"] + shift, ask=culprit["ask"] + shift)
    surface = api.fit(api.snapshot(**chain), {"kind": "constant"}, filters={"drop_arbitrage": True})
    assert surface["fit"]["quotes_excluded"]["arbitrage"] == 1
    assert (after(1), 95, "put") not in [
        (row["expiry"], row["strike"], row["right"]) for row in residuals(api, surface)
    ]


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ({}, 422, "give snapshot_id"),
        ({"snapshot_id": "nothing"}, 404, "No snapshot"),
        (GIVEN, 422, "snapshot_id"),
        (GIVEN | {"model": {"kind": "cev", "sigma": 0.4}}, 422, "left to fit"),
        (GIVEN | {"snapshot_id": "any"}, 422, "leave them out"),
        (
            GIVEN | {"model": {"kind": "constant", "sigma": 0.2}, "filters": {"max_days": 9}},
            422,
            "need a snapshot_id",
        ),
        (GIVEN | {"model": {"kind": "constant", "sigma": -0.2}}, 422, "/model/sigma"),
        (GIVEN | {"model": {"kind": "constant", "beta": 1}}, 422, "/model/beta"),
        (GIVEN | {"model": {"kind": "sabr"}}, 422, "/model/kind"),
        (GIVEN | {"market": {}, "model": {"kind": "constant", "sigma": 0.2}}, 422, "spot"),
    ],
)
def test_a_request_that_cannot_make_a_surface_says_why(api, body, status, words):
    assert words in refused(api.post("/v1/surfaces", json=body), status)["detail"]
    assert api.read("/v1/surfaces")["items"] == []


def test_filters_that_leave_nothing_are_named(api):
    body = {"snapshot_id": api.snapshot()["id"], "filters": {"min_days": 1000}}
    assert "min_days" in refused(api.post("/v1/surfaces", json=body))["detail"]


def test_the_grid_gives_the_local_vol_and_the_smile_that_prices_imply_at_a_moved_spot(api):
    surface = api.given({"kind": "cev", "sigma": 0.3, "beta": 0.5}, rate=0.02)
    strikes = [80, 110, 130]
    grid = api.read(f"/v1/surfaces/{surface['id']}/grid", strikes=strikes, years=[0.5, 1], spot=110)
    assert grid["local_vols"][1] == pytest.approx(0.3 * (np.array(strikes) / 100) ** -0.5)
    results = api.prices(surface, [vanilla("call", strike) for strike in strikes], spot=110)
    assert grid["implied_vols"][1] == pytest.approx([result["implied_vol"] for result in results], abs=1e-9)
    # Near the money, an implied vol is about the local vol halfway between the spot and the strike.
    assert grid["implied_vols"][0][2] == pytest.approx(0.3 * 1.2**-0.5, abs=0.002)


def test_the_default_grid_covers_the_fitted_expiries(api):
    snapshot = api.snapshot()
    grid = api.read(f"/v1/surfaces/{api.fit(snapshot)['id']}/grid")
    assert grid["years"] == [expiry["years"] for expiry in snapshot["expiries"]]
    assert np.shape(grid["implied_vols"]) == np.shape(grid["local_vols"]) == (4, len(grid["strikes"]))


@pytest.mark.parametrize("order", [1, -1])
def test_the_nearest_strikes_do_not_depend_on_the_order_or_the_roots_of_the_quotes(api, order):
    quotes = [
        {"expiry": after(1), "root": root, "strike": strike, "right": "call", "implied_vol": 0.2}
        for strike in (90, 95, 100, 105, 110)
        for root in ("A", "B")
    ]
    snapshot = api.snapshot(quotes[::order], market={"spot": 100, "rate": 0})
    surface = api.fit(snapshot, {"kind": "constant"}, filters={"nearest_strikes": 2})
    assert [row["strike"] for row in residuals(api, surface)] == [95, 95, 100, 100]
