"""What an expiry borrows from the others where it has no quotes of its own.

Variance only ever accumulates, so whatever one slice puts where it has no quotes, no later slice can take
back. Two things prevent that: later asks bound its wings, and an expiry with nothing near the money follows
its neighbours there.
"""

import math

import numpy as np

from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.maths.black import black
from smilecraft.numerics.maths.implied_vols import implied_total_vols
from smilecraft.numerics.pde.slice_fit import (
    ASK_PENALTY,
    MONEYNESS,
    PENALTY_FROM,
    PULL,
    QUOTE_ROWS,
    SLACK,
    TARGET,
)

# Distances from the money are in standard deviations.
_NEAR_THE_MONEY = 0.8
_GUIDES = np.array([-1.0, 0.0, 1.0])
# A guide counts as a quote whose half-spread is this share of its vol.
_GUIDE_SLACK = 0.03
_MOST_CEILINGS = 12


def fill_gaps(expiries: dict[float, Floats], penalty: float) -> dict[float, Floats]:
    """Each expiry's quotes (by years, rising; sorted by strike), followed by guides and ceilings."""
    thin = [years for years, quotes in expiries.items() if not _has_quote_near_the_money(quotes)]
    smiles = {years: _smile(quotes) for years, quotes in expiries.items() if thin and years not in thin}
    filled: dict[float, Floats] = {}
    # Rows: the moneyness of later quotes, and their asks.
    later = np.empty((2, 0))
    for years in reversed(expiries):
        quotes = expiries[years]
        own = quotes.compress(quotes[PULL] > 0, axis=1)
        beyond = later.compress((later[0] < own[MONEYNESS, 0]) | (later[0] > own[MONEYNESS, -1]), axis=1)
        beyond = beyond[:, :: beyond.shape[1] // _MOST_CEILINGS + 1]
        guides = [_guides(years, smiles)] if smiles and years not in smiles else []
        filled[years] = np.concatenate([quotes, *guides, _ceilings(beyond[0], beyond[1], penalty)], axis=1)
        later = np.concatenate([[own[MONEYNESS], own[TARGET] + own[SLACK]], beyond], axis=1)
    return filled


def _ceilings(moneyness: Floats, asks: Floats, penalty: float) -> Floats:
    ceilings = np.zeros((QUOTE_ROWS, asks.size))
    ceilings[MONEYNESS], ceilings[ASK_PENALTY], ceilings[PENALTY_FROM] = moneyness, penalty, 1.0
    ceilings[TARGET] = ceilings[SLACK] = 0.5 * asks
    return ceilings


def _has_quote_near_the_money(quotes: Floats) -> bool:
    # The dearest time value is the nearest to the money.
    best = (quotes[TARGET] * quotes[PULL]).argmax()
    moneyness, time_value = quotes[MONEYNESS, best : best + 1], quotes[TARGET, best : best + 1]
    return bool(
        abs(math.log(moneyness[0]))
        < _NEAR_THE_MONEY * implied_total_vols(np.ones(1), moneyness, time_value)[0]
    )


def _smile(quotes: Floats) -> Floats:
    """σ√T at the `_GUIDES`."""
    moneyness, time_values = quotes[:, quotes[PULL] > 0][[MONEYNESS, TARGET]]
    total_vols = implied_total_vols(np.ones(moneyness.size), moneyness, time_values)
    width = np.interp(1.0, moneyness, total_vols)
    return np.asarray(np.interp(np.exp(_GUIDES * width), moneyness, total_vols))


def _guides(years: float, smiles: dict[float, Floats]) -> Floats:
    """Loose quotes from the neighbours' variance, linear in time between them and at a flat vol outside."""
    known, variances = np.array(list(smiles)), np.square(list(smiles.values()))
    inside = float(np.clip(years, known[0], known[-1]))
    total_vols = np.sqrt([np.interp(inside, known, column) * years / inside for column in variances.T])
    guides = np.zeros((QUOTE_ROWS, _GUIDES.size))
    guides[MONEYNESS] = moneyness = np.exp(_GUIDES * total_vols[1])
    guides[TARGET], _, _, vegas = black(np.ones(_GUIDES.size), moneyness, total_vols, moneyness >= 1.0)
    guides[SLACK], guides[PULL] = _GUIDE_SLACK * total_vols * vegas, 1.0
    return guides
