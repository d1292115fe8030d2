"""A file that gets one thing wrong gives the right surface, or says what is wrong."""

import pytest

from tests.importers.corruptions import CORRUPTIONS, outcome

# `python -m benchmarks.imports corruptions` tries many more.
SEEDS = range(3)


@pytest.mark.parametrize(("place", "name"), list(enumerate(CORRUPTIONS)), ids=list(CORRUPTIONS))
def test_a_corrupted_chain_is_read_rightly_or_its_cause_is_named(place, name):
    assert {outcome(name, 1000 * place + seed) for seed in SEEDS} <= {"right", "refused", "warned"}


def test_a_clean_chain_is_read_rightly_and_raises_no_doubt():
    assert {outcome(None, seed) for seed in range(8)} == {"right"}
