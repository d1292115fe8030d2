"""Quotes to a hedge, a file import and a backtest, through the generated Python client.

python flow.py URL KEY CHAIN.csv
"""

import json
import sys
from pathlib import Path

from smilecraft_client import AuthenticatedClient
from smilecraft_client import models as m
from smilecraft_client.api.backtests import create_backtest
from smilecraft_client.api.books import hedge_book
from smilecraft_client.api.events import stream_events
from smilecraft_client.api.imports import create_import
from smilecraft_client.api.jobs import get_job, get_job_result
from smilecraft_client.api.prices import price_instruments
from smilecraft_client.api.snapshots import create_snapshot
from smilecraft_client.api.surfaces import create_surface, get_surface
from smilecraft_client.types import File


def expect(kind, reply):
    """A refusal comes back as a `Problem`."""
    if not isinstance(reply, kind):
        raise RuntimeError(reply)
    return reply


url, key, chain_file = sys.argv[1:]
client = AuthenticatedClient(url, token=key)

quotes = [
    m.Quote(expiry="2025-07-03", strike=90, right="put", bid=1.95, ask=2.05),
    m.Quote(expiry="2025-07-03", strike=100, right="put", bid=4.6, ask=4.7),
    m.Quote(expiry="2025-07-03", strike=110, right="call", bid=2.05, ask=2.15),
]
chain = m.SnapshotRequest(
    underlying="ACME", as_of="2025-01-02", market=m.MarketInputs(spot=100, rate=0.04), quotes=quotes
)
snapshot = expect(m.StoredSnapshot, create_snapshot.sync(client=client, body=chain))
surface = expect(
    m.StoredSurface, create_surface.sync(client=client, body=m.SurfaceRequest(snapshot_id=snapshot.id))
)

put = m.Vanilla(kind="vanilla", right="put", strike=100, expiry="2025-07-03")
american = m.Vanilla(kind="vanilla", right="put", strike=95, expiry="2025-07-03", exercise="american")
prices = expect(
    m.Prices,
    price_instruments.sync(surface.id, client=client, body=m.PriceRequest(instruments=[put, american])),
)
book = m.HedgeRequest(
    positions=[m.Position(instrument=put, quantity=-10)], delta_method=m.ModelDelta(kind="model")
)
hedge = expect(m.Hedge, hedge_book.sync(surface.id, client=client, body=book))

with Path(chain_file).open("rb") as file:
    imported = expect(m.Import, create_import.sync(client=client, body=File(file), underlying="FROM PYTHON"))

process = m.ConstantSpec(kind="constant", sigma=0.2)
study = m.SimulationRequest(
    kind="simulation",
    market=m.SimulationMarket(spot=100),
    process=process,
    option=m.SimulatedOption(right="call", strike=100, years=1),
    strategies=[m.Strategy(name="exact", model=process)],
    rebalances=[25],
    paths=2000,
)
job = expect(m.Job, create_backtest.sync(client=client, body=study))
while job.status in ("queued", "running"):
    job = expect(m.Job, get_job.sync(job.id, client=client, wait=30))
assert "event: job_ended" in stream_events.sync(client=client, job_id=job.id, after=0, seconds=0)
result = expect(m.SimulationResult, get_job_result.sync(job.id, client=client))

# What a symbol says is not overridden by a default that the client sends unasked.
assert (
    "multiplier" not in m.Position(instrument=m.Listed(kind="listed", symbol="ACME250703P00100000")).to_dict()
)

figures = {
    "price": prices.results[0].price,
    "american": prices.results[1].price,
    "delta": prices.results[0].delta,
    "underlying_quantity": hedge.underlying_quantity,
    "quotes_read": imported.quotes_read,
    "std": result.rows[0].std,
    "refusal": expect(m.Problem, get_surface.sync("none", client=client)).status,
}
print(json.dumps(figures))
