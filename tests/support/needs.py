"""What some tests need and a fresh machine may lack."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MARKET_DATA = Path(os.environ.get("SMILECRAFT_MARKET_DATA") or ROOT.parent / "shared/market").absolute()
POSTGRES_URL = os.environ.get("SMILECRAFT_TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1/postgres")


def unavailable(reason):
    """Skip the test, or fail it under SMILECRAFT_TEST_REQUIRE_ALL, which CI sets."""
    if os.environ.get("SMILECRAFT_TEST_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


def market_data(relative):
    """A path among the real chains, which are other people's material and not part of the project."""
    # Nobody can be asked to have them. But whoever has the folder, or names one, must have all of it.
    if not (MARKET_DATA.exists() or os.environ.get("SMILECRAFT_MARKET_DATA")):
        pytest.skip("there is no real market data: set SMILECRAFT_MARKET_DATA, as docs/contributing.md says")
    path = MARKET_DATA / relative
    if not path.exists():
        unavailable(f"real market data is absent: {path}")
    return path
