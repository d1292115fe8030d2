"""The ways to choose a delta. They differ in how the smile is taken to move with the spot."""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from smilecraft.engines.values import IMPLIED_ONLY, Values
from smilecraft.errors import InvalidInput
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel
from smilecraft.numerics.arrays import Bools, Floats
from smilecraft.schema import Schema

Coefficient = Annotated[float, Field(strict=True, ge=-100, le=100)]

# The smile's slope is read over this share of the strike, times √years: a fiftieth of σ√T at a 10% vol.
_SLOPE_STEP = 2e-3


class ModelDelta(Schema):
    """The model's own derivative. Under `implied_asset`, the hedge ratio of Garcia, Luger and Renault."""

    kind: Literal["model"]


class ImpliedDelta(Schema):
    """Black-Scholes at the option's implied vol: each strike keeps its vol (sticky strike)."""

    kind: Literal["implied"]


class StickyMoneynessDelta(Schema):
    """The smile moves with the spot: each ratio of strike to spot keeps its vol."""

    kind: Literal["sticky_moneyness"]


class MinimumVarianceDelta(Schema):
    """implied + weight·(model − implied)."""

    kind: Literal["minimum_variance"]
    weight: Coefficient | None = None
    """A backtest learns it if it is left out; a hedge needs it."""
    put_weight: Coefficient | None = None
    """The weight for puts. Defaults to `weight`."""

    @model_validator(mode="after")
    def _puts_follow_calls(self) -> Self:
        if self.weight is None and self.put_weight is not None:
            raise ValueError("put_weight needs weight as well")
        return self

    def weights(self, is_call: Bools) -> Floats:
        if self.weight is None:
            raise _not_learned("weight")
        return _by_right(is_call, self.weight, self.put_weight)


class HullWhiteDelta(Schema):
    """implied + vega/(S√T)·(a + bδ + cδ²), with δ the implied delta (Hull and White, 2017)."""

    kind: Literal["hull_white"]
    a: Coefficient | None = None
    """Give all of `a`, `b` and `c`, or none. A backtest learns them if they are left out; a hedge needs them."""
    b: Coefficient | None = None
    """The coefficient of δ, which is negative for a put."""
    c: Coefficient | None = None
    """The coefficient of δ²."""
    put_a: Coefficient | None = None
    """For puts. Defaults to `a`."""
    put_b: Coefficient | None = None
    """For puts. Defaults to `b`."""
    put_c: Coefficient | None = None
    """For puts. Defaults to `c`."""

    @model_validator(mode="after")
    def _all_or_none(self) -> Self:
        common = [self.a, self.b, self.c]
        if None in common and any(x is not None for x in [*common, self.put_a, self.put_b, self.put_c]):
            raise ValueError("give all of a, b and c, or no coefficient at all")
        return self

    def coefficients(self, is_call: Bools) -> Floats:
        """Rows a, b and c."""
        if self.a is None or self.b is None or self.c is None:
            raise _not_learned("a, b and c")
        pairs = (self.a, self.put_a), (self.b, self.put_b), (self.c, self.put_c)
        return np.array([_by_right(is_call, *pair) for pair in pairs])


DeltaMethod = Annotated[
    ModelDelta | ImpliedDelta | StickyMoneynessDelta | MinimumVarianceDelta | HullWhiteDelta,
    Field(discriminator="kind"),
]


def vanilla_deltas(
    method: DeltaMethod, model: AnyModel, market: Market, options: Vanillas, values: Values
) -> Floats:
    """What `method` holds against each live option. `values` needs the delta, vega and implied measures.

    An option with no time value has no implied vol and no exposure to the smile: it gets the model's delta.
    """
    if isinstance(method, ModelDelta):
        return model.hedge_ratios(market, options, values)
    has_vol = np.isfinite(values.implied_delta)
    implied = np.where(has_vol, values.implied_delta, values.delta)
    if isinstance(method, ImpliedDelta):
        return implied
    if isinstance(method, MinimumVarianceDelta):
        own = model.hedge_ratios(market, options, values)
        return implied + method.weights(options.is_call) * (own - implied)
    if isinstance(method, HullWhiteDelta):
        a, b, c = method.coefficients(options.is_call)
        vol_by_log_spot = (a + implied * (b + c * implied)) / np.sqrt(options.years - market.now)
    else:
        vol_by_log_spot = -_smile_slopes(model, market, options)
    return implied + np.where(has_vol, values.vega * vol_by_log_spot / market.spot, 0.0)


def _smile_slopes(model: AnyModel, market: Market, options: Vanillas) -> Floats:
    """∂ implied vol / ∂ ln strike, along the Europeans' smile. Zero where the model gives no vol."""
    step = _SLOPE_STEP * np.sqrt(options.years - market.now)
    europeans = options.as_european()
    around = [replace(europeans, strike=options.strike * np.exp(side * step)) for side in (-1.0, 1.0)]
    below, above = model.vanillas(market, Vanillas.joined(around), IMPLIED_ONLY).implied_vol.reshape(2, -1)
    return np.asarray(np.nan_to_num((above - below) / (2.0 * step)))


def _by_right(is_call: Bools, common: float, for_puts: float | None) -> Floats:
    return np.where(is_call, common, common if for_puts is None else for_puts)


def _not_learned(names: str) -> InvalidInput:
    detail = (
        f"Give {names} in delta_method. A historical backtest of this method learns and reports the values."
    )
    return InvalidInput("coefficients_missing", detail, "/delta_method")
