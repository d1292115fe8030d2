import numpy as np
import pytest

from tests.models.chains import MARKET, colemans_calls, snapshot_of
from tests.support.api import after, codes, simulated_chain


def local_vols(api, surface, strikes, years):
    return np.array(
        api.read(f"/v1/surfaces/{surface['id']}/grid", strikes=strikes, years=years)["local_vols"]
    )


def term_structure(api, vols):
    quotes = [
        {"expiry": after(years), "strike": strike, "right": "call", "implied_vol": vol}
        for years, vol in vols.items()
        for strike in (80, 90, 100, 110, 120)
    ]
    return api.snapshot(quotes, market=MARKET)


@pytest.mark.parametrize(
    ("sigma", "beta", "years"), [(0.25, 0.5, (0.25, 0.5, 1, 2)), (0.2, -1.0, (0.1, 0.5, 1)), (0.3, 0.0, (1,))]
)
def test_it_recovers_a_cev_local_vol_near_the_money(api, sigma, beta, years):
    snapshot = snapshot_of(
        api, {"kind": "cev", "sigma": sigma, "beta": beta}, strikes=range(70, 131, 5), years=years
    )
    surface, spots = api.fit(snapshot, {"kind": "dupire"}), np.arange(90, 111, 5)
    errors = local_vols(api, surface, spots.tolist(), [0.1, 0.3, 0.5, 0.75, 1]) - sigma * (spots / 100) ** (
        beta - 1
    )
    assert np.abs(errors).max() < 0.005


def test_it_recovers_the_absolute_diffusion_from_colemans_narrow_strikes(api):
    spots = np.arange(90, 111, 5)
    found = local_vols(
        api, api.fit(colemans_calls(api), {"kind": "dupire"}), spots.tolist(), [0.25, 0.5, 0.75, 1]
    )
    assert np.abs(found - 40 / spots).max() < 0.005


def test_a_rising_term_structure_is_repriced_with_nothing_floored(api):
    surface = api.fit(term_structure(api, {0.25: 0.2, 0.5: 0.23, 1.0: 0.26}), {"kind": "dupire"})
    assert surface["fit"]["max_vol_error"] < 1e-3
    assert surface["parameters"]["floored_share"] == 0 and not codes(surface)


@pytest.mark.parametrize(("fields", "floor"), [({}, 0.02), ({"floor": 0.05}, 0.05)])
def test_calendar_arbitrage_is_floored_and_reported(api, fields, floor):
    surface = api.fit(term_structure(api, {0.5: 0.4, 1.0: 0.2}), {"kind": "dupire", **fields})
    assert local_vols(api, surface, [90, 100, 110], [0.9]) == pytest.approx(floor)
    assert 0.2 < surface["parameters"]["floored_share"] < 0.6 and "floored" in codes(surface)


def test_smoothing_trades_fit_for_a_smoother_local_vol(api):
    snapshot = api.snapshot()
    surfaces = [api.fit(snapshot, {"kind": "dupire", "smoothing": each}) for each in (0, 1e-3, 1)]
    roughness = [np.abs(np.diff(local_vols(api, s, list(range(80, 116)), [0.3]), 2)).sum() for s in surfaces]
    assert roughness[0] > roughness[1] > roughness[2]
    assert surfaces[1]["fit"]["rmse"] < 0.03 < surfaces[2]["fit"]["rmse"]


def test_a_dense_chain_is_thinned(api):
    quotes = simulated_chain(days=range(7, 360, 7), strike_step=1)["quotes"]
    surface = api.fit(api.snapshot(quotes, market=MARKET), {"kind": "dupire"})
    assert len(surface["parameters"]["expiries"]) <= 40
    assert surface["parameters"]["points"] < surface["fit"]["quotes_used"] / 2
    assert surface["fit"]["vol_rmse"] < 0.005
