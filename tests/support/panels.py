"""Days of real chains, and how well a surface reprices one through the API."""

import numpy as np

from smilecraft.importers.options import ImportOptions
from smilecraft.importers.reading import read_chains
from smilecraft.market.instants import to_text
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
