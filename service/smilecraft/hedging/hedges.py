"""What to trade to make a book flat."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from smilecraft.engines.values import GREEKS, PRICE_AND_GREEKS, Values
from smilecraft.errors import InvalidInput
from smilecraft.hedging.deltas import DeltaMethod, Method
from smilecraft.hedging.sensitivities import method_values
from smilecraft.hedging.solver import ROWS, HedgeGreek, check_instruments, smallest_hedge
from smilecraft.instruments.base import Expiring
from smilecraft.instruments.catalog import Instrument
from smilecraft.instruments.claims import Claims
from smilecraft.instruments.resolved import Resolved
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Level, Notice, Schema, Switch, kind_of
from smilecraft.valuation.book import Book, Positions
from smilecraft.valuation.cautions import cautions
from smilecraft.valuation.dynamics import MODEL_DYNAMICS, Dynamics
from smilecraft.valuation.value import MOST_YEARS, Pricer, Valuation, value_cost, value_for_sums
from smilecraft.work import Cost, expect

_VALUE = PRICE_AND_GREEKS.index("price")


class SpotHedge(Schema):
    """Hedge delta with the surface's own underlying."""

    kind: Literal["spot"]
    multiplier: Level = 1.0
    """Units of the underlying in one lot."""

    def greeks(self, market: Market) -> Values:
        return Values.of(np.array([market.spot]), **dict.fromkeys(GREEKS, 0.0) | {"delta": 1.0})


class FutureHedge(Expiring):
    """Hedge delta with a future on the underlying. It is priced at the forward, and costs nothing to enter."""

    kind: Literal["future"]
    multiplier: Level = 1.0
    """Units of the underlying in one contract."""

    def greeks(self, market: Market) -> Values:
        years = self.years(market)
        if not market.now < years <= MOST_YEARS:
            detail = f"The future must expire after the valuation time, and within {MOST_YEARS:g} years."
            raise InvalidInput("expired", detail, "/hedge_with/expiry")
        delta, none = market.growth(years), np.zeros(1)
        theta, rho = market.theta(none, delta, none, 0.0), market.forward_by_rate(years)
        return Values.of(none, delta=delta, gamma=none, theta=theta, vega=none, rho=rho)


class HedgeRequest(Valuation):
    positions: Positions
    delta_method: DeltaMethod
    """The rule behind the Greeks. It matters more than the model does. `model` follows `dynamics`."""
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
    """Under the same rule, as are theta and rho. `hull_white` has Black's."""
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
    dynamics: Dynamics = MODEL_DYNAMICS
    """The rule that carried the smile to the request's spot and time, and that the `model` method follows."""


def hedge(model: AnyModel, request: HedgeRequest) -> Hedge:
    pricer, method = request.pricer(model), request.delta_method
    market, book = pricer.market, Book.of(pricer.market, request.positions)
    held = _unit_greeks(pricer, method, book.batch, "/positions/{}/instrument")
    before, options = held @ book.sizes, np.empty((len(held), 0))
    if request.using:
        batch = Resolved.of(market, request.using)
        options = _unit_greeks(pricer, method, batch, "/using/{}")
        check_instruments(market, batch, options, request.neutralize)
    options = options * request.using_multiplier
    underlying = (
        request.hedge_with.greeks(market).stacked(*PRICE_AND_GREEKS)[:, 0] * request.hedge_with.multiplier
    )
    quantities, warnings = smallest_hedge(before, options, underlying, request.neutralize)
    if request.whole_lots:
        quantities = np.round(quantities)
    after, delta = before + options @ quantities, ROWS["delta"]
    lots = -after[delta] / underlying[delta] if "delta" in request.neutralize else 0.0
    lots = np.round(lots) if request.whole_lots else lots
    after += lots * underlying
    # Where the underlying is itself a future, its price is part of a value but was never paid.
    unpaid = market.spot if market.kind == "future" else 0.0
    after[_VALUE] -= lots * underlying[_VALUE] if unpaid else 0.0
    cost = options[_VALUE] @ quantities + (0.0 if unpaid else lots * underlying[_VALUE])
    follows_model = method.reads == "model" or market is not model.market
    futures_held = book.sizes @ (book.batch.is_held * held[delta])
    return Hedge(
        before=_named(before),
        underlying_quantity=lots + 0.0,
        quantities=(quantities + 0.0).tolist(),
        cost=cost + 0.0,
        cash=unpaid * futures_held - before[_VALUE] - cost + 0.0,
        after=_named(after),
        warnings=[*warnings, *cautions(pricer, book.batch.years, request.dynamics is None and follows_model)],
        dynamics=pricer.dynamics,
    )


def _unit_greeks(pricer: Pricer, method: Method, batch: Resolved, place: str) -> Floats:
    """Rows: the price and the five Greeks. A hedge is all or nothing, so one failure refuses the request."""

    def refusal(code: str, row: int, reason: str) -> InvalidInput:
        return InvalidInput(code, f"{place.format(row)}: {reason}", place.format(row))

    expect(lambda: _cost(pricer, method, batch))
    valued = value_for_sums(pricer, batch)
    for row, error in sorted(valued.errors.items()):
        raise refusal(error.code, row, f"{error.message} Leave it out or replace it.")
    for holding in batch.holdings_of(batch.is_live(pricer.market)):
        if isinstance(holding.parts, Claims) and not method.hedges_claims:
            reason = f"{kind_of(type(method))} is a rule for calls and puts alone. Use minimum_variance."
            raise refusal("unsupported", int(holding.owner[0]), reason)
    # It refuses coefficients that are missing, whatever the book holds.
    method.coefficients(np.empty(0, dtype=bool))
    table = method_values(method, pricer, batch, valued.values).stacked(*PRICE_AND_GREEKS)
    if not (finite := np.isfinite(table).all(axis=0)).all():
        raise refusal("no_value", int(finite.argmin()), "The model gives it no finite Greeks. Leave it out.")
    return table


def _cost(pricer: Pricer, method: Method, batch: Resolved) -> Cost:
    """The pricer's Greeks, and then the method's."""
    ruled, greeks = pricer if method.reads == "model" else pricer.sticking(0.0), frozenset(GREEKS)
    return value_cost(pricer, batch, greeks) + value_cost(ruled, batch, greeks)


def _named(greeks: Floats) -> BookGreeks:
    return BookGreeks(**dict(zip(("value", *GREEKS), (greeks + 0.0).tolist(), strict=True)))
