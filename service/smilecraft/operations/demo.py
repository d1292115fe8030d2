"""The simulated market that `serve --demo` loads."""

from smilecraft.backtests.histories import DEMO_HISTORY
from smilecraft.market.inputs import MarketInputs
from smilecraft.market.instants import DEFAULT_TIMEZONE, resolve
from smilecraft.models.surface import SurfaceRequest, build_surface
from smilecraft.operations.histories import fingerprint, fingerprinted_days
from smilecraft.operations.service import Service
from smilecraft.snapshots.build import build_snapshot
from smilecraft.snapshots.simulated import SPOT, simulated_quotes
from smilecraft.storage import snapshots, surfaces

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
    _load_history(service)
    with service.database.writing() as connection:
        stored = snapshots.with_fingerprint(connection, _FINGERPRINT)
        if stored is None:
            snapshot = build_snapshot(
                UNDERLYING, _AS_OF, MarketInputs(spot=SPOT), simulated_quotes(_AS_OF, _DAYS)
            )
            stored = snapshots.insert(connection, snapshot, _FINGERPRINT)
        fitted = surfaces.search(
            connection, surfaces.SurfaceQuery(snapshot_id=stored.id, order="oldest", limit=1)
        ).items
        if fitted:
            return fitted[0].id
        surface = build_surface(SurfaceRequest(snapshot_id=stored.id), snapshots.load(connection, stored.id))
        return surfaces.insert(connection, surface).id


def _load_history(service: Service) -> None:
    with service.database.reading() as connection:
        if snapshots.with_fingerprint(connection, fingerprint(DEMO_HISTORY, DEMO_HISTORY.days - 1)):
            return
    made = dict(fingerprinted_days(DEMO_HISTORY, 0, DEMO_HISTORY.days))
    with service.database.writing() as connection:
        for mark, snapshot in made.items():
            if snapshots.with_fingerprint(connection, mark) is None:
                snapshots.insert(connection, snapshot, mark)
