"""What passing time does to a vol: a strike keeps its variance per unit of trading time, and an event takes its own."""

from collections.abc import Callable

import numpy as np

from smilecraft.market.clock import Clock
from smilecraft.numerics.arrays import Floats
from smilecraft.processes.smiles import MovingVols

# Events are taken to make at most this share of an expiry's variance.
_MOST_EVENT_SHARE = 0.95


def decay_factors(
    clock: Clock, start: float, now: float, years: Floats, at_the_money: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Each ACT/365F vol at `now` over that at `start`, and the derivative of its logarithm by the time to expiry.

    `at_the_money` gives the vols at `start` for some expiries. Their events are that share of every strike's variance.
    """
    ends = clock.sessions.integral(years)
    whole = ends - clock.sessions.integral(start)
    left, passing = (ends - clock.sessions.integral(now)) / whole, clock.sessions.rate_after(now) / whole
    if clock.event_years.size and (events := clock.event_variance(start, years)).any():
        expiries, rows = np.unique(years, return_inverse=True)
        share = np.minimum(events / (at_the_money(expiries)[rows] ** 2 * (years - start)), _MOST_EVENT_SHARE)
        left = (1.0 - share) * left + share * clock.event_variance(now, years) / events.clip(1e-300)
        passing *= 1.0 - share
    return np.sqrt(left * (years - start) / (years - now)), 0.5 * (passing / left - 1.0 / (years - now))


def in_calendar_time(vols: MovingVols, factors: Floats, growth: Floats) -> MovingVols:
    """`growth` is the derivative of the factors' logarithm by the time to expiry."""
    by_tenor = vols.by_tenor + vols.vol * growth
    return MovingVols(vols.vol * factors, vols.slope * factors, vols.convexity * factors, by_tenor * factors)
