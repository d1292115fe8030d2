"""Settings, each read from the environment variable `SMILECRAFT_` + its name in capitals."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Any, Literal

import platformdirs
from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from smilecraft.memory import DEFAULT_LIMIT
from smilecraft.storage.urls import with_hosts_in_query

MEBIBYTE = 1 << 20
READ_ONLY = ":read-only"


def _default_database_url() -> str:
    return f"sqlite:///{Path(platformdirs.user_data_dir('smilecraft'), 'smilecraft.db')}"


def _split(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if not (entries := [entry.strip() for entry in value.split(",") if entry.strip()]):
        raise ValueError("it lists nothing: give entries between the commas, or unset it")
    return entries


Seconds = Annotated[float, Field(gt=0, le=1e6)]
CommaSeparated = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="SMILECRAFT_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    database_url: str = Field(default_factory=_default_database_url, repr=False)
    log_level: Annotated[Literal["DEBUG", "INFO", "WARNING", "ERROR"], BeforeValidator(str.upper)] = "INFO"

    # Each is `KEY` or `KEY:read-only`.
    api_keys: CommaSeparated = Field(default=(), repr=False)
    # Serve other machines though there are no keys.
    allow_unauthenticated: bool = False
    # Further names that a service without keys answers to; `*` for any.
    allowed_hosts: CommaSeparated = ()

    # Snapshots and surfaces older than this are thinned to the last of each day. None keeps them all.
    retention_days: Annotated[int, Field(ge=1, le=36_500)] | None = None

    # The path under which a proxy serves the API, such as /options.
    root_path: str = ""
    # Addresses and networks whose X-Forwarded-For and X-Forwarded-Proto are believed; `*` for any.
    trusted_proxies: CommaSeparated = ()
    # Origins whose pages may call the API, such as https://desk.example.com.
    cors_origins: CommaSeparated = ()

    # A JSON body.
    max_body_bytes: PositiveInt = 64 * MEBIBYTE
    # Python's parser recurses, and gives up at about a thousand levels.
    max_nesting: Annotated[int, Field(ge=1, le=200)] = 32
    max_json_values: PositiveInt = 3_000_000
    max_quotes: PositiveInt = 200_000
    # Instruments to price, or positions of a book.
    max_instruments: PositiveInt = 200_000
    # Strikes × times of a volatility grid that is read or posted.
    max_grid_points: PositiveInt = 250_000
    max_scenarios: PositiveInt = 10_000
    # Spot knots × time knots of a spline.
    max_knots: PositiveInt = 120

    # An imported file.
    max_upload_bytes: PositiveInt = 512 * MEBIBYTE
    max_unpacked_bytes: PositiveInt = 1024 * MEBIBYTE
    max_rows: PositiveInt = 5_000_000
    max_columns: PositiveInt = 500

    # Jobs that are queued or running.
    max_queued_jobs: PositiveInt = 200
    # Paths of one simulation.
    max_paths: PositiveInt = 2_000_000

    # Of one process, counted apart for requests that store and those that do not.
    max_running_requests: PositiveInt = 6
    max_waiting_requests: NonNegativeInt = 256
    # Open streams of events, and requests that wait for a job.
    max_listeners: NonNegativeInt = 500
    # For a turn to run, or for the next part of a body.
    max_wait_seconds: PositiveFloat = 60.0
    # How long a request may run, an import, and one block of a job.
    max_request_seconds: Seconds = 60.0
    max_import_seconds: Seconds = 600.0
    max_block_seconds: Seconds = 3600.0
    # The estimated memory of the heavy requests that run at once in one process.
    max_work_bytes: PositiveInt = 768 * MEBIBYTE
    # Surfaces, solutions and grids that one process keeps for later requests.
    max_cache_bytes: PositiveInt = DEFAULT_LIMIT
    # How long requests may go on after SIGTERM.
    grace_seconds: Annotated[float, Field(ge=0, le=1e6)] = 60.0

    @field_validator("database_url")
    @classmethod
    def _can_be_parsed(cls, url: str) -> str:
        """The log must find the password in it, to hide it."""
        return with_hosts_in_query(url)

    @field_validator("root_path")
    @classmethod
    def _is_a_path(cls, path: str) -> str:
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", path := path.rstrip("/"), re.ASCII):
            raise ValueError("give a path such as /options, of letters, digits and _.~-")
        if re.match(r"/(v1|ui|static|docs|metrics|healthz|readyz)(/|$)", path):
            raise ValueError("the service has routes of its own there: choose another first step")
        return path

    @field_validator("trusted_proxies")
    @classmethod
    def _are_networks(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        for entry in entries if entries != ("*",) else ():
            try:
                ipaddress.ip_network(entry)
            except ValueError:
                raise ValueError("give addresses or networks such as 10.0.0.0/8, or * alone") from None
        return entries

    @field_validator("cors_origins")
    @classmethod
    def _are_origins(cls, entries: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        origins = tuple(entry.lower().removesuffix("/") for entry in entries)
        if not all(re.fullmatch(r"\*|https?://[^/*\s]+", origin) for origin in origins):
            raise ValueError("each entry is a scheme and a host, such as https://desk.example.com, or *")
        if "*" in origins and not info.data.get("api_keys"):
            raise ValueError("* would let any site's page store and delete: name the origins, or set keys")
        return origins

    @field_validator("api_keys")
    @classmethod
    def _can_be_sent(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        keys = [entry.removesuffix(READ_ONLY) for entry in entries]
        if not all(key and key.isascii() and key.isprintable() and " " not in key for key in keys):
            raise ValueError(f"each entry is KEY or KEY{READ_ONLY}, in printable ASCII without spaces")
        if len(set(keys)) < len(set(entries)):
            raise ValueError("one key is listed as both full and read-only: keep one of the two")
        return entries

    @property
    def keys(self) -> dict[str, bool]:
        """Each key, and whether it may store and delete."""
        return {entry.removesuffix(READ_ONLY): not entry.endswith(READ_ONLY) for entry in self.api_keys}
