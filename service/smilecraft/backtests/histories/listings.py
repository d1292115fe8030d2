"""Which options a simulated market lists, and how it quotes them."""

import math
from datetime import date, timedelta
from itertools import count, islice
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from smilecraft.backtests.contracts import Contracts
from smilecraft.market.calendar import monthly_expiry, previous_trading_day
from smilecraft.market.columns import Quotes
from smilecraft.market.instants import DAYS_PER_YEAR
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Exercise, Right, Schema

# An expiry date and its strikes.
Series = tuple[date, Floats]

_MOST_STRIKES = 250
# Strikes reach this many standard deviations below and above the spot.
_REACH = np.array([-3.5, 2.5])
_LEAST_VOL = 0.1
# Garcia, Luger and Renault's shares of each class of days to expiry and of |ln(forward / strike)|. The paper
# leaves the outer ends open.
_DAYS, _DAYS_SHARES = (14, 61, 181, 366), (0.55, 0.35, 0.1)
_MONEYNESS, _MONEYNESS_SHARES = (0.0, 0.03, 0.06, 0.1), (0.5, 0.3, 0.2)
_LAST_WEEK = timedelta(days=7)


class _Chain(Schema):
    exercise: Exercise = "european"
    half_spread: Annotated[float, Field(strict=True, ge=0, le=0.5)] = 0.0
    """Share of the price on either side of it. With this and `tick` at 0, a quote is the exact price."""
    tick: Annotated[float, Field(strict=True, ge=0, le=1e6)] = 0.0
    """Bids are rounded down to a multiple of this, and asks up."""

    def quotes(self, contracts: Contracts, prices: Floats) -> Quotes:
        if not (self.half_spread or self.tick):
            return contracts.quoted(price=prices)
        bids, asks = prices * (1.0 - self.half_spread), prices * (1.0 + self.half_spread)
        if self.tick:
            bids = (np.floor(bids / self.tick) * self.tick).round(12)
            asks = ((np.floor(asks / self.tick) + 1.0) * self.tick).round(12)
        return contracts.quoted(bid=bids, ask=asks)


class ExchangeChain(_Chain):
    """Third-Friday expiries with round strikes, which are added as the spot moves and stay until they expire."""

    kind: Literal["exchange"]
    rights: Annotated[list[Right], Field(min_length=1, max_length=2)] = Field(default=["call", "put"])
    monthlies: Annotated[int, Field(strict=True, ge=1, le=12)] = 3
    """How many of the nearest months are listed."""
    quarterlies: Annotated[int, Field(strict=True, ge=0, le=12)] = 3
    """How many quarter-ends after those."""
    strike_step: Annotated[float, Field(strict=True, ge=0.002, le=0.2)] = 0.02
    """The distance between strikes, as a share of the spot when an expiry is first listed. It is rounded."""

    def relist(
        self,
        listed: list[Series],
        day: date,
        spot: float,
        vol: float,
        carry: float,
        random: np.random.Generator,
    ) -> list[Series]:
        before, series = dict(listed), []
        for expiry in self._expiries(day):
            years, old = (expiry - day).days / DAYS_PER_YEAR, before.get(expiry)
            ends = spot * np.exp(
                carry * years + np.clip(_REACH * max(vol, _LEAST_VOL) * years**0.5, -3.0, 3.0)
            )
            step = _round_step(self.strike_step * spot) if old is None else _round_step(old[1] - old[0])
            low, high = math.floor(ends[0] / step), math.ceil(ends[1] / step)
            if old is not None:
                low, high = min(low, round(old[0] / step)), max(high, round(old[-1] / step))
            low = max(low, 1, min(round(spot / step) - _MOST_STRIKES // 2, high - _MOST_STRIKES + 1))
            high = max(min(high, low + _MOST_STRIKES - 1), low + 1)
            series.append((expiry, (step * np.arange(low, high + 1)).round(12)))
        return series

    def _expiries(self, day: date) -> list[date]:
        months = (divmod(month, 12) for month in count(12 * day.year + day.month - 1))
        coming = (
            expiry for year, month in months if (expiry := monthly_expiry(date(year, month + 1, 1))) > day
        )
        nearest = list(islice(coming, self.monthlies))
        return [*nearest, *islice((expiry for expiry in coming if expiry.month % 3 == 0), self.quarterlies)]


class RollingChain(_Chain):
    """Garcia, Luger and Renault's panel: five random strikes at each of five random expiries.

    An expiry's options are replaced when they come within a week of it.
    """

    kind: Literal["rolling"]
    rights: Annotated[list[Right], Field(min_length=1, max_length=2)] = Field(default=["call"])

    def relist(
        self,
        listed: list[Series],
        day: date,
        spot: float,
        vol: float,
        carry: float,
        random: np.random.Generator,
    ) -> list[Series]:
        series = [(expiry, strikes) for expiry, strikes in listed if expiry - day > _LAST_WEEK]
        while len(series) < 5:
            days = int(_draw(random, _DAYS, _DAYS_SHARES, 1)[0])
            expiry = previous_trading_day(day + timedelta(days=days + 1))
            moneyness = _draw(random, _MONEYNESS, _MONEYNESS_SHARES, 5) * random.choice([-1.0, 1.0], 5)
            forward = spot * math.exp(carry * (expiry - day).days / DAYS_PER_YEAR)
            series.append((expiry, np.sort(forward * np.exp(-moneyness))))
        return series


Chain = Annotated[ExchangeChain | RollingChain, Field(discriminator="kind")]


def _round_step(step: float) -> float:
    """The nearest of 1, 2, 2.5 and 5 times a power of ten."""
    steps = 10.0 ** math.floor(math.log10(step)) * np.array([1.0, 2.0, 2.5, 5.0, 10.0])
    return float(steps[np.abs(np.log(steps / step)).argmin()])


def _draw(
    random: np.random.Generator, edges: tuple[float, ...], shares: tuple[float, ...], size: int
) -> Floats:
    """Uniform within classes that have those edges and shares."""
    return np.asarray(np.interp(random.random(size), np.cumsum([0.0, *shares]), edges))
