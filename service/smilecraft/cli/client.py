"""What the commands that call a running service share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import httpx
import typer

from smilecraft.cli.failing import fail

DEFAULT_URL = "http://127.0.0.1:8000"

Url = Annotated[str, typer.Option(envvar="SMILECRAFT_URL", help="Where the service runs.")]
Key = Annotated[
    str | None, typer.Option(envvar="SMILECRAFT_API_KEY", help="The bearer key, if the service needs one.")
]


@contextmanager
def connect(url: str, key: str | None) -> Iterator[httpx.Client]:
    """A client whose failure to reach the service ends the command with a plain message."""
    if key is not None and not (key.isascii() and key.isprintable() and key == key.strip()):
        fail("The key has a space at its edge, or a character that no key has. Copy it again.")
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    try:
        with httpx.Client(base_url=url, headers=headers, timeout=httpx.Timeout(600.0, connect=5.0)) as client:
            yield client
    except (httpx.TransportError, httpx.InvalidURL) as error:
        fail(f"No answer from {url} ({error}). Start `smilecraft serve`, or give --url.")


def problem_detail(response: httpx.Response) -> str:
    try:
        return str(response.json()["detail"])
    except (ValueError, KeyError, TypeError):
        return f"The service answered {response.status_code} {response.reason_phrase}."


def body_of(response: httpx.Response) -> Any:
    """The JSON of a success; a refusal ends the command with its detail."""
    if not response.is_success:
        fail(problem_detail(response))
    try:
        return response.json()
    except ValueError:
        fail(f"The answer from {response.url} is not JSON. Give the service's own address as --url.")
