"""The `smilecraft` command. Each command imports what it needs when it runs, so the clients start quickly."""

import typer

from smilecraft.cli import backtesting, importing, serving, working


def main() -> None:
    app = typer.Typer(
        help="Option pricing and risk as a REST service.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for commands in (serving, working, importing, backtesting):
        app.add_typer(commands.app)
    app()
