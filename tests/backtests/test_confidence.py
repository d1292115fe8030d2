import numpy as np
import pytest

from smilecraft.backtests.historical.confidence import gain_interval


@pytest.mark.parametrize("horizon", [1, 5, 17])
def test_the_interval_covers_the_true_gain_however_much_days_overlap(horizon):
    random, covered = np.random.default_rng(horizon), []
    for _ in range(2000):
        shared, removed = (np.convolve(x, np.ones(horizon), "valid") for x in random.normal(size=(2, 250)))
        low, high = gain_interval(shared**2, (shared + 0.5 * removed) ** 2, horizon)
        covered.append(low < 1 - 1 / 1.25 < high)
    assert 0.92 < np.mean(covered) < 0.98


def test_there_is_no_interval_from_under_six_horizons():
    squares = np.random.default_rng(0).random((2, 59))
    assert gain_interval(*squares, 10) is None
    assert gain_interval(*squares, 9) is not None


def test_there_is_no_interval_where_one_day_makes_most_of_the_error():
    squares = np.random.default_rng(0).random((2, 100))
    squares[:, 50] = 300, 500
    assert gain_interval(*squares, 1) is None
