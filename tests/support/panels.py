"""Days of real chains, and how well a surface reprices one through the API."""

import numpy as np

from benchmarks.quantlib_peers import andreasen_huge
from smilecraft.importers.options import ImportOptions
from smilecraft.importers.reading import read_chains
from smilecraft.market.columns import Vanillas
from smilecraft.market.instants import to_text
from smilecraft.models.catalog import DEFAULT_SPEC
from smilecraft.snapshots.filters import Filters
from smilecraft.surfaces.fitting import fit_model
from tests.support.api import quotes_json, succeeded
from tests.support.needs import market_data

SPX_2013, SPY_2013, SPX_2026 = "spx_optionsdx_2013", "spy_optionsdx_2013h1", "spx_cboe_json_2026aug"


def panel_days(panel, pattern="*"):
    """The chains of a panel's files, oldest first."""
    for path in sorted(market_data(f"panels/{panel}").glob(pattern)):
        yield from read_chains(path.read_bytes(), ImportOptions(underlying=panel[:3].upper())).chains


def spx_2013_06_20():
    return next(chain for chain in panel_days(SPX_2013, "*201306*") if chain.as_of.day == 20)


def snapshot_request(chain):
    market = chain.inputs.model_dump(exclude_none=True)
    return {
        "underlying": chain.underlying,
        "as_of": to_text(chain.as_of),
        "market": market,
        "quotes": quotes_json(chain.quotes),
    }


def repriced(client, request):
    """Post, fit with the defaults, and price every live out-of-the-money quote that has a bid and an ask.

    Returns the surface, and the quotes' bids, asks and prices.
    """
    snapshot = succeeded(client.post("/v1/snapshots", json=request), 201)
    surface = succeeded(client.post("/v1/surfaces", json={"snapshot_id": snapshot["id"]}), 201)
    forwards = {expiry["expiry"]: expiry["forward"] for expiry in snapshot["expiries"]}
    quotes = [
        quote
        for quote in request["quotes"]
        if quote["expiry"] in forwards
        and 0 < quote["bid"] <= quote["ask"]
        and (quote["right"] == "call") == (quote["strike"] >= forwards[quote["expiry"]])
    ]
    instruments = [
        {"kind": "vanilla", **{name: quote[name] for name in ("right", "strike", "expiry", "exercise")}}
        for quote in quotes
    ]
    body = {"instruments": instruments, "greeks": [], "implied": False}
    results = succeeded(client.post(f"/v1/surfaces/{surface['id']}/prices", json=body))["results"]
    return surface, np.array(
        [(q["bid"], q["ask"], r["price"]) for q, r in zip(quotes, results, strict=True)]
    ).T


def share_inside(bids, asks, prices):
    """Among quotes that have a spread: a locked one has no inside."""
    return float(((bids <= prices) & (prices <= asks))[bids < asks].mean())


def table_errors(path):
    """Mean errors in implied vol on a table of them: local_vol's, and Andreasen-Huge's at its best."""
    snapshot = (
        read_chains(path.read_bytes(), ImportOptions(underlying="X", as_of="2025-01-02")).chains[0].snapshot()
    )
    market, quoted, vols = snapshot.market, snapshot.options, snapshot.quotes.implied_vol
    options = Vanillas.of(quoted.years, quoted.strike, quoted.strike >= market.forward(quoted.years))
    model = fit_model(DEFAULT_SPEC, snapshot, Filters()).model
    error = np.abs(model.vanillas(market, options, frozenset({"implied"})).implied_vol - vols).mean()
    # A price of the peer's that implies no vol is not held against it.
    peers = (
        np.nanmean(np.abs(andreasen_huge(market, options, vols, kind)[1] - vols))
        for kind in ("CubicSpline", "Linear", "PiecewiseConstant")
    )
    return error, min(peers)
