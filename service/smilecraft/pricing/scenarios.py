"""A book's value over a grid of spots, implied vols and times."""

from typing import Annotated

import numpy as np
from pydantic import Field

from smilecraft.engines.diffusion import ConstantDiffusion
from smilecraft.engines.values import Accuracy
from smilecraft.errors import InvalidInput
from smilecraft.market.instants import DAYS_PER_YEAR
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel
from smilecraft.numerics.arrays import Floats
from smilecraft.pricing.book import Book
from smilecraft.pricing.revaluation import Revaluation, SmileBehaviour
from smilecraft.pricing.vol_exposure import Days
from smilecraft.schema import Schema, nullable

# Cells × legs, which bounds memory; and grid solves, each of up to sixteen contracts, which bound time.
MOST_VALUATIONS = 10_000_000
MOST_SOLVES = 50_000
_CONTRACTS_A_SOLVE = 8


class ScenarioAxes(Schema):
    """Every combination of the three lists is valued in full: at most SMILECRAFT_MAX_SCENARIOS of them."""

    spot_shifts: Annotated[
        list[Annotated[float, Field(strict=True, ge=-0.99, le=10)]], Field(min_length=1, max_length=201)
    ] = Field(default=[-0.1, -0.05, 0.0, 0.05, 0.1])
    """Relative moves of the spot: −0.1 is a fall of 10%."""
    vol_shifts: Annotated[
        list[Annotated[float, Field(strict=True, ge=-2, le=2)]], Field(min_length=1, max_length=51)
    ] = Field(default=[-0.02, 0.0, 0.02])
    """Added to every implied vol: 0.02 is two points. A fall stops at a twentieth of the vol."""
    days: Annotated[list[Days], Field(min_length=1, max_length=51)] = Field(default=[0.0])
    """Days that pass after the valuation time, with the model held fixed."""
    smile: SmileBehaviour = "model"
    """What implied vols do when the spot moves: as the model says, stay with each strike, or move with the spot."""


class Scenarios(Schema):
    smile: SmileBehaviour
    """How the smile moved with the spot."""
    spot_shifts: list[float]
    spots: list[float]
    """The spot after each of `spot_shifts`."""
    vol_shifts: list[float]
    days: list[float]
    values: list[list[list[float | None]]]
    """The book's value, as `values[spot][vol][day]`. What expires on the way is settled at the scenario's spot."""
    pnl: list[list[list[float | None]]]
    """`values` less the book's value now."""


def check_size(model: AnyModel, market: Market, book: Book, axes: ScenarioAxes) -> None:
    """Refuse a grid that cannot be valued, before any work is done."""
    spots, vols, days = len(axes.spot_shifts), len(axes.vol_shifts), len(axes.days)
    cells, contracts = spots * vols * days, book.contracts
    shape = f"{spots} spot_shifts × {vols} vol_shifts × {days} days"
    legs = max(contracts.payoffs.kink.size, len(contracts))
    _require(
        cells * legs,
        MOST_VALUATIONS,
        f"The grid of {shape} on {legs:,} strikes needs {cells * legs:,} values",
    )
    on_grid = contracts.is_live(market) & (contracts.needs_grid | contracts.is_american)
    blocks = np.ceil(np.unique(contracts.years[on_grid], return_counts=True)[1] / _CONTRACTS_A_SOLVE).sum()
    at_once = isinstance(model.diffusion, ConstantDiffusion) or (model.diffusion and axes.smile == "model")
    solves = int(blocks) * (vols * days if at_once else cells)
    _require(solves, MOST_SOLVES, f"The grid of {shape} needs {solves:,} solves for Americans and barriers")
    if market.moved(market.spot * (1.0 + min(axes.spot_shifts))).dividends_exceed_spot:
        detail = f"After a spot shift of {min(axes.spot_shifts):g}, the dividends to come exceed the spot. Use a smaller fall."
        raise InvalidInput("dividends_exceed_spot", detail, "/scenarios/spot_shifts")


def scenario_grid(
    model: AnyModel,
    market: Market,
    book: Book,
    prices: Floats,
    value: float,
    axes: ScenarioAxes,
    accuracy: Accuracy,
) -> Scenarios:
    """`prices` are the contracts' now and `value` the book's. Cells are solved more coarsely, and tied to those."""
    spot_shifts, spot_rows = np.unique([0.0, *axes.spot_shifts], return_inverse=True)
    vol_shifts, vol_rows = np.unique([0.0, *axes.vol_shifts], return_inverse=True)
    spots = market.spot * (1.0 + spot_shifts)
    contracts, by_day, unmoved = book.contracts, {}, prices
    touched = np.zeros((spots.size, len(contracts)), dtype=bool)
    if contracts.needs_grid.any():
        touched[:, contracts.needs_grid] = contracts[np.flatnonzero(contracts.needs_grid)].claims.knocked_out(
            spots
        )
    for day in sorted({0.0, *axes.days}):
        later = market.moved(now=_after(market, book, day))
        cells = Revaluation(model, later, spots, vol_shifts, axes.smile, accuracy).prices(contracts)
        unmoved = unmoved if day else cells[vol_rows[0], spot_rows[0]]
        # What has expired or touched its barrier is exact, and has no error of the unmoved cell to undo.
        is_exact = touched | ~contracts.is_live(later)
        by_day[day] = (cells - np.where(is_exact, prices, unmoved)) @ book.sizes
    pnl = np.array([by_day[day] for day in axes.days]).T[spot_rows[1:]][:, vol_rows[1:]]
    return Scenarios(
        smile=axes.smile,
        spot_shifts=axes.spot_shifts,
        spots=spots[spot_rows[1:]].tolist(),
        vol_shifts=axes.vol_shifts,
        days=axes.days,
        values=nullable(value + pnl),
        pnl=nullable(pnl),
    )


def _after(market: Market, book: Book, days: float) -> float:
    """That time on the market's clock. One that only rounding keeps short of an expiry is that expiry."""
    years, expiries = market.now + days / DAYS_PER_YEAR, book.contracts.years
    return float(expiries[np.abs(expiries - years) < 1e-13].max(initial=years))


def _require(count: int, limit: int, what: str) -> None:
    if count > limit:
        detail = f"{what}, and the limit is {limit:,}. Shorten a list in scenarios, or split the book."
        raise InvalidInput("grid_too_large", detail, "/scenarios")
