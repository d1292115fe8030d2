"""Value a batch of instruments under a model. A row that cannot be valued fails alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smilecraft.engines.spot_grid import claim_values
from smilecraft.engines.values import GREEKS, Accuracy, Measures, Values
from smilecraft.errors import InvalidInput
from smilecraft.market.columns import Vanillas
from smilecraft.market.instants import InstantText, resolve, to_text, years_between
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel
from smilecraft.models.catalog import MODELS
from smilecraft.numerics.arrays import Bools
from smilecraft.pricing.contracts import Contracts, Form
from smilecraft.pricing.instruments import Instrument, Vanilla
from smilecraft.schema import Level, Notice, Schema

MOST_YEARS = 100.0

_EXPIRED = Notice(code="expired", message="The instrument expired before the valuation time.")
TOO_FAR = Notice(code="expiry_too_far", message=f"The expiry is more than {MOST_YEARS:g} years after as_of.")
_NO_VALUE = Notice(code="no_value", message="The model gives no finite value for this instrument.")


class Valuation(Schema):
    """Where and how finely to value. The model is not refitted for a later market."""

    spot: Level | None = None
    """Defaults to the surface's. Local volatility stays fixed in absolute spot."""
    valuation_time: InstantText | None = None
    """Defaults to the surface's `as_of`, and cannot be before it."""
    accuracy: Accuracy = "standard"
    """A price error under 1e-4, 1e-5 and 1e-6 of spot."""

    def market(self, model: AnyModel) -> Market:
        market, now = model.market, None
        if self.valuation_time is not None:
            now = years_between(market.as_of, resolve(self.valuation_time, market.timezone))
            if now < 0:
                detail = f"valuation_time is before the surface's as_of, {to_text(market.as_of)}. Use an earlier surface."
                raise InvalidInput("valuation_before_surface", detail, "/valuation_time")
        market = market.moved(self.spot, now)
        if market.dividends_exceed_spot:
            raise InvalidInput(
                "dividends_exceed_spot", "The dividends to come are worth about all of this spot.", "/spot"
            )
        return market


@dataclass(frozen=True, eq=False)
class Valued:
    values: Values
    # By row. Such a row's values are all NaN.
    errors: dict[int, Notice]


def value_instruments(
    model: AnyModel, market: Market, instruments: Sequence[Instrument], measures: Measures, accuracy: Accuracy
) -> Valued:
    vanillas = [instrument for instrument in instruments if isinstance(instrument, Vanilla)]
    if len(vanillas) == len(instruments):
        # One option or one chain is the usual request, and it needs none of the tables of a mixed batch.
        options = Vanillas(
            years=np.array([option.years(market) for option in vanillas]),
            strike=np.array([option.strike for option in vanillas]),
            is_call=np.array([option.right == "call" for option in vanillas], dtype=bool),
            is_american=np.array([option.exercise == "american" for option in vanillas], dtype=bool),
        )
        live = (options.years > market.now) & (options.years <= MOST_YEARS)
        if live.all() and (model.prices_americans or not options.is_american.any()):
            return _checked(model.vanillas(market, options, measures, accuracy), {})
    return value_contracts(model, market, Contracts.of(market, instruments), measures, accuracy)


def value_contracts(
    model: AnyModel, market: Market, contracts: Contracts, measures: Measures, accuracy: Accuracy
) -> Valued:
    """Contracts before, at or after their expiry."""
    values, errors = Values.unknown(len(contracts)), _obstacles(model, market, contracts)
    able = np.ones(len(contracts), dtype=bool)
    able[list(errors)] = False
    is_live = contracts.is_live(market)
    live, settled = np.flatnonzero(able & is_live), np.flatnonzero(able & ~is_live)
    if live.size:
        values[live] = _live_values(model, market, contracts[live], measures, accuracy)
    if settled.size:
        values.table[:6, settled] = 0.0
        values.table[:2, settled] = contracts[settled].settlement(np.array([market.spot]))[:, 0]
        held = settled[contracts.form[settled] == Form.HELD]
        values.implied_delta[held] = values.delta[held]
    return _checked(values, errors)


def value_with_greeks(model: AnyModel, market: Market, contracts: Contracts, accuracy: Accuracy) -> Valued:
    """For sums over a book: a row that lacks any of the five Greeks fails whole."""
    valued = value_contracts(model, market, contracts, frozenset(GREEKS), accuracy)
    valued.values.price[~np.isfinite(valued.values.table[:6]).all(axis=0)] = np.nan
    return _checked(valued.values, valued.errors)


def _live_values(
    model: AnyModel, market: Market, contracts: Contracts, measures: Measures, accuracy: Accuracy
) -> Values:
    legs = model.vanillas(market, contracts.legs, measures, accuracy)
    # A leg with no time value has no implied vol, and the same delta under any.
    implied_deltas = np.where(np.isnan(legs.implied_delta), legs.delta, legs.implied_delta)
    values, line = Values(contracts.payoffs.total(legs.table)), contracts.line_values(market)
    values.table[:6] += line
    others = contracts.form != Form.VANILLA
    values.implied_vol[others] = np.nan
    values.implied_delta[others] = (contracts.payoffs.total(implied_deltas) + line[1])[others]
    rows = np.flatnonzero(contracts.needs_grid)
    if rows.size:
        assert model.diffusion is not None
        chosen = contracts[rows]
        claims = claim_values(market, model.diffusion, chosen.claims, measures, accuracy)
        european, grid = values.table[:, rows], claims.table
        values.table[:, rows] = np.where(chosen.knocks_in, european - grid, grid)
        values.price[rows] = chosen.joined_prices(european[0], grid[0])
    return values


def _obstacles(model: AnyModel, market: Market, contracts: Contracts) -> dict[int, Notice]:
    errors: dict[int, Notice] = {}
    _fail(errors, contracts.years < market.now, _EXPIRED)
    live = contracts.is_live(market)
    _fail(errors, live & (contracts.years > MOST_YEARS), TOO_FAR)
    if model.diffusion is None:
        able = ", ".join(kind for kind, other in MODELS.items() if other.has_diffusion)
        message = (
            f"Barriers and American payoffs need a local volatility, and this {model.kind()} surface has none. "
            f"These models do: {able}."
        )
        _fail(errors, live & contracts.needs_grid, Notice(code="unsupported", message=message))
    if not model.prices_americans:
        able = ", ".join(kind for kind, other in MODELS.items() if other.prices_americans)
        message = f"{model.kind()} cannot value American options. These models can: {able}."
        _fail(errors, live & contracts.is_american, Notice(code="unsupported", message=message))
    return errors


def _checked(values: Values, errors: dict[int, Notice]) -> Valued:
    if not (finite := np.isfinite(values.price)).all():
        values.table[:, ~finite] = np.nan
        _fail(errors, ~finite, _NO_VALUE)
    return Valued(values, errors)


def _fail(errors: dict[int, Notice], failing: Bools, error: Notice) -> None:
    for row in np.flatnonzero(failing).tolist():
        errors.setdefault(row, error)
