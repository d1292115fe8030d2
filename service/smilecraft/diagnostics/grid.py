"""A model's implied and local volatility over strikes and times."""

from typing import Annotated

import numpy as np
from pydantic import Field

from smilecraft.engines.pde import vanillas as pde_vanillas
from smilecraft.engines.values import IMPLIED_ONLY, PRICE_ONLY, Accuracy
from smilecraft.errors import InvalidInput
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Schema, nullable
from smilecraft.surfaces.surface import Surface
from smilecraft.valuation.value import MOST_YEARS, Valuation

# In years, just under the microsecond that parts two instants. The solvers cannot size a grid for far less.
_LEAST_TENOR = 1e-14
_USUAL_YEARS = np.array([7, 14, 30, 61, 91, 182, 273, 365, 548, 730]) / 365

# Query parameters arrive as text, so these are not strict.
QueryLevel = Annotated[float, Field(ge=1e-9, le=1e12)]
QueryYears = Annotated[float, Field(gt=0, le=MOST_YEARS)]


class MarketQuery(Valuation):
    spot: QueryLevel | None = None
    """Defaults to the surface's. Local volatility stays fixed in absolute spot."""


class GridQuery(MarketQuery):
    strikes: Annotated[list[QueryLevel], Field(max_length=1000)] = Field(default_factory=list)
    """Repeat the parameter for each. Defaults to 61 that span the last expiry's likely spots."""
    years: Annotated[list[QueryYears], Field(max_length=1000)] = Field(default_factory=list)
    """Times from the surface's `as_of`; repeat the parameter for each. Defaults to the fitted expiries."""


class VolGrid(Schema):
    spot: float
    strikes: list[float]
    years: list[float]
    """From the surface's `as_of`."""
    forwards: list[float]
    """One for each of `years`."""
    implied_vols: list[list[float | None]]
    """Of the out-of-the-money European: a row for each of `years`. Null where it is worth next to nothing."""
    local_vols: list[list[float]] | None
    """With the spot at each strike, just before each of `years`. Null for a model that has none."""


def vol_grid(surface: Surface, query: GridQuery) -> VolGrid:
    model, market = surface.model, query.market(surface.model)
    years = chosen_years(surface, market, query.years)
    forwards = market.forward(years)
    if query.strikes:
        strikes = np.array(query.strikes)
    else:
        reach = min(2.0 * at_the_money_total_vol(surface, market, float(years.max())), 0.7)
        strikes = market.spot * np.linspace(np.exp(-reach), 1.0 + 0.8 * reach, 61)
    options = Vanillas.of(years[:, None], strikes, strikes >= forwards[:, None])
    implied = model.vanillas(market, options, IMPLIED_ONLY, query.accuracy).implied_vol
    diffusion = model.diffusion
    local = (
        None
        if diffusion is None
        else diffusion.vols(np.tile(strikes, (years.size, 1)), np.nextafter(years, 0.0))
    )
    return VolGrid(
        spot=market.spot,
        strikes=strikes.tolist(),
        years=years.tolist(),
        forwards=forwards.tolist(),
        implied_vols=nullable(implied.reshape(years.size, -1)),
        local_vols=None if local is None else local.tolist(),
    )


def chosen_years(surface: Surface, market: Market, asked: list[float]) -> Floats:
    """The times asked for, else the fitted expiries that are still to come, else a usual ladder."""
    if any(years - market.now < _LEAST_TENOR for years in asked):
        raise InvalidInput(
            "expired", "years must be after valuation_time; they count from the surface's as_of.", "/years"
        )
    fitted = [years for years in surface.summary.years if market.now < years <= MOST_YEARS]
    return np.array(asked or fitted or market.now + _USUAL_YEARS)


def european_prices(
    model: AnyModel, market: Market, options: Vanillas, accuracy: Accuracy = "standard"
) -> Floats:
    """Prices that are smooth in the strike, to be differenced: a diffusion's come from the forward equation."""
    if model.diffusion is not None and market.ex_dates.size:
        return pde_vanillas.values(model.diffusion, market, options, PRICE_ONLY, accuracy).price
    return model.vanillas(market, options, PRICE_ONLY, accuracy).price


def at_the_money_total_vol(surface: Surface, market: Market, years: float) -> float:
    """σ√T, or that of a 20% vol where the model gives none: it only sets the scale of a view."""
    option = Vanillas.of(years, market.forward(years), True)
    vol = surface.model.vanillas(market, option, IMPLIED_ONLY).implied_vol[0]
    return float(np.nan_to_num(vol, nan=0.2) * np.sqrt(years - market.now))
