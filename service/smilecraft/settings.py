"""Settings, each read from the environment variable `SMILECRAFT_` + its name in capitals."""

from pathlib import Path

import platformdirs
from pydantic import Field, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict

MEBIBYTE = 1 << 20


def _default_database_url() -> str:
    return f"sqlite:///{Path(platformdirs.user_data_dir('smilecraft'), 'smilecraft.db')}"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="SMILECRAFT_", env_ignore_empty=True, frozen=True)

    database_url: str = Field(default_factory=_default_database_url, repr=False)

    max_upload_bytes: PositiveInt = 512 * MEBIBYTE
    max_unpacked_bytes: PositiveInt = 1024 * MEBIBYTE
    max_rows: PositiveInt = 5_000_000
    max_columns: PositiveInt = 500

    # Jobs that are queued or running.
    max_queued_jobs: PositiveInt = 200
    # Paths of one simulation.
    max_paths: PositiveInt = 2_000_000
