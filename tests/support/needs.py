"""What some tests need and a fresh machine may lack."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
POSTGRES_URL = os.environ.get("SMILECRAFT_TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1/postgres")


def unavailable(reason):
    """Skip the test, or fail it under SMILECRAFT_TEST_REQUIRE_ALL, which CI sets."""
    if os.environ.get("SMILECRAFT_TEST_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


def market_data(relative):
    """A path among the real chains, which are other people's material and not part of the project."""
    path = SHARED / "market" / relative
    if not path.exists():
        unavailable(f"real market data is absent: ../shared/market/{relative}")
    return path
