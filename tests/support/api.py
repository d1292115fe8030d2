"""A client for tests, and the requests that many of them make."""

import warnings
from datetime import UTC, datetime, timedelta

import numpy as np

from smilecraft.market.instants import from_numpy, to_text
from smilecraft.snapshots.simulated import SPOT, simulated_quotes

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "Using `httpx` with `starlette.testclient`")
    from fastapi.testclient import TestClient

AS_OF = datetime(2025, 1, 2, 21, tzinfo=UTC)


def after(years=0.0, days=0.0):
    """The instant that long after AS_OF."""
    return to_text(AS_OF + timedelta(days=365 * years + days))


def vanilla(right, strike, years=1.0, exercise="european"):
    return {"kind": "vanilla", "right": right, "strike": strike, "expiry": after(years), "exercise": exercise}


def quotes_json(quotes):
    """A `Quotes` table as the API takes it."""
    rows = []
    expiries = {instant: to_text(from_numpy(instant)) for instant in np.unique(quotes.expiry)}
    for i in range(len(quotes)):
        numbers = {
            name: float(getattr(quotes, name)[i]) for name in ("strike", "bid", "ask", "price", "implied_vol")
        }
        rows.append(
            {
                "expiry": expiries[quotes.expiry[i]],
                "root": str(quotes.root[i]) or None,
                "right": "call" if quotes.is_call[i] else "put",
                "exercise": "american" if quotes.is_american[i] else "european",
                **{name: value for name, value in numbers.items() if not np.isnan(value)},
            }
        )
    return rows


def simulated_chain(days=(30, 91, 182, 365), strike_step=2.5, american=False):
    """A snapshot request for a skewed market with a 4% rate and a 1.5% yield, neither of them given."""
    quotes = quotes_json(simulated_quotes(AS_OF, days, strike_step, american))
    return {"underlying": "TEST", "as_of": after(), "market": {"spot": SPOT}, "quotes": quotes}


def succeeded(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def refused(response, status=422):
    """The problem that a response holds, after checking its form."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()


def codes(body):
    return [warning["code"] for warning in body["warnings"]]


class Api(TestClient):
    def __init__(self, app):
        super().__init__(app, base_url="http://127.0.0.1")

    def read(self, path, **parameters):
        return succeeded(self.get(path, params=parameters))

    def snapshot(self, quotes=None, **fields):
        body = (
            simulated_chain()
            if quotes is None
            else {"underlying": "TEST", "as_of": after(), "quotes": quotes}
        )
        return succeeded(self.post("/v1/snapshots", json=body | fields), 201)

    def fit(self, snapshot, model=None, **fields):
        body = {"snapshot_id": snapshot["id"], **({"model": model} if model else {}), **fields}
        return succeeded(self.post("/v1/surfaces", json=body), 201)

    def given(self, model, as_of=None, underlying="TEST", **market):
        body = {
            "underlying": underlying,
            "as_of": as_of or after(),
            "market": {"spot": 100.0} | market,
            "model": model,
        }
        return succeeded(self.post("/v1/surfaces", json=body), 201)

    def prices(self, surface, instruments, **fields):
        response = self.post(
            f"/v1/surfaces/{surface['id']}/prices", json={"instruments": instruments, **fields}
        )
        return succeeded(response)["results"]

    def price(self, surface, instrument, **fields):
        return self.prices(surface, [instrument], **fields)[0]
