"""Instruments and books for tests and benchmarks, and the requests that take them."""

import numpy as np

from tests.support.api import after, succeeded

# Shares of a mixed book.
MIX = {
    "european": 0.4,
    "american": 0.25,
    "digital": 0.1,
    "barrier": 0.15,
    "payoff": 0.05,
    "american_payoff": 0.05,
}
GREEKS_ONLY = {"second_order": False, "vega_buckets": None, "local_vol_sensitivity": None, "scenarios": None}
UNDERLYING = {"kind": "underlying"}


def option(kind, right, strike, expiry, **terms):
    """`expiry` is an instant, or years after the tests' `AS_OF`."""
    return {"kind": kind, "right": right, "strike": strike, "expiry": _instant(expiry), **terms}


def barrier(right, strike, level, direction, knock, expiry=1.0, **terms):
    return option("barrier", right, strike, expiry, barrier=level, direction=direction, knock=knock, **terms)


def payoff(points, expiry=1.0, **terms):
    corners = [{"spot": spot, "value": value} for spot, value in points]
    return {"kind": "payoff", "expiry": _instant(expiry), "points": corners, **terms}


def straddle(strike, expiry=1.0, **terms):
    return payoff([(strike, 0)], expiry, left_slope=-1, right_slope=1, **terms)


def held(*instruments, quantity=1.0):
    return [{"instrument": instrument, "quantity": quantity} for instrument in instruments]


def post(api, surface, route, **body):
    return api.post(f"/v1/surfaces/{surface['id']}/{route}", json=body)


def risk(api, surface, positions, **fields):
    """Only the Greeks, and the parts that `fields` ask for."""
    return succeeded(post(api, surface, "risk", positions=positions, **(GREEKS_ONLY | fields)))


def column(results, name="price"):
    return np.array([result[name] for result in results], dtype=float)


def mixed_book(count, spot, expiries, seed=1):
    """Long and short positions of every kind. `expiries` maps each instant to its years."""
    random, instants, positions = np.random.default_rng(seed), list(expiries), []
    for kind in random.choice(list(MIX), count, p=list(MIX.values())):
        expiry, right = instants[random.integers(len(instants))], str(random.choice(["call", "put"]))
        scale = 0.15 * np.sqrt(expiries[expiry])
        strike, gap = spot * np.exp(scale * random.normal()), np.exp(scale * random.uniform(0.2, 2.0))
        exercise = "american" if kind.startswith("american") else "european"
        if kind == "digital":
            instrument = option("digital", right, strike, expiry, payout=0.01 * spot)
        elif kind == "barrier":
            direction, level = ("up", spot * gap) if random.random() < 0.5 else ("down", spot / gap)
            instrument = barrier(right, strike, level, direction, str(random.choice(["in", "out"])), expiry)
        elif kind.endswith("payoff") and right == "call":
            instrument = payoff([(strike, 0), (strike * gap, strike * (gap - 1))], expiry, exercise=exercise)
        elif kind.endswith("payoff"):
            instrument = straddle(strike, expiry, exercise=exercise)
        else:
            instrument = option("vanilla", right, strike, expiry, exercise=exercise)
        positions += held(instrument, quantity=float(random.choice([-10, -3, -1, 1, 5, 10])))
    return positions


def _instant(expiry):
    return expiry if isinstance(expiry, str) else after(expiry)
