"""The simulated market that `serve --demo` loads."""

from smilecraft.backtests.histories import DEMO_HISTORY
from smilecraft.market.inputs import MarketInputs
from smilecraft.market.instants import DEFAULT_TIMEZONE, resolve
from smilecraft.operations.histories import fingerprint, fingerprinted_days
from smilecraft.operations.service import Service
from smilecraft.snapshots.build import build_snapshot
from smilecraft.snapshots.simulated import SPOT, simulated_quotes
from smilecraft.storage import snapshots, surfaces
from smilecraft.storage.database import Database
from smilecraft.surfaces.surface import SurfaceRequest

UNDERLYING = "DEMO"
_AS_OF = resolve("2025-01-02", DEFAULT_TIMEZONE)
_DAYS = (8, 15, 29, 43, 64, 92, 183, 274, 365, 547, 729)
_FINGERPRINT = "demo chain"

# A request for POST /v1/backtests that runs on the demo's history.
BACKTEST = {
    "kind": "historical",
    "underlying": DEMO_HISTORY.underlying,
    "end": "2024-12-31",
    "options": {"min_days": 14, "min_abs_delta": 0.05, "max_abs_delta": 0.95},
    "strategies": [
        {"name": "local vol"},
        {"name": "learned", "delta_method": {"kind": "minimum_variance"}},
    ],
}


def load_demo(service: Service) -> str:
    """Store a history, a chain and its surface, unless they are there already. Returns the surface's id."""
    database = service.database
    _load_history(database)
    snapshot_id = _chain_id(database)
    with database.reading() as connection:
        query = surfaces.SurfaceQuery(snapshot_id=snapshot_id, order="oldest", limit=1)
        if fitted := surfaces.search(connection, query).items:
            return fitted[0].id
    surface = service.fit(SurfaceRequest(snapshot_id=snapshot_id))
    with database.writing() as connection:
        return surfaces.insert(connection, surface).id


def _chain_id(database: Database) -> str:
    with database.reading() as connection:
        stored = snapshots.with_fingerprint(connection, _FINGERPRINT)
    if stored is None:
        chain = build_snapshot(UNDERLYING, _AS_OF, MarketInputs(spot=SPOT), simulated_quotes(_AS_OF, _DAYS))
        with database.writing() as connection:
            stored, _ = snapshots.insert_once(connection, chain, _FINGERPRINT)
    return stored.id


def _load_history(database: Database) -> None:
    with database.reading() as connection:
        if snapshots.with_fingerprint(connection, fingerprint(DEMO_HISTORY, DEMO_HISTORY.days - 1)):
            return
    made = dict(fingerprinted_days(DEMO_HISTORY, 0, DEMO_HISTORY.days))
    with database.writing() as connection:
        for mark, snapshot in made.items():
            snapshots.insert_once(connection, snapshot, mark)
