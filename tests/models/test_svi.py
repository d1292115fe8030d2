import numpy as np
import pytest

from tests.models.chains import refusal
from tests.support.api import after, codes

FLAT = {"spot": 1.0, "rate": 0.0}
USUAL = {"a": 0.02, "b": 0.12, "rho": -0.6, "m": 0.05, "sigma": 0.2}
# Axel Vogt's slice, the standard example of one whose density is negative.
VOGT = {"a": -0.041, "b": 0.1331, "rho": 0.306, "m": 0.3586, "sigma": 0.4153}


def quotes(years, a, b, rho, m, sigma, count=25):
    k = np.linspace(-0.6, 0.9, count)
    vols = np.sqrt((a + b * (rho * (k - m) + np.hypot(k - m, sigma))) / years)
    return [
        {
            "expiry": after(years),
            "strike": strike,
            "right": "call" if strike >= 1 else "put",
            "implied_vol": vol,
        }
        for strike, vol in zip(np.exp(k), vols, strict=True)
    ]


def fit(api, rows):
    return api.fit(api.snapshot(rows, market=FLAT), {"kind": "svi"})


def test_it_recovers_a_slice(api):
    surface = fit(api, quotes(1, **USUAL))
    assert surface["parameters"]["slices"] == [pytest.approx({"years": 1, **USUAL}, rel=1e-4)]
    assert not codes(surface)


def test_a_negative_density_is_reported(api):
    assert codes(fit(api, quotes(1, **VOGT))) == ["butterfly_arbitrage"]


def test_slices_that_cross_are_reported(api):
    assert codes(fit(api, quotes(0.5, **USUAL) + quotes(1, **USUAL | {"a": 0.01}))) == ["calendar_arbitrage"]


def test_an_expiry_of_few_strikes_is_skipped_or_refused(api):
    assert "expiries_skipped" in codes(fit(api, quotes(1, **USUAL) + quotes(2, **USUAL, count=4)))
    assert "each expiry alone" in refusal(
        api, {"kind": "svi"}, api.snapshot(quotes(1, **USUAL, count=4), market=FLAT)
    )
