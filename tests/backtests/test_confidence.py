import numpy as np
import pytest

from smilecraft.backtests.historical.confidence import difference_interval, gain_interval


@pytest.mark.parametrize("horizon", [1, 5, 17])
def test_the_interval_covers_the_true_gain_however_much_days_overlap(horizon):
    random, covered = np.random.default_rng(horizon), []
    for _ in range(2000):
        shared, removed = (np.convolve(x, np.ones(horizon), "valid") for x in random.normal(size=(2, 250)))
        low, high = gain_interval(shared**2, (shared + 0.5 * removed) ** 2, horizon)
        covered.append(low < 1 - 1 / 1.25 < high)
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.parametrize("horizon", [1, 5])
def test_the_interval_of_a_difference_covers_it_and_is_narrower_than_either_gain_has(horizon):
    random, covered = np.random.default_rng(horizon), []
    for _ in range(1000):
        shared, removed = (np.convolve(x, np.ones(horizon), "valid") for x in random.normal(size=(2, 250)))
        baseline, worse, better = ((shared + left * removed) ** 2 for left in (1.0, 0.5, 0.4))
        low, high = difference_interval(worse - better, baseline, horizon)
        covered.append(low < (0.5**2 - 0.4**2) / 2 < high)
    assert 0.92 < np.mean(covered) < 0.98
    assert high - low < 0.5 * np.ptp(gain_interval(better, baseline, horizon))


def test_there_is_no_interval_from_under_six_horizons():
    squares = np.random.default_rng(0).random((2, 59))
    assert gain_interval(*squares, 10) is None
    assert gain_interval(*squares, 9) is not None


def test_there_is_no_interval_where_one_day_makes_most_of_the_error():
    squares = np.random.default_rng(0).random((2, 100))
    squares[:, 50] = 300, 500
    assert gain_interval(*squares, 1) is None
