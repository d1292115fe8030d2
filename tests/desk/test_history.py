"""Vols through time, and value at risk."""

from datetime import date, timedelta

import numpy as np
import pytest

from smilecraft.operations import vol_history
from smilecraft.portfolios.value_at_risk import loss_at, tail_weights
from smilecraft.storage import publications
from tests.desk.markets import (
    EXPIRIES,
    NOW,
    SETTINGS,
    at,
    black,
    held,
    listed,
    live,
    portfolio,
    quotes,
    send,
    smile,
    years_to,
)
from tests.jobs.driving import eventually, post, result_of, run_all
from tests.support.api import codes, refused, succeeded

# Each day's spot and level of vol. The smile is centred on the spot.
DAYS = {
    "ACME": [(100, 0.20), (96, 0.25), (97, 0.24), (100, 0.19), (100, 0.20)],
    "BETA": [(100, 0.30), (103, 0.30), (98, 0.33), (99, 0.31), (100, 0.30)],
}


def chain_of(root, day):
    spot, level = DAYS[root][day]
    return {
        "as_of": at(days=day),
        "spot": spot,
        "rows": quotes(root, at(days=day), spot, level, spot, half_spread=0.01),
    }


def feed(api, root):
    succeeded(api.put(f"/v1/underlyings/{root}", json=SETTINGS))
    return [send(api, root, **chain_of(root, day)) for day in range(5)]


def store_the_past_and_feed_today(api, root):
    succeeded(api.put(f"/v1/underlyings/{root}", json=SETTINGS))
    for day in range(4):
        chain = chain_of(root, day)
        rows = [row | {"exercise": "european"} for row in chain["rows"]]
        api.snapshot(rows, underlying=root, as_of=chain["as_of"], market={"spot": chain["spot"]})
    send(api, root, **chain_of(root, 4))


def test_the_history_has_each_published_surfaces_own_rows_without_loading_it(
    start_api, database_url, monkeypatch
):
    api = start_api(database_url)
    updates = feed(api, "ACME")
    api.fit({"id": updates[2]["snapshot_id"]}, {"kind": "constant", "sigma": 0.9})
    for query in ({"days": "30,91", "deltas": [0.1]}, {"days": [45]}):
        history = api.read("/v1/underlyings/ACME/vols", **query, start=at(days=1)[:10], end=at(days=3))
        expected = [
            pytest.approx(row | {"as_of": at(days=day), "surface_id": each["surface_id"]})
            for day, each in list(enumerate(updates))[1:4]
            for row in api.read(f"/v1/surfaces/{each['surface_id']}/vols", **query)["rows"]
        ]
        assert history["rows"] == expected
    api.read("/v1/underlyings/ACME/vols")
    monkeypatch.delattr(vol_history.surfaces, "load")
    rows = api.read("/v1/underlyings/ACME/vols", days=91)["rows"]
    assert [row["atm"] for row in rows] == pytest.approx([level for _, level in DAYS["ACME"]], abs=0.002)
    refused(api.get("/v1/underlyings/NONE/vols"), 404)


def test_a_surfaces_rows_are_kept_soon_after_it_is_published(api, monkeypatch):
    monkeypatch.setattr(vol_history, "_DELAY_SECONDS", 0.3)
    surface_id = live(api)["surface_id"]

    def kept():
        with api.app.state.service.database.reading() as connection:
            return publications.kept_vols(connection, [surface_id], [(91.0, 0.25)])

    assert eventually(kept, 30)[surface_id][91, 0.25]["atm"] == pytest.approx(0.2, abs=0.002)


def test_keeping_rows_that_nobody_waits_for_has_a_deadline(api, monkeypatch):
    monkeypatch.setattr(vol_history, "_DELAY_SECONDS", 0.0)
    monkeypatch.setattr(vol_history, "_KEEPING_SECONDS", -1.0)
    surface_id = live(api)["surface_id"]
    eventually(lambda: not api.app.state.updater.vols._is_running, 30)
    with api.app.state.service.database.reading() as connection:
        assert not publications.kept_vols(connection, [surface_id], [(91.0, 0.25)])


def test_forward_vol_is_that_of_the_variance_between_two_maturities(api):
    event = {"at": at(days=45), "move": 0.1}
    surface = api.given({"kind": "constant", "sigma": 0.2}, at(), events=[event])
    rows = api.read(f"/v1/surfaces/{surface['id']}/vols", days=[90, 30, 60])["rows"]
    assert [row["forward_vol"] for row in rows] == pytest.approx(
        [0.2, 0.2, (0.04 + 0.01 * 365 / 30) ** 0.5], rel=1e-4
    )


