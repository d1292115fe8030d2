"""The `smilecraft` command. Only the module of the command that is run is imported, so each starts quickly."""

import importlib
import sys

import typer

_MODULES = {
    "serve": "serving",
    "migrate": "serving",
    "worker": "working",
    "import": "importing",
    "backtest": "backtesting",
}


def main() -> None:
    app = typer.Typer(
        help="Option pricing and risk as a REST service.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    named = [_MODULES[word] for word in sys.argv[1:2] if word in _MODULES]
    for module in named or dict.fromkeys(_MODULES.values()):
        app.add_typer(importlib.import_module(f"{__name__}.{module}").app)
    app()
