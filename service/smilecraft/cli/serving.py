"""`smilecraft serve` and `smilecraft migrate`."""

import contextlib
import ctypes
import gc
import json
import logging
import os
import platform
import signal
import sys
import threading
from typing import TYPE_CHECKING, Annotated

import typer

from smilecraft.cli.failing import fail

if TYPE_CHECKING:
    from smilecraft.operations.service import Service
    from smilecraft.settings import Settings

app = typer.Typer()

# Longer than a load balancer's usual minute, so that it never reuses a connection as this end closes it.
_KEEP_ALIVE_SECONDS = 75
# How long requests may go on after SIGTERM.
_FINISHING_SECONDS = 60
# From glibc's malloc.h.
_M_ARENA_MAX = -8
_logger = logging.getLogger(__name__)


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="Address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535)] = 8000,
    workers: Annotated[int, typer.Option(min=0, help="Job workers to run; 0 for the API only.")] = 1,
    demo: Annotated[bool, typer.Option("--demo", help="Load a simulated market.")] = False,
) -> None:
    """Migrate the database, then run the API and job workers."""
    _share_heaps()
    # Importing makes next to no garbage, yet the collector would keep looking for some.
    gc.disable()
    settings = read_settings()
    _check_exposure(host, settings)
    service = open_service(settings)

    import uvicorn

    from smilecraft.api.app import create_app
    from smilecraft.jobs.supervisor import running_workers
    from smilecraft.web import mount_pages

    api = create_app(service)
    mount_pages(api)
    gc.freeze()
    gc.enable()
    server = uvicorn.Server(
        uvicorn.Config(
            api,
            host=host,
            port=port,
            log_config=None,
            access_log=False,
            ws="none",
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=_FINISHING_SECONDS,
        )
    )
    failed = threading.Event()

    def get_ready() -> None:
        try:
            _get_ready(service, f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}", demo)
        except Exception:
            _logger.exception("The service could not get ready, and stops.")
            failed.set()
            server.should_exit = True

    threading.Thread(target=get_ready, daemon=True).start()
    # uvicorn raises SIGTERM again when it has finished its requests. The workers must still be waited for.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with running_workers(workers, service.warm), contextlib.suppress(KeyboardInterrupt):
        server.run()
    raise typer.Exit(failed.is_set() or not server.started)


@app.command()
def migrate() -> None:
    """Upgrade the database and exit."""
    from smilecraft.jobs.queue import queue_in

    database = open_service().database
    # The queue has tables of its own. `serve` leaves them to its first worker or job, to start sooner.
    queue_in(database)
    typer.echo(f"{database.url.set(query={})} is up to date.")


def read_settings() -> "Settings":
    from pydantic import ValidationError

    from smilecraft.settings import Settings

    try:
        return Settings()
    except ValidationError as error:
        fail(
            "; ".join(
                f"SMILECRAFT_{str(each['loc'][0]).upper()}: {each['msg'].removeprefix('Value error, ')}"
                for each in error.errors()
            )
        )


def open_service(settings: "Settings | None" = None) -> "Service":
    """The service on a migrated database. What stands in the way ends the command with a plain message."""
    import sqlalchemy as sa

    from smilecraft.logs import configure_logging
    from smilecraft.operations.service import Service
    from smilecraft.storage.database import UnusableDatabase
    from smilecraft.storage.migrate import migrate

    settings = settings or read_settings()
    configure_logging(settings)
    try:
        service = Service(settings)
        migrate(service.database)
    except (UnusableDatabase, OSError) as error:
        fail(str(error))
    except sa.exc.DBAPIError as error:
        fail(f"The database cannot be opened: {error.orig}")
    return service


def _share_heaps() -> None:
    """glibc gives each thread a heap of its own, and memory then creeps up as large arrays pass through each."""
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)


def _check_exposure(host: str, settings: "Settings") -> None:
    from smilecraft.api.http.access import is_loopback

    if not (settings.api_keys or settings.allow_unauthenticated or is_loopback(host)):
        fail(
            f"Without keys, anyone who can reach {host or 'this machine'} could store and delete. Set SMILECRAFT_API_KEYS, "
            "or SMILECRAFT_ALLOW_UNAUTHENTICATED=true if something else guards the port."
        )


def _get_ready(service: "Service", url: str, demo: bool) -> None:
    from smilecraft.numerics.lazy import scipy
    from smilecraft.operations.demo import BACKTEST, load_demo
    from smilecraft.operations.warm_up import warm_up

    _logger.info("Loading the kernels. A first start compiles them, which takes about a minute.")
    warm_up()
    surface_id = load_demo(service) if demo else None
    # What is loaded by now stays for good. The collector would walk all of it in the middle of a request.
    gc.freeze()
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
    scipy()
    gc.freeze()
