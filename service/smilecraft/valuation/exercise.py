"""Whether the holder of an American call or put does best to exercise it now."""

from dataclasses import replace
from typing import cast

import numpy as np

from smilecraft.engines.values import PRICE_ONLY
from smilecraft.instruments.resolved import Resolved
from smilecraft.market.columns import Vanillas
from smilecraft.numerics.arrays import Floats
from smilecraft.valuation.value import Pricer

# A price this close to what exercise pays, as a share of it and of the spot, has no time value.
_ROUNDING = 1e-11


def exercise_now(pricer: Pricer, batch: Resolved, prices: Floats) -> list[bool | None]:
    """None but for a live American call or put that has a price.

    The model lets a call wait until the instant before an ex-date. Its holder cannot, once the exchange has shut,
    so on the last day it is compared with what it is worth without the dividend.
    """
    market, answers = pricer.market, list[bool | None]([None] * len(batch))
    if not batch.is_american.any():
        return answers
    for holding in batch.holdings_of(
        batch.is_vanilla & batch.is_american & batch.is_live(market) & np.isfinite(prices)
    ):
        options = cast(Vanillas, holding.parts)
        held, paid = prices[holding.owner], options.intrinsic(market.delivered(market.now, options.years))
        calls = np.flatnonzero(options.is_call & (paid > 0) & (options.years >= market.first_ex_date))
        if calls.size and market.first_ex_date <= (opens := market.open_beside(market.now, 1)):
            kept = market.dividend_years > opens
            without = replace(
                market,
                dividend_years=market.dividend_years[kept],
                dividend_amounts=market.dividend_amounts[kept],
            )
            after = without.moved(float(market.forward(opens) / market.growth(opens)))
            held[calls] = pricer.at(after).parts(options[calls], PRICE_ONLY).price
        now = (paid > 0) & (held <= paid + _ROUNDING * (paid + market.spot))
        for row, answer in zip(holding.owner.tolist(), now.tolist(), strict=True):
            answers[row] = answer
    return answers
