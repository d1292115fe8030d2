"""The `smilecraft` command. Only the module of the command that is run is imported, so each starts quickly."""

import importlib
import sys
from typing import Annotated

import typer

from smilecraft import __version__

_MODULES = {
    "serve": "serving",
    "migrate": "serving",
    "worker": "working",
    "import": "importing",
    "amend": "amending",
    "backtest": "backtesting",
    "fit": "valuing",
    "price": "valuing",
}


def _show_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"smilecraft {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Those that come before any command."""


def main() -> None:
    app = typer.Typer(
        callback=_options,
        help="Option pricing and risk: as a REST service, or straight from a file.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    named = [_MODULES[word] for word in sys.argv[1:2] if word in _MODULES]
    every = [] if sys.argv[1:] == ["--version"] else dict.fromkeys(_MODULES.values())
    for module in named or every:
        app.add_typer(importlib.import_module(f"{__name__}.{module}").app)
    app()
