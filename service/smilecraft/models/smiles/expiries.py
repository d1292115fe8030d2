"""A surface of implied vols from one smile for each expiry."""

from collections.abc import Callable, Sequence

import numpy as np

from smilecraft.market.clock import CALENDAR_CLOCK, Clock
from smilecraft.market.columns import groups
from smilecraft.numerics.arrays import Floats


def vols_between_expiries(
    expiries: Floats,
    smiles: Sequence[Callable[[Floats], Floats]],
    years: Floats,
    log_moneyness: Floats,
    clock: Clock = CALENDAR_CLOCK,
) -> Floats:
    """Total variance is linear in trading time at one ln(strike / forward), and outside the expiries in proportion to it.

    `smiles[i]` gives the vols of `expiries[i]` from ln(strike / forward).
    """
    vols = np.empty(years.size)
    times = years.clip(expiries[0], expiries[-1])
    for key, rows in groups(expiries.searchsorted(times).astype(np.float64)):
        after = int(key)
        vols[rows] = smiles[after](log_moneyness[rows])
        rows = rows[times[rows] < expiries[after]]
        if rows.size:
            start, end = expiries[after - 1 : after + 1]
            share = clock.between(start, times[rows]) / clock.between(start, end)
            earlier = smiles[after - 1](log_moneyness[rows]) ** 2 * start
            vols[rows] = np.sqrt(((1.0 - share) * earlier + share * vols[rows] ** 2 * end) / times[rows])
    return np.asarray(vols * np.sqrt(clock.mean_rates(0.0, years) / clock.mean_rates(0.0, times)))
