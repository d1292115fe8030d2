"""Options whose strike is set later."""

from datetime import datetime, timedelta
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from smilecraft.errors import InvalidInput
from smilecraft.instruments.observed import Observed, on_clock, valuation_instant
from smilecraft.instruments.parts import Average, Option, Part
from smilecraft.instruments.vanilla import exercised
from smilecraft.market.instants import InstantText, to_text
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Level, Right


class ForwardStart(Observed):
    """A European call or put whose strike is `moneyness` × the spot at `start`."""

    kind: Literal["forward_start"]
    right: Right
    start: InstantText
    """When the strike is set. A date means its close."""
    moneyness: Annotated[float, Field(strict=True, ge=1e-6, le=1e6)] = 1.0
    start_spot: Level | None = None
    """The spot at `start`, once that has passed."""

    examples = [{"right": "call", "start": timedelta(days=21), "moneyness": 0.99}]

    def coming(self, market: Market, now: datetime) -> tuple[datetime, ...]:
        start = market.hours.close(self.start)
        if start >= market.hours.expiry(self.expiry, self.root):
            raise InvalidInput(
                "start_after_expiry", f"The start, {self.start}, must be before the expiry, {self.expiry}."
            )
        if start < now and self.start_spot is None:
            detail = f"The start, {self.start}, is past, so its fixing is missing. Give the spot then as start_spot."
            raise InvalidInput("fixings_missing", detail)
        if start > now and self.start_spot is not None:
            detail = f"The start, {self.start}, has not come by {to_text(now)}. Leave start_spot out."
            raise InvalidInput("too_many_fixings", detail)
        return () if self.start_spot else (start,)

    def parts(self, market: Market, years: float) -> list[Part]:
        at, level, coming = self.sighting(market)
        is_call = self.right == "call"
        if not coming or coming[0] == at < valuation_instant(market):
            return [Option(years, self.moneyness * (self.start_spot or level), is_call)]
        return [Average(years, (*on_clock(market, coming), years), (-self.moneyness, 1.0), 0.0, is_call)]

    def settlement(self, levels: Floats) -> tuple[Floats, Floats]:
        if self.start_spot:
            return exercised(self.right, self.moneyness * self.start_spot, levels)
        slope = exercised(self.right, self.moneyness, np.ones(levels.shape))[0]
        return slope * levels, slope
