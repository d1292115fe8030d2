"""What can hurt a book: its Greeks, where its vega lies, and what large moves do to it."""

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from smilecraft.engines.values import GREEKS
from smilecraft.market.instants import DAYS_PER_YEAR
from smilecraft.models.base import AnyModel
from smilecraft.risk.scenarios import ScenarioAxes, Scenarios, check_size, scenario_grid
from smilecraft.risk.vol_exposure import (
    BucketPillars,
    LocalVolSensitivity,
    MapPillars,
    VegaBuckets,
    VolExposure,
)
from smilecraft.schema import Notice, Switch, described, records
from smilecraft.valuation.book import Book, Positions, incomplete, totals
from smilecraft.valuation.value import Valuation, value_for_sums


class RiskRequest(Valuation):
    """Each part beyond the five Greeks can be switched off, which saves its time."""

    positions: Positions
    second_order: Switch = True
    """Whether to give vanna and volga."""
    vega_buckets: BucketPillars | None = Field(default_factory=BucketPillars)
    """Null for none."""
    local_vol_sensitivity: MapPillars | None = Field(default_factory=MapPillars)
    """Null for none."""
    scenarios: ScenarioAxes | None = Field(default_factory=ScenarioAxes)
    """Null for none."""


@described
class Exposure(TypedDict):
    """Plain derivatives of a value, and the same in cash for moves of a usual size."""

    value: float | None
    """Price × quantity × multiplier."""
    delta: float | None
    """By spot, with the model held fixed: units of the underlying."""
    gamma: float | None
    """Second derivative by spot, with the model held fixed."""
    theta: float | None
    """Per year of calendar time."""
    vega: float | None
    """Per 1.00 parallel move of the implied volatility surface."""
    rho: float | None
    """Per 1.00 parallel move of the rate."""
    vanna: float | None
    """Derivative of vega by spot, with the model held fixed."""
    volga: float | None
    """Derivative of vega per 1.00 parallel move of the implied volatility surface."""
    cash_delta: float | None
    """delta × spot."""
    cash_gamma: float | None
    """gamma × spot² ÷ 100: the cash to trade after a 1% move."""
    cash_theta: float | None
    """Per calendar day."""
    cash_vega: float | None
    """Per vol point (0.01)."""
    cash_rho: float | None
    """Per basis point (0.0001)."""


@described
class PositionRisk(Exposure):
    """One position, with its quantity and multiplier."""

    price: float | None
    """Of one unit."""
    error: Notice | None
    """Why the position has no numbers."""


@described
class Risk(TypedDict):
    """If any position cannot be valued, everything that sums over the book is null."""

    spot: float
    total: Exposure | None
    """The sum over all positions."""
    positions: list[PositionRisk]
    """In the request's order."""
    vega_buckets: VegaBuckets | None
    local_vol_sensitivity: LocalVolSensitivity | None
    """Null under a model with no local volatility."""
    scenarios: Scenarios | None
    warnings: list[Notice]


def measure_risk(model: AnyModel, request: RiskRequest) -> Risk:
    pricer = request.pricer(model)
    market, book = pricer.market, Book.of(pricer.market, request.positions)
    if request.scenarios is not None:
        check_size(pricer, book, request.scenarios)
    valued = value_for_sums(pricer, book.batch)
    values, able = valued.values, np.isfinite(valued.values.price)
    exposure, second_order = VolExposure(pricer, book, able), dict.fromkeys(("vanna", "volga"), np.nan)
    by_unit = (
        {"value": values.price}
        | values.named(*GREEKS)
        | (exposure.second_order() if request.second_order else second_order)
    )
    columns = {name: np.where(able, column, np.nan) * book.sizes for name, column in by_unit.items()}
    columns |= {f"cash_{name}": columns[name] * move for name, move in _usual_moves(market.spot).items()}
    risk = Risk(
        spot=market.spot,
        total=None,
        positions=records(columns | {"price": values.price}, error=map(valued.errors.get, range(able.size))),
        vega_buckets=None,
        local_vol_sensitivity=None,
        scenarios=None,
        warnings=[],
    )
    if valued.errors:
        risk["warnings"].append(incomplete(valued.errors))
        return risk
    risk["total"] = totals(columns)
    if request.vega_buckets is not None:
        risk["vega_buckets"] = exposure.buckets(request.vega_buckets)
    if request.local_vol_sensitivity is not None:
        risk["local_vol_sensitivity"] = exposure.local_vol_map(request.local_vol_sensitivity)
        if model.diffusion is None and "local_vol_sensitivity" in request.model_fields_set:
            message = f"This {model.kind()} surface has no local volatility to be sensitive to. Fit local_vol for one."
            risk["warnings"].append(Notice(code="no_local_volatility", message=message))
    if request.scenarios is not None:
        risk["scenarios"] = scenario_grid(pricer, book, values, request.scenarios)
    return risk


def _usual_moves(spot: float) -> dict[str, float]:
    """What turns each Greek into cash."""
    return {
        "delta": spot,
        "gamma": spot**2 / 100.0,
        "theta": 1.0 / DAYS_PER_YEAR,
        "vega": 0.01,
        "rho": 0.0001,
    }
