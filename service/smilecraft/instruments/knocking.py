"""Contracts that end or start when the level touches a barrier."""

import math
from abc import abstractmethod
from datetime import datetime
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from smilecraft.errors import InvalidInput
from smilecraft.instruments.observed import Observations, Observed, on_clock, valuation_instant
from smilecraft.instruments.parts import Claim, Knock, Option, Part
from smilecraft.instruments.vanilla import exercised
from smilecraft.market.instants import to_text
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Amount, Exercise, Level, Right, Switch


class Corridor(NamedTuple):
    """A level at or beyond either end has touched it."""

    low: float = -math.inf
    high: float = math.inf


class Knocking(Observed):
    observations: Observations | None = None
    """The rising times at which the barrier is watched, or `daily` for each close. Left out, it is watched all the time."""
    breached: Switch = False
    """Whether the barrier was touched earlier. Anything that was due at the touch has then been paid."""

    @property
    @abstractmethod
    def corridor(self) -> Corridor: ...

    @property
    @abstractmethod
    def knocks_in(self) -> bool: ...

    @model_validator(mode="after")
    def _not_crossed(self) -> Self:
        low, high = self.corridor
        if low >= high:
            raise ValueError(f"the barriers are crossed: lower, {low:.10g}, must be below upper, {high:.10g}")
        return self

    def coming(self, market: Market, now: datetime) -> tuple[datetime, ...]:
        if self.observations is None:
            return ()
        times = self.schedule(market, self.observations, now)
        if times and times[0] < market.as_of and "breached" not in self.model_fields_set:
            raise InvalidInput(
                "observations_past",
                f"{sum(time < market.as_of for time in times)} of the observations are past, from {to_text(times[0])} on. "
                "Say in breached whether any of them touched the barrier.",
            )
        return tuple(time for time in times if time >= now)

    def is_beyond(self, level: Any) -> Any:
        return (level <= self.corridor.low) | (level >= self.corridor.high)

    def is_touched(self, spot: Any, until: datetime | None = None) -> Any:
        """If the level moves to `spot` and stays there `until` then, or to the end. For one level or an array."""
        if self.observations is None or self._sighting is None:
            return self.breached | self.is_beyond(spot)
        at, level, coming = self._sighting
        if coming[:1] == (at,) and (until != at if until else len(coming) > 1):
            # That observation saw the level of its own time.
            return self.breached | self.is_beyond(level) | (self.is_beyond(spot) & _any_by(coming[1:], until))
        return self.breached | (self.is_beyond(spot) & _any_by(coming, until))

    def has_touched(self, market: Market, years: float) -> bool:
        return bool(self.seen_in(market).is_touched(float(market.level(years)), valuation_instant(market)))

    def watching(self, market: Market, claim: Claim, knocks_in: bool = False) -> Part:
        """That claim within this contract's barriers."""
        claim = claim._replace(low=self.corridor.low, high=self.corridor.high)
        if self.observations is None and not claim.is_american:
            return claim
        now = valuation_instant(market)
        coming = on_clock(market, tuple(time for time in self.sighting(market).coming if time >= now))
        return Knock(claim, self.observations and coming, knocks_in, claim.weight)  # type: ignore[arg-type]

    def after_visiting(self, level: float) -> Self:
        touched = self.is_touched(level, self._sighting and self._sighting.at)
        return self.model_copy(update={"breached": True}) if touched else self

    def event(self, before: float, after: float, until: datetime | None = None) -> str | None:
        if self.is_touched(after, until) and not self.after_visiting(before).breached:
            return "knocked_in" if self.knocks_in else "knocked_out"
        return None


def _any_by(times: tuple[datetime, ...], until: datetime | None) -> bool:
    return bool(times) and (until is None or times[0] <= until)


class KnockingOption(Knocking):
    right: Right
    strike: Level
    knock: Literal["in", "out"]
    """Whether a touch starts the option or ends it."""
    rebate: Amount = 0.0
    """A knock-out pays this at the touch. A knock-in pays it at expiry if there was no touch."""
    exercise: Exercise = "european"
    """An American knock-in can be exercised only once it has started."""

    @property
    def knocks_in(self) -> bool:
        return self.knock == "in"

    def parts(self, market: Market, years: float) -> list[Part]:
        """A European knock-in is its vanilla less the knock-out, and its rebate is a claim of its own."""
        is_put, is_american = self.right == "put", self.exercise == "american"
        vanilla = Option(years, self.strike, not is_put, is_american)
        if self.has_touched(market, years):
            return [vanilla] if self.knocks_in else []
        option = Claim(years, is_put * self.strike, -is_put, [(self.strike, 1.0)], is_american)
        if is_american:
            return [self.watching(market, option._replace(rebate=self.rebate), self.knocks_in)]
        parts = [self.watching(market, option._replace(weight=-1.0 if self.knocks_in else 1.0))]
        if self.rebate:
            cash = Claim(years, self.rebate) if self.knocks_in else Claim(years, rebate=self.rebate)
            parts.append(self.watching(market, cash))
        return [vanilla, *parts] if self.knocks_in else parts

    def settlement(self, levels: Floats) -> tuple[Floats, Floats]:
        paid, slope = exercised(self.right, self.strike, levels)
        is_option = self.is_touched(levels) == self.knocks_in
        return np.where(is_option, paid, 0.0 if self.breached else self.rebate), slope * is_option
