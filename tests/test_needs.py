"""When missing market data is excused."""

import pytest

from tests.support import needs

SKIPS, FAILS = pytest.skip.Exception, pytest.fail.Exception


@pytest.mark.parametrize(
    ("is_ci", "exists", "is_set", "outcome"),
    [
        (True, False, False, SKIPS),
        (True, True, False, FAILS),
        (True, False, True, FAILS),
        (False, True, True, SKIPS),
    ],
)
def test_ci_needs_market_data_only_of_those_who_have_it(
    tmp_path, monkeypatch, is_ci, exists, is_set, outcome
):
    folder = tmp_path if exists else tmp_path / "absent"
    monkeypatch.setattr(needs, "MARKET_DATA", folder)
    monkeypatch.setenv("SMILECRAFT_MARKET_DATA", str(folder) if is_set else "")
    monkeypatch.setenv("SMILECRAFT_TEST_REQUIRE_ALL", "1" if is_ci else "")
    with pytest.raises((SKIPS, FAILS), match="real market data") as raised:
        needs.market_data("chains")
    assert raised.type is outcome
