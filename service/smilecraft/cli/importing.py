"""`smilecraft import`."""

import typer

app = typer.Typer()
