"""A surface of implied vols from one smile for each expiry."""

from collections.abc import Callable, Sequence

import numpy as np

from smilecraft.market.columns import groups
from smilecraft.numerics.arrays import Floats


def vols_between_expiries(
    expiries: Floats, smiles: Sequence[Callable[[Floats], Floats]], years: Floats, log_moneyness: Floats
) -> Floats:
    """Total variance is linear in time at one ln(strike / forward); outside the expiries the vol is held.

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
            share = (times[rows] - start) / (end - start)
            earlier = smiles[after - 1](log_moneyness[rows]) ** 2 * start
            vols[rows] = np.sqrt(((1.0 - share) * earlier + share * vols[rows] ** 2 * end) / times[rows])
    return vols