def test_stored_days_are_fitted_into_the_history_once_and_the_published_surface_stays(api):
    store_the_past_and_feed_today(api, "ACME")
    before = api.read("/v1/underlyings/ACME/published")
    assert len(result_of(api, {}, "/v1/underlyings/ACME/history")["rows"]) == 4
    assert result_of(api, {}, "/v1/underlyings/ACME/history")["rows"] == []
    assert [row["as_of"] for row in api.read("/v1/underlyings/ACME/vols", days=30)["rows"]] == [
        at(days=day) for day in range(5)
    ]
    assert api.read("/v1/underlyings/ACME/published") == before


def test_the_tail_is_the_kth_worst_loss_and_the_mean_of_that_share():
    pnl = np.random.default_rng(1).permutation(-np.arange(1.0, 251))
    assert loss_at(pnl, 0.99) == 248 and -pnl @ tail_weights(pnl, 0.99) == pytest.approx(
        (250 + 249 + 124) / 2.5
    )
    assert loss_at(pnl, 0.98) == 246 and loss_at(pnl, 0.9999) == 250


def test_value_at_risk_replays_each_days_moves_of_spot_and_smile_on_all_underlyings_at_once(
    start_api, database_url
):
    api = start_api(database_url)
    feed(api, "ACME")
    store_the_past_and_feed_today(api, "BETA")
    legs = [("ACME", 96, "put", -10), ("ACME", 104, "call", -10), ("BETA", 100, "call", 5)]
    path = portfolio(
        api, *(held(listed(root, strike, right), size) for root, strike, right, size in legs), name="Book"
    )
    job = post(api, {"confidence": 0.5, "window": 10}, f"{path}/value-at-risk")
    assert api.delete(path).status_code == 204
    run_all(api)
    result = api.read(f"{job}/result")

    def value(root, strike, right, spot, level, day):
        return black(spot, strike, years_to(EXPIRIES[1], at(days=day)), smile(strike, level, spot), right)

    truth = np.zeros(4)
    for root, strike, right, size in legs:
        spots, levels = np.array(DAYS[root]).T
        for day in range(4):
            moved = value(
                root,
                strike,
                right,
                100 * spots[day + 1] / spots[day],
                levels[4] * levels[day + 1] / levels[day],
                5,
            )
            truth[day] += 100 * size * (moved - value(root, strike, right, 100, levels[4], 4))
    assert [row["pnl"] for row in result["rows"]] == pytest.approx(truth, abs=0.01 * np.abs(truth).max())
    worst = np.sort([row["pnl"] for row in result["rows"]])
    assert (result["value_at_risk"], result["expected_shortfall"]) == pytest.approx(
        (-worst[1], -worst[:2].mean())
    )
    assert sum(each["shortfall_share"] for each in result["underlyings"]) == pytest.approx(
        result["expected_shortfall"]
    )
    day = result["worst_days"][0]
    assert date.fromisoformat(day["date"]) == NOW.date() + timedelta(int(truth.argmin()) + 1)
    assert result["name"] == "Book" and codes(result) == ["short_history"]


def test_value_at_risk_uses_past_days_only_and_refuses_what_it_cannot_value_whole(api):
    feed(api, "ACME")
    barrier = {
        "kind": "barrier",
        "right": "put",
        "strike": 100,
        "barrier": 1,
        "direction": "down",
        "knock": "out",
    }
    twins = [listed("ACME", 100, "put"), barrier | {"expiry": str(EXPIRIES[1])}]
    option, exotic = (
        result_of(
            api,
            {"valuation_time": at(days=2)},
            f"{portfolio(api, held(each, underlying='ACME', multiplier=1))}/value-at-risk",
        )
        for each in twins
    )
    assert [row["date"] for row in option["rows"]] == [at(days=1)[:10], at(days=2)[:10]]
    assert option["worst_days"][-1]["moves"][0]["spot_move"] == pytest.approx(-0.04)
    assert option["worst_days"][-1]["moves"][0]["vol_move"] == pytest.approx(0.25, abs=0.01)
    assert [row["pnl"] for row in exotic["rows"]] == pytest.approx(
        [row["pnl"] for row in option["rows"]], abs=0.04
    )
    assert "parallel_vol_moves" in codes(exotic) and "few_days" in codes(option)
    live(api, "NEW")
    for root, code in (("NONE", "incomplete_book"), ("NEW", "no_history")):
        path = portfolio(api, held(listed("ACME")), held(listed(root)))
        assert refused(api.post(f"{path}/value-at-risk", json={}))["type"].endswith(code)
