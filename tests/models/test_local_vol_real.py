"""The default model on real chains. `benchmarks/fits.py` runs every day of each panel."""

import numpy as np
import pytest

from smilecraft.engines.values import PRICE_ONLY
from smilecraft.market.columns import Vanillas
from smilecraft.models.catalog import DEFAULT_SPEC
from smilecraft.snapshots.filters import Filters
from smilecraft.surfaces.fitting import fit_model
from tests.support.needs import market_data
from tests.support.panels import (
    SPX_2013,
    SPX_2026,
    SPY_2013,
    panel_days,
    repriced,
    share_inside,
    snapshot_request,
    spx_2013_06_20,
    table_errors,
)


def shares(api, chains):
    return [share_inside(*repriced(api, snapshot_request(chain))[1]) for chain in chains]


def test_a_modern_chain_is_repriced_inside_its_spreads(api):
    assert min(shares(api, panel_days(SPX_2026, "2026-08-?[04]*"))) >= 0.995


def test_2013_is_repriced_inside_its_spreads(api):
    assert np.mean(shares(api, list(panel_days(SPX_2013, "*2013?[126].*"))[::6])) >= 0.99


def test_american_chains_with_no_dividend_schedule_are_repriced_inside_their_spreads(api):
    assert np.mean(shares(api, list(panel_days(SPY_2013, "*20130[36].*"))[::9])) >= 0.97


@pytest.mark.parametrize("chain", [spx_2013_06_20, lambda: next(panel_days(SPX_2026))], ids=["2013", "2026"])
def test_a_real_surface_has_no_arbitrage_and_smooth_bounded_wings(chain):
    snapshot = chain().snapshot()
    model, market = fit_model(DEFAULT_SPEC, snapshot, Filters()).model, snapshot.market
    years = np.union1d(model.breaks, np.geomspace(1e-3, 1.5 * model.breaks[-1], 150))[:, None]
    log_moneyness = 0.02 * np.sinh(np.linspace(-6, 5, 3001))
    moneyness, forwards = np.exp(log_moneyness), market.forward(years)
    prices = model.vanillas(market, Vanillas.of(years, forwards * moneyness, True), PRICE_ONLY).price
    calls = prices.reshape(years.size, -1) / (forwards * market.discount(years))
    share = np.diff(moneyness)[1:] / (moneyness[2:] - moneyness[:-2])
    assert (share * calls[:, :-2] + (1 - share) * calls[:, 2:] - calls[:, 1:-1]).min() > -1e-11
    assert np.diff(calls, axis=0).min() > -1e-11
    for part in model.parameters.slices:
        positions, before = np.linspace(-8, 8, 1601), np.array([part.years - 1e-9])
        spots = market.forward(before) * np.exp((part.width * np.sinh(positions)).clip(-300, 300))
        log_vols = np.log(model.vols(spots[None], before)[0])
        assert np.log(0.01) < log_vols.min() and log_vols.max() < np.log(6.0)
        # A kink of 0.5 in the slope would show here as a curvature of 50.
        assert np.abs(np.diff(log_vols, 2)).max() / 0.01**2 < 25


@pytest.mark.parametrize(
    "table", ["dax*", "jaeckel_case1*", "jaeckel_case2*", "spx_1995*", "spx_1m*", "sx5e*", "tsla*"]
)
def test_published_vol_tables_are_fitted_as_closely_as_by_andreasen_huge(table):
    (path,) = market_data("tables").glob(table)
    ours, theirs = table_errors(path)
    assert ours < 0.5e-4 or ours <= theirs
