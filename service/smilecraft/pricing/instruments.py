"""The contracts that can be valued."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field, field_validator

from smilecraft.market.instants import InstantText, resolve_expiry, years_between
from smilecraft.market.market import Market
from smilecraft.schema import Amount, Exercise, Level, Name, Number, Right, Schema, Switch

MOST_POINTS = 200


class Expiring(Schema):
    expiry: InstantText
    """An instant, or a date: its close, or its open if `root` is SPX, NDX, RUT or VIX."""
    root: Name | None = None
    """The contract's root symbol, which tells whether it settles in the morning."""

    def years(self, market: Market) -> float:
        """The expiry on the market's clock."""
        return years_between(market.as_of, resolve_expiry(self.expiry, self.root, market.timezone))


class Vanilla(Expiring):
    """A call or a put."""

    kind: Literal["vanilla"]
    right: Right
    strike: Level
    exercise: Exercise = "european"


class Digital(Expiring):
    """Cash or nothing: pays at expiry if the spot is above (call) or below (put) the strike, and half on it."""

    kind: Literal["digital"]
    right: Right
    strike: Level
    payout: Amount = 1.0
    """The cash that it pays."""


class Barrier(Expiring):
    """A European call or put that ends (out) or starts (in) when the spot, watched all the time, touches a level."""

    kind: Literal["barrier"]
    right: Right
    strike: Level
    barrier: Level
    """A spot at or past this level has touched it."""
    direction: Literal["up", "down"]
    """Whether the spot must rise or fall to the barrier."""
    knock: Literal["in", "out"]
    """Whether a touch starts the option or ends it."""
    rebate: Amount = 0.0
    """A knock-out pays this at the touch. A knock-in pays it at expiry if there was no touch."""
    breached: Switch = False
    """Whether the spot touched the barrier earlier. A knock-out has then paid its rebate and is worth nothing."""

    def is_touched(self, spot: float) -> bool:
        return self.breached or (spot >= self.barrier if self.direction == "up" else spot <= self.barrier)


class Point(Schema):
    spot: Amount
    """A price of the underlying."""
    value: Number
    """What is paid there."""


class Payoff(Expiring):
    """Any payoff of straight lines: between `points`, and at the two slopes outside them."""

    kind: Literal["payoff"]
    points: Annotated[list[Point], Field(min_length=1, max_length=MOST_POINTS)]
    """In order of rising spot."""
    left_slope: Number = 0.0
    """Change in the payoff per unit of spot, below the first point."""
    right_slope: Number = 0.0
    """Change in the payoff per unit of spot, above the last point."""
    exercise: Exercise = "european"
    """An American payoff is exercised whole, and at expiry it is paid even where it is negative."""

    @field_validator("points")
    @classmethod
    def _rising(cls, points: list[Point]) -> list[Point]:
        for index, (before, point) in enumerate(pairwise(points), start=1):
            # Any closer, and the slope between the two would be lost to rounding.
            if point.spot <= before.spot * (1.0 + 1e-9) + 1e-12:
                raise ValueError(
                    f"the spots must rise, but point {index} is at {point.spot:.10g}, after {before.spot:.10g}. "
                    "Sort the points, and use a digital for a jump"
                )
        return points


class Underlying(Schema):
    """One unit of the underlying: its price is the spot and its delta is 1."""

    kind: Literal["underlying"]


Instrument = Annotated[Vanilla | Digital | Barrier | Payoff | Underlying, Field(discriminator="kind")]
