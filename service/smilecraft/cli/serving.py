"""`smilecraft serve` and `smilecraft migrate`."""

import json
import signal
import sys
import threading
from typing import TYPE_CHECKING, Annotated

import typer

from smilecraft.cli.client import fail

if TYPE_CHECKING:
    from smilecraft.operations.service import Service

app = typer.Typer()


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="Address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535)] = 8000,
    workers: Annotated[int, typer.Option(min=0, help="Job workers to run; 0 for the API only.")] = 1,
    demo: Annotated[bool, typer.Option("--demo", help="Load a simulated market.")] = False,
) -> None:
    """Migrate the database, then run the API and job workers."""
    import uvicorn

    from smilecraft.api.app import create_app
    from smilecraft.jobs.supervisor import running_workers

    service = open_service()
    threading.Thread(target=_get_ready, args=(service, f"http://{host}:{port}", demo), daemon=True).start()
    # uvicorn raises SIGTERM again when it has finished its requests. The workers must still be waited for.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with running_workers(workers, service.warm):
        uvicorn.run(create_app(service), host=host, port=port, access_log=False)


@app.command()
def migrate() -> None:
    """Upgrade the database and exit."""
    from smilecraft.jobs.queue import queue_in

    database = open_service().database
    # The queue has tables of its own. `serve` leaves them to its first worker or job, to start sooner.
    queue_in(database)
    typer.echo(f"{database.url} is up to date.")


def open_service() -> "Service":
    """The service on a migrated database. What stands in the way ends the command with a plain message."""
    import sqlalchemy as sa
    from pydantic import ValidationError

    from smilecraft.operations.service import Service
    from smilecraft.settings import Settings
    from smilecraft.storage.database import UnusableDatabase
    from smilecraft.storage.migrate import migrate

    try:
        service = Service(Settings())
        migrate(service.database)
    except ValidationError as error:
        fail("; ".join(f"SMILECRAFT_{str(each['loc'][0]).upper()}: {each['msg']}" for each in error.errors()))
    except (UnusableDatabase, OSError) as error:
        fail(str(error))
    except sa.exc.DBAPIError as error:
        fail(f"The database cannot be opened: {error.orig}")
    return service


def _get_ready(service: "Service", url: str, demo: bool) -> None:
    from smilecraft.operations.demo import BACKTEST, load_demo
    from smilecraft.operations.warm_up import warm_up

    typer.echo("Loading the kernels. A first start compiles them, which takes about a minute.", err=True)
    warm_up()
    surface_id = load_demo(service) if demo else None
    service.warm.set()
    typer.echo(f"Ready at {url}, with the API reference at {url}/docs")
    if surface_id is not None:
        put = '{"kind": "vanilla", "right": "put", "strike": 95, "expiry": "2026-01-02", "exercise": "american"}'
        typer.echo(
            "A simulated market is loaded as DEMO. Try:\n"
            f"  curl {url}/v1/underlyings/DEMO/surface\n"
            f"  curl {url}/v1/surfaces/{surface_id}/prices -H 'Content-Type: application/json' -d '{{\"instruments\": [{put}]}}'\n"
            "Or ask which delta would have hedged best over its history:\n"
            f"  echo '{json.dumps(BACKTEST)}' > backtest.json\n"
            f"  smilecraft backtest backtest.json --url {url}"
        )
