"""A book's exposure to volatility beyond its vega: vanna, volga, buckets and the map of local volatility."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import Annotated

import numpy as np
from pydantic import Field

from smilecraft.engines.claims import Claims, Payoffs
from smilecraft.engines.diffusion import Diffusion
from smilecraft.engines.flat import flat_values
from smilecraft.engines.values import VEGA_ONLY, Accuracy, Values
from smilecraft.engines.vol_risk import VarianceExposure, hats, vanna_and_volga
from smilecraft.market.columns import Vanillas, groups
from smilecraft.market.instants import DAYS_PER_YEAR
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel
from smilecraft.numerics.arrays import Floats
from smilecraft.pricing.book import Book
from smilecraft.pricing.valuation import MOST_YEARS
from smilecraft.schema import RISING, Level, Schema

_MOST_PILLARS = 200
_USUAL_DAYS = [7.0, 30.0, 91.0, 182.0, 365.0, 730.0, 1825.0]
_USUAL_MONEYNESS = np.array([50, 70, 80, 90, 95, 100, 105, 110, 120, 130, 150]) / 100
_LEG_MEASURES = frozenset({"delta", "vega", "implied"})


Days = Annotated[float, Field(strict=True, ge=0, le=MOST_YEARS * DAYS_PER_YEAR)]
DayPillars = Annotated[list[Days], Field(min_length=1, max_length=_MOST_PILLARS), RISING]
LevelPillars = Annotated[list[Level], Field(min_length=1, max_length=_MOST_PILLARS), RISING]


class BucketPillars(Schema):
    """A bucket's move is whole at its own expiry and strike, and falls in a straight line to the next ones."""

    days: DayPillars = Field(default=_USUAL_DAYS)
    """Rising times to expiry, in days from the valuation time."""
    strikes: LevelPillars | None = None
    """Rising. Defaults to eleven, from 50% to 150% of the spot."""


class VegaBuckets(Schema):
    days: list[float]
    """Times to expiry, in days from the valuation time."""
    strikes: list[float]
    vegas: list[list[float]]
    """Derivative of the book's value per 1.00 move of each bucket's implied vols: a row for each of `days`."""
    by_expiry: list[float]
    """The sum of each row."""
    by_strike: list[float]
    """The sum of each column."""
    total: float
    """The sum of all buckets. It is worked out apart from the book's vega, which it meets to grid error."""


class MapPillars(Schema):
    """Where to measure the sensitivity to local volatility. Each point's move falls in a straight line to the next."""

    days: DayPillars | None = None
    """Rising, from the valuation time. Defaults to 21, evenly up to the last expiry."""
    spots: LevelPillars | None = None
    """Rising. Defaults to 41, evenly from 50% to 150% of the spot."""


class LocalVolSensitivity(Schema):
    days: list[float]
    """From the valuation time."""
    spots: list[float]
    sensitivities: list[list[float]]
    """Derivative of the book's value per 1.00 rise of local volatility around each point: a row for each of `days`."""
    total: float
    """Their sum: the derivative per 1.00 parallel rise of local volatility."""


