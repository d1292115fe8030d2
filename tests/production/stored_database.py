"""A database as a release left it, with what it must still answer. `make promises` writes both anew."""

import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from smilecraft.api.app import create_app
from smilecraft.jobs.queue import queue_in
from smilecraft.models.catalog import MODELS
from smilecraft.operations.service import Service
from smilecraft.settings import Settings
from smilecraft.storage.migrate import migrate
from tests.jobs.driving import SIMULATION, post, run_all
from tests.models.test_every_model import SPECS
from tests.support.api import Api, simulated_chain, vanilla

DUMP, ANSWERS = Path(__file__).with_name("stored.sql"), Path(__file__).with_name("stored.json")

INSTRUMENTS = [
    vanilla("call", 100, 0.25),
    vanilla("put", 91.3, 0.4),
    vanilla("call", 108, 0.9),
    vanilla("put", 104, 0.7, "american"),
]


def restore(path):
    """Make the stored database at `path`. Returns its URL and the answers."""
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(f"PRAGMA synchronous = OFF;\n{DUMP.read_text(encoding='utf-8')}")
    return f"sqlite:///{path}", json.loads(ANSWERS.read_text(encoding="utf-8"))


def _fill(api):
    snapshot = api.snapshot(**simulated_chain(days=(91, 182, 365), strike_step=5))
    surfaces = {}
    for kind in MODELS:
        surface = api.fit(snapshot, SPECS[kind])
        rows = api.prices(surface, INSTRUMENTS, greeks=["delta"], accuracy="high")
        values = {name: [row[name] for row in rows] for name in ("price", "delta")}
        surfaces[kind] = {"id": surface["id"], **values}
    path = post(api, SIMULATION | {"paths": 500, "sample_paths": 0})
    run_all(api)
    job = api.read(path)
    queue_in(api.app.state.service.database).forget_job(job["id"])
    return {
        "snapshot": {"id": snapshot["id"], "quote_count": snapshot["quote_count"]},
        "instruments": INSTRUMENTS,
        "surfaces": surfaces,
        "job": {"id": job["id"], "rows": api.read(f"{path}/result")["rows"]},
    }


def main():
    with tempfile.TemporaryDirectory() as folder:
        service = Service(Settings(database_url=f"sqlite:///{folder}/stored.db", api_keys=()))
        migrate(service.database)
        with Api(create_app(service)) as api:
            ANSWERS.write_text(json.dumps(_fill(api), indent=1) + "\n", encoding="utf-8")
        service.database.close()
        with closing(sqlite3.connect(f"{folder}/stored.db")) as connection:
            DUMP.write_text("".join(f"{line}\n" for line in connection.iterdump()), encoding="utf-8")


if __name__ == "__main__":
    main()
