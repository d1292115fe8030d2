"""The market's forwards."""

import numpy as np
import pytest

from smilecraft.market.curves import Curve
from smilecraft.market.market import Market
from tests.support.api import AS_OF

RATES = Curve.of_zero_rates(np.array([0.5, 2.0]), np.array([0.03, 0.05]))
MARKETS = {
    "dividends": Market(
        AS_OF, 100.0, RATES, Curve.flat(0.01), np.array([0.1, 0.6, 1.1]), np.array([1.0, 2.0, 3.0])
    ),
    "yield": Market(AS_OF, 100.0, RATES, Curve.flat(0.01)),
    "future": Market(AS_OF, 100.0, RATES, RATES, kind="future"),
}


@pytest.mark.parametrize("now", [0.0, 0.2])
@pytest.mark.parametrize("name", MARKETS)
def test_the_forward_moves_with_the_rate_as_a_bump_says(name, now):
    market, years = MARKETS[name].moved(103.0, now), np.array([0.3, 0.6, 1.0, 5.0])
    higher, lower = (market.with_rate_shift(shift).forward(years) for shift in (1e-5, -1e-5))
    assert market.forward_by_rate(years) == pytest.approx((higher - lower) / 2e-5, rel=1e-8, abs=1e-8)