class VolExposure:
    """The live part of a book, split into legs and claims, with the work that several measures share."""

    def __init__(self, model: AnyModel, market: Market, book: Book, accuracy: Accuracy) -> None:
        self._model, self._market, self._accuracy = model, market, accuracy
        self._diffusion = model.diffusion
        self._count, self._rows = book.sizes.size, np.flatnonzero(book.contracts.is_live(market))
        contracts, self._sizes = book.contracts[self._rows], book.sizes[self._rows]
        self._contracts = contracts if model.diffusion is None else contracts.with_americans_as_payoffs()
        self._legs = self._contracts.legs
        payoffs = self._contracts.payoffs
        self._leg_sizes = (self._sizes * self._contracts.leg_shares)[payoffs.owner] * payoffs.weight
        self._on_grid = np.flatnonzero(self._contracts.needs_grid)
        self._claims = self._contracts[self._on_grid].claims

    def second_order(self) -> Floats:
        """Rows: the vanna and the volga of one unit of each position."""
        contracts, result = self._contracts, np.zeros((2, self._count))
        by_leg = _leg_vanna_and_volga(self._market, self._legs, self._leg_values, self._accuracy)
        live = contracts.payoffs.total(by_leg) * contracts.leg_shares
        if self._diffusion is not None:
            by_claim = vanna_and_volga(self._market, self._diffusion, self._claims, self._accuracy)
            live[:, self._on_grid] += by_claim * contracts.claim_shares[self._on_grid]
        result[:, self._rows] = live
        return result

    def buckets(self, pillars: BucketPillars) -> VegaBuckets:
        """A leg's vega goes straight to the buckets around it; a claim's is spread by the adjoint."""
        years = self._years(np.array(pillars.days))
        strikes = np.array(pillars.strikes or self._market.spot * _USUAL_MONEYNESS)
        leg_vegas, vegas = self._leg_sizes * self._leg_values.vega, np.zeros((years.size, strikes.size))
        for expiry, rows in groups(self._legs.years):
            by_strike = leg_vegas[rows] @ hats(strikes, self._legs.strike[rows])
            vegas += np.outer(hats(years, np.array([expiry])), by_strike)
        for exposure in self._claim_exposures:
            vegas += exposure.by_implied_vol(years, strikes)
        return VegaBuckets(
            days=pillars.days,
            strikes=strikes.tolist(),
            vegas=vegas.tolist(),
            by_expiry=vegas.sum(axis=1).tolist(),
            by_strike=vegas.sum(axis=0).tolist(),
            total=vegas.sum(),
        )

    def local_vol_map(self, pillars: MapPillars) -> LocalVolSensitivity | None:
        """None under a model with no local volatility."""
        if self._diffusion is None:
            return None
        life = self._contracts.years.max() - self._market.now if self._rows.size else 1.0
        days = np.array(pillars.days or np.linspace(0.0, life * DAYS_PER_YEAR, 21))
        spots = np.array(pillars.spots or self._market.spot * np.linspace(50, 150, 41) / 100)
        result = np.zeros((days.size, spots.size))
        for exposure in chain(self._claim_exposures, self._leg_exposures(self._diffusion)):
            result += exposure.by_local_vol(self._years(days), spots)
        return LocalVolSensitivity(
            days=days.tolist(), spots=spots.tolist(), sensitivities=result.tolist(), total=result.sum()
        )

    def _years(self, days: Floats) -> Floats:
        return self._market.now + days / DAYS_PER_YEAR

    @cached_property
    def _leg_values(self) -> Values:
        return self._model.vanillas(self._market, self._legs, _LEG_MEASURES, self._accuracy)

    @cached_property
    def _claim_exposures(self) -> list[VarianceExposure]:
        if self._diffusion is None:
            return []
        sizes = (self._sizes * self._contracts.claim_shares)[self._on_grid]
        return [
            VarianceExposure.of(
                self._market, self._diffusion, self._claims[rows], sizes[rows], self._accuracy
            )
            for _, rows in groups(self._claims.years)
        ]

    def _leg_exposures(self, diffusion: Diffusion) -> Iterator[VarianceExposure]:
        """All the legs of an expiry are one payoff. Its straight part has no exposure, and is left out."""
        for expiry, rows in groups(self._legs.years):
            held = rows[self._leg_sizes[rows] != 0.0]
            if held.size:
                held = held[np.argsort(self._legs.strike[held])]
                owner = np.zeros(held.size, dtype=np.intp)
                payoff = Payoffs(
                    np.zeros(1), np.zeros(1), owner, self._legs.strike[held], self._leg_sizes[held]
                )
                claims = Claims.european(np.array([expiry]), payoff)
                yield VarianceExposure.of(self._market, diffusion, claims, np.ones(1), self._accuracy)


def _leg_vanna_and_volga(market: Market, legs: Vanillas, values: Values, accuracy: Accuracy) -> Floats:
    """Black-Scholes at each implied vol, and what that vol's own move with the spot adds to vanna."""
    on_a_grid = legs.is_american | (legs.years >= market.first_ex_date)
    step = np.where(on_a_grid, 2e-2, 1e-4) * values.implied_vol
    lower, higher = (
        flat_values(market, legs, values.implied_vol + move, VEGA_ONLY, accuracy) for move in (-step, step)
    )
    volga = (higher.vega - lower.vega) / (2.0 * step)
    vol_by_spot = (values.delta - values.implied_delta) / np.where(values.vega > 0.0, values.vega, np.inf)
    vanna = (higher.delta - lower.delta) / (2.0 * step) + volga * vol_by_spot
    return np.where(np.isnan(values.implied_vol), 0.0, np.array([vanna, volga]))
