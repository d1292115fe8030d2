"""Instruments' prices at many spots and vols at one time."""

import numpy as np

from smilecraft.engines.table import price_cells
from smilecraft.engines.values import Moves
from smilecraft.instruments.claims import Claims
from smilecraft.instruments.resolved import Resolved
from smilecraft.numerics.arrays import Floats
from smilecraft.valuation.value import Pricer


def live_cells(pricer: Pricer, batch: Resolved, moves: Moves, visited: Floats | None = None) -> Floats:
    """Prices as `(shifts, spots, instruments)`, with zero for those not live. Each spot has also been at `visited`."""
    market, live = pricer.market, batch.is_live(pricer.market)
    cells = np.zeros((moves.shifts.size, moves.spots.size, len(batch)))
    for holding in pricer.holdings_for_moves(batch, live):
        by_part = price_cells(pricer.process, market, holding.parts, moves, pricer.accuracy)
        if visited is not None and isinstance(claims := holding.parts, Claims):
            by_part = np.where(claims.in_spot_units(market).knocked_out(visited), claims.rebate, by_part)
        cells += holding.total(by_part, len(batch))
    rows = np.flatnonzero(live & ~batch.is_vanilla)
    cells[..., rows] = cells[..., rows].clip(*batch.price_bounds(market, rows))
    return cells
