"""The contracts that can be valued."""

from typing import Literal

from smilecraft.market.instants import InstantText, resolve_expiry, years_between
from smilecraft.market.market import Market
from smilecraft.schema import Exercise, Level, Name, Right, Schema


class Expiring(Schema):
    expiry: InstantText
    """An instant, or a date: its close, or its open if `root` is SPX, NDX, RUT or VIX."""
    root: Name | None = None

    def years(self, market: Market) -> float:
        """The expiry on the market's clock."""
        return years_between(market.as_of, resolve_expiry(self.expiry, self.root, market.timezone))


class Vanilla(Expiring):
    """A call or a put."""

    kind: Literal["vanilla"]
    right: Right
    strike: Level
    exercise: Exercise = "european"


Instrument = Vanilla
