"""Contracts that look at the level before their expiry."""

import functools
from abc import abstractmethod
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, PrivateAttr

from smilecraft.errors import InvalidInput
from smilecraft.instruments.base import Contract, Expiring
from smilecraft.market.exchanges import Hours
from smilecraft.market.instants import InstantText, instant_after, to_text, years_between
from smilecraft.market.market import Market

# Ten years of closes. Each observation is a step of a grid or of a path.
MOST_OBSERVATIONS = 2_600

Observations = (
    Annotated[list[InstantText], Field(min_length=1, max_length=MOST_OBSERVATIONS)] | Literal["daily"]
)


class Sighting(NamedTuple):
    """When a contract was first valued, its level then, and the observations that it still had to make."""

    at: datetime
    level: float
    coming: tuple[datetime, ...]


class Observed(Expiring, Contract):
    """Its terms must cover what has passed when it is first valued.

    It may then be carried to a later time, as decay and P&L do. What it observes on the way is the later level.
    """

    _sighting: Sighting | None = PrivateAttr(None)

    @abstractmethod
    def coming(self, market: Market, now: datetime) -> tuple[datetime, ...]:
        """The observations from `now` on that its terms have not settled."""

    def seen_in(self, market: Market) -> Self:
        if self._sighting is not None:
            return self
        now, seen = valuation_instant(market), self.model_copy()
        seen._sighting = Sighting(now, float(market.level(self.years(market))), self.coming(market, now))
        return seen

    def sighting(self, market: Market) -> Sighting:
        sighting = self.seen_in(market)._sighting
        assert sighting is not None
        return sighting

    def schedule(self, market: Market, observations: Observations, now: datetime) -> tuple[datetime, ...]:
        """All of a list, or else each close from `now` to the expiry."""
        expiry = market.hours.expiry(self.expiry, self.root)
        if isinstance(observations, str):
            return closes(market.hours, now, expiry)
        # The expiry's own date means the expiry, also for a root that settles in the morning.
        times = tuple(expiry if text == self.expiry else market.hours.close(text) for text in observations)
        for index, (before, time) in enumerate(pairwise(times), start=1):
            if time <= before:
                raise InvalidInput(
                    "observations_unsorted",
                    f"observations[{index}], {observations[index]}, is not after {observations[index - 1]}. "
                    "Sort the observations, and drop repeats.",
                )
        if late := [index for index, time in enumerate(times) if time > expiry]:
            raise InvalidInput(
                "observation_after_expiry",
                f"observations[{late[0]}], {observations[late[0]]}, is past the expiry, {to_text(expiry)}. "
                "Drop it, or give a later expiry.",
            )
        return times


def valuation_instant(market: Market) -> datetime:
    return instant_after(market.as_of, market.now) if market.now else market.as_of


def on_clock(market: Market, times: tuple[datetime, ...]) -> tuple[float, ...]:
    return tuple(years_between(market.as_of, time) for time in times)


@functools.lru_cache(maxsize=64)
def closes(hours: Hours, first: datetime, last: datetime) -> tuple[datetime, ...]:
    """The market's closes from one instant to another, both included."""
    found: list[datetime] = []
    for offset in range(-1, (last - first).days + 3):
        day = first.date() + timedelta(days=offset)
        if hours.is_open_on(day) and first <= (close := hours.close(day.isoformat())) <= last:
            found.append(close)
        if len(found) > MOST_OBSERVATIONS:
            raise InvalidInput(
                "too_many_observations",
                f"There are over {MOST_OBSERVATIONS:,} closes until {to_text(last)}, which is the limit. "
                "List fewer observations.",
            )
    return tuple(found)
