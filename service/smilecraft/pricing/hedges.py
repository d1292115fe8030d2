"""What to trade to make a book flat."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from smilecraft.errors import InvalidInput
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel
from smilecraft.numerics.arrays import Floats
from smilecraft.pricing.book import Book, Positions
from smilecraft.pricing.contracts import Contracts, Form
from smilecraft.pricing.deltas import DeltaMethod, HullWhiteDelta
from smilecraft.pricing.hedge_solver import ROWS, HedgeGreek, check_instruments, smallest_hedge
from smilecraft.pricing.instruments import Expiring, Instrument
from smilecraft.pricing.method_greeks import method_greeks
from smilecraft.pricing.valuation import MOST_YEARS, Valuation, value_with_greeks
from smilecraft.schema import Level, Notice, Schema, Switch


class SpotHedge(Schema):
    """Hedge delta with the surface's own underlying."""

    kind: Literal["spot"]
    multiplier: Level = 1.0
    """Units of the underlying in one lot."""


class FutureHedge(Expiring):
    """Hedge delta with a future on the underlying. It is priced at the forward, and costs nothing to enter."""

    kind: Literal["future"]
    multiplier: Level = 1.0
    """Units of the underlying in one contract."""


class HedgeRequest(Valuation):
    positions: Positions
    delta_method: DeltaMethod
    """How the smile is taken to move with the spot. It matters more than the model does."""
    neutralize: Annotated[list[HedgeGreek], Field(min_length=1, max_length=3)] = Field(default=["delta"])
    """Gamma and vega each need an instrument in `using`."""
    using: Annotated[list[Instrument], Field(max_length=100)] = Field(default_factory=list)
    """Options to trade. If there are more than needed, the sum of their squared quantities is least."""
    using_multiplier: Level = 1.0
    """Units in one contract of each of `using`."""
    hedge_with: Annotated[SpotHedge | FutureHedge, Field(discriminator="kind")] = SpotHedge(kind="spot")
    """What takes the delta that the options leave."""
    whole_lots: Switch = False
    """Round each quantity to the nearest whole number, the underlying's last. `after` shows what remains."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.neutralize)) < len(self.neutralize):
            raise ValueError("neutralize names a Greek twice")
        if "delta" not in self.neutralize and self.hedge_with != SpotHedge(kind="spot"):
            raise ValueError("hedge_with only trades against delta: add delta to neutralize, or leave it out")
        if not self.using and self.using_multiplier != 1.0:
            raise ValueError("using_multiplier needs instruments in using")
        return self


class BookGreeks(Schema):
    """Sums over a book, as plain derivatives of its value."""

    value: float
    delta: float
    """By spot, under the request's `delta_method`."""
    gamma: float
    """The model's under `model`, blended under `minimum_variance`, else with each strike's vol held fixed."""
    theta: float
    """Per year of calendar time."""
    vega: float
    """Per 1.00 parallel move of the implied volatility surface."""
    rho: float
    """Per 1.00 parallel move of the rate."""


class Hedge(Schema):
    before: BookGreeks
    underlying_quantity: float
    """Lots of `hedge_with` to buy; negative to sell."""
    quantities: list[float]
    """Contracts to buy of each of `using`, in order; negative to sell."""
    cost: float
    """What those trades cost. A future costs nothing."""
    cash: float
    """The balance that finances the hedged book, so that the two are worth zero together; negative if borrowed."""
    after: BookGreeks
    """The book and the trades, without `cash`."""
    warnings: list[Notice]


def hedge(model: AnyModel, request: HedgeRequest) -> Hedge:
    market = request.market(model)
    book = Book.of(market, request.positions)
    before = _unit_greeks(model, market, book.contracts, request, "/positions/{}/instrument") @ book.sizes
    options = np.empty((6, 0))
    if request.using:
        contracts = Contracts.of(market, request.using)
        options = _unit_greeks(model, market, contracts, request, "/using/{}")
        check_instruments(market, contracts, options, request.neutralize)
    options = options * request.using_multiplier
    underlying = _underlying_greeks(market, request.hedge_with) * request.hedge_with.multiplier
    quantities, warnings = smallest_hedge(before, options, underlying, request.neutralize)
    if request.whole_lots:
        quantities = np.round(quantities)
    after, delta = before + options @ quantities, ROWS["delta"]
    lots = -after[delta] / underlying[delta] if "delta" in request.neutralize else 0.0
    lots = np.round(lots) if request.whole_lots else lots
    after += lots * underlying
    # Where the underlying is itself a future, its price is part of a value but was never paid.
    unpaid = market.spot if market.kind == "future" else 0.0
    after[0] -= lots * underlying[0] if unpaid else 0.0
    cost = options[0] @ quantities + (0.0 if unpaid else lots * underlying[0])
    futures_held = book.sizes @ ((book.contracts.form == Form.HELD) * book.contracts.payoffs.slope)
    return Hedge(
        before=_named(before),
        underlying_quantity=lots + 0.0,
        quantities=(quantities + 0.0).tolist(),
        cost=cost + 0.0,
        cash=unpaid * futures_held - before[0] - cost + 0.0,
        after=_named(after),
        warnings=warnings,
    )


def _unit_greeks(
    model: AnyModel, market: Market, contracts: Contracts, request: HedgeRequest, place: str
) -> Floats:
    """Rows: the price and the five Greeks. A hedge is all or nothing, so one failure refuses the request."""

    def refusal(code: str, row: int, reason: str) -> InvalidInput:
        return InvalidInput(code, f"{place.format(row)}: {reason}", place.format(row))

    valued = value_with_greeks(model, market, contracts, request.accuracy)
    for row, error in sorted(valued.errors.items()):
        raise refusal(error.code, row, f"{error.message} Leave it out or replace it.")
    on_grid = contracts.needs_grid & contracts.is_live(market)
    if isinstance(request.delta_method, HullWhiteDelta) and on_grid.any():
        reason = (
            "hull_white is a rule for calls and puts, not barriers or American payoffs. Use minimum_variance."
        )
        raise refusal("unsupported", int(on_grid.argmax()), reason)
    table = valued.values.table[:6]
    table[1:3] = method_greeks(
        request.delta_method, model, market, contracts, valued.values, request.accuracy
    )
    if not (finite := np.isfinite(table).all(axis=0)).all():
        raise refusal("no_value", int(finite.argmin()), "The model gives it no finite Greeks. Leave it out.")
    return table


def _underlying_greeks(market: Market, choice: SpotHedge | FutureHedge) -> Floats:
    """Of one unit, in the rows of `_unit_greeks`."""
    if isinstance(choice, SpotHedge):
        return np.array([market.spot, 1.0, 0.0, 0.0, 0.0, 0.0])
    years = choice.years(market)
    if not market.now < years <= MOST_YEARS:
        detail = f"The future must expire after the valuation time, and within {MOST_YEARS:g} years."
        raise InvalidInput("expired", detail, "/hedge_with/expiry")
    delta, none = market.growth(years), np.zeros(())
    return np.array(
        [0.0, delta, 0.0, market.theta(none, delta, none, 0.0), 0.0, market.forward_by_rate(years)]
    )


def _named(greeks: Floats) -> BookGreeks:
    return BookGreeks(**dict(zip(BookGreeks.model_fields, (greeks + 0.0).tolist(), strict=True)))
