"""Value a batch of instruments under a model. A row that cannot be valued fails alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smilecraft.engines.values import Accuracy, Measures, Values
from smilecraft.errors import InvalidInput
from smilecraft.market.columns import Vanillas
from smilecraft.market.instants import InstantText, resolve, to_text, years_between
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel
from smilecraft.models.catalog import MODELS
from smilecraft.numerics.arrays import Indices
from smilecraft.pricing.instruments import Instrument
from smilecraft.schema import Level, Notice, Schema

MOST_YEARS = 100.0

_EXPIRED = Notice(code="expired", message="The instrument expired before the valuation time.")
_TOO_FAR = Notice(code="expiry_too_far", message=f"The expiry is more than {MOST_YEARS:g} years after as_of.")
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
    options = Vanillas(
        years=np.array([instrument.years(market) for instrument in instruments]),
        strike=np.array([instrument.strike for instrument in instruments]),
        is_call=np.array([instrument.right == "call" for instrument in instruments], dtype=bool),
        is_american=np.array([instrument.exercise == "american" for instrument in instruments], dtype=bool),
    )
    return value_vanillas(model, market, options, measures, accuracy)


def value_vanillas(
    model: AnyModel, market: Market, options: Vanillas, measures: Measures, accuracy: Accuracy
) -> Valued:
    """Calls and puts before, at or after their expiry."""
    errors: dict[int, Notice] = {}
    live = (options.years > market.now) & (options.years <= MOST_YEARS)
    if not model.prices_americans:
        able = ", ".join(kind for kind, other in MODELS.items() if other.prices_americans)
        message = f"{model.kind()} cannot value American options. These models can: {able}."
        _fail(errors, np.flatnonzero(live & options.is_american), Notice(code="unsupported", message=message))
        live &= ~options.is_american
    if live.all():
        values = model.vanillas(market, options, measures, accuracy)
    else:
        values, expiring = Values.unknown(len(options)), options.years == market.now
        values[live] = model.vanillas(market, options[live], measures, accuracy)
        values[expiring] = _at_expiry(options[expiring], market.spot)
        _fail(errors, np.flatnonzero(options.years < market.now), _EXPIRED)
        _fail(errors, np.flatnonzero(options.years > MOST_YEARS), _TOO_FAR)
    if not (finite := np.isfinite(values.price)).all():
        values.table[:, ~finite] = np.nan
        _fail(errors, np.flatnonzero(~finite), _NO_VALUE)
    return Valued(values, errors)


def _at_expiry(options: Vanillas, spot: float) -> Values:
    """The payoff and its slope, which is a half at the strike."""
    values = Values(np.zeros((8, len(options))))
    values.price[:] = options.intrinsic(spot)
    values.delta[:] = 0.5 * (options.sign + np.sign(spot - options.strike))
    values.implied_vol[:] = values.implied_delta[:] = np.nan
    return values


def _fail(errors: dict[int, Notice], rows: Indices, error: Notice) -> None:
    for row in rows.tolist():
        errors.setdefault(row, error)
