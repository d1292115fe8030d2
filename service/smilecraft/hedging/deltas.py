"""The ways to choose a delta. They differ in how the smile is taken to move with the spot."""

from abc import ABC, abstractmethod
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from smilecraft.errors import InvalidInput
from smilecraft.numerics.arrays import Bools, Floats
from smilecraft.schema import Schema

Coefficient = Annotated[float, Field(strict=True, ge=-100, le=100)]


class Sensitivities(ABC):
    """Options as each rule for the smile sees them. Each property has a row for delta, then for other Greeks.

    Hedges, historical backtests and simulations each have their own way to these, and share the methods.
    """

    is_call: Bools

    @property
    @abstractmethod
    def implied(self) -> Floats:
        """With the market's implied vols held."""

    @property
    def black_scholes(self) -> Floats:
        """At each option's own implied vol. An American's differs from `implied`, which holds the whole smile."""
        return self.implied

    @property
    def sticky_strike(self) -> Floats:
        """With the model's implied vols held. It differs from `implied` where the model is an earlier day's."""
        return self.implied

    @property
    @abstractmethod
    def sticky_moneyness(self) -> Floats: ...

    @property
    @abstractmethod
    def model(self) -> Floats:
        """With the model's parameters held, whatever the `dynamics`: a learned weight is a share of this."""

    @property
    def under_dynamics(self) -> Floats:
        """What the `model` method holds: the derivatives of the prices that the `dynamics` give."""
        return self.model

    @property
    @abstractmethod
    def vol_exposure(self) -> Floats:
        """vega ÷ (S·√T): what delta gains when σ√T rises by one for each unit of ln(spot). It is one row."""

    def in_delta(self, values: Floats) -> Floats:
        """As a table that adds to delta alone."""
        table = np.zeros_like(self.implied)
        table[0] = values
        return table


class Method(Schema):
    """Its Greeks are `base` plus each coefficient times its term."""

    # What it needs of a model: nothing but prices, each option's vol, the smile around it, or its own delta.
    reads: ClassVar[Literal["prices", "vols", "smile", "model"]] = "model"
    coefficient_names: ClassVar[tuple[str, ...]] = ()
    # Whether it has a meaning for barriers and American payoffs.
    hedges_claims: ClassVar[bool] = True

    @abstractmethod
    def base(self, seen: Sensitivities) -> Floats: ...

    def terms(self, seen: Sensitivities) -> list[Floats]:
        return []

    @property
    def learns(self) -> tuple[str, ...]:
        """The names of the coefficients that are left to learn."""
        return tuple(name for name in self.coefficient_names if getattr(self, name) is None)

    def coefficients(self, is_call: Bools) -> Floats:
        """A row for each name. Puts take the field `put_` + that name where it is given."""
        if missing := self.learns:
            detail = f"Give {', '.join(missing)} in delta_method. A historical backtest learns and reports the values."
            raise InvalidInput("coefficients_missing", detail, "/delta_method")
        pairs = [(getattr(self, name), getattr(self, f"put_{name}")) for name in self.coefficient_names]
        return np.array([np.where(is_call, common, common if own is None else own) for common, own in pairs])

    def greeks(self, seen: Sensitivities) -> Floats:
        pairs = zip(self.coefficients(seen.is_call), self.terms(seen), strict=True)
        return sum((coefficient * term for coefficient, term in pairs), self.base(seen))


class ModelDelta(Method):
    """The derivative of the price, under the `dynamics`. Under `implied_asset`, the hedge ratio of Garcia, Luger and Renault."""

    kind: Literal["model"]

    def base(self, seen: Sensitivities) -> Floats:
        return seen.under_dynamics


class ImpliedDelta(Method):
    """Black-Scholes at the option's implied vol: each strike keeps its vol (sticky strike)."""

    kind: Literal["implied"]

    reads = "vols"

    def base(self, seen: Sensitivities) -> Floats:
        return seen.sticky_strike


class StickyMoneynessDelta(Method):
    """The smile moves with the spot: each ratio of strike to spot keeps its vol."""

    kind: Literal["sticky_moneyness"]

    reads = "smile"

    def base(self, seen: Sensitivities) -> Floats:
        return seen.sticky_moneyness


class MinimumVarianceDelta(Method):
    """implied + weight·(model − implied)."""

    kind: Literal["minimum_variance"]
    weight: Coefficient | None = None
    """A backtest learns it if it is left out; a hedge needs it."""
    put_weight: Coefficient | None = None
    """The weight for puts. Defaults to `weight`."""

    coefficient_names = ("weight",)

    @model_validator(mode="after")
    def _puts_follow_calls(self) -> Self:
        if self.weight is None and self.put_weight is not None:
            raise ValueError("put_weight needs weight as well")
        return self

    def base(self, seen: Sensitivities) -> Floats:
        return seen.implied

    def weights(self, is_call: Bools) -> Floats:
        return np.asarray(self.coefficients(is_call)[0])

    def terms(self, seen: Sensitivities) -> list[Floats]:
        return [seen.model - seen.implied]


class HullWhiteDelta(Method):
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

    reads = "prices"
    coefficient_names = ("a", "b", "c")
    hedges_claims = False

    @model_validator(mode="after")
    def _all_or_none(self) -> Self:
        common = [self.a, self.b, self.c]
        if None in common and any(x is not None for x in [*common, self.put_a, self.put_b, self.put_c]):
            raise ValueError("give all of a, b and c, or no coefficient at all")
        return self

    def base(self, seen: Sensitivities) -> Floats:
        return seen.black_scholes

    def terms(self, seen: Sensitivities) -> list[Floats]:
        return [seen.in_delta(seen.vol_exposure * seen.black_scholes[0] ** power) for power in range(3)]


DeltaMethod = Annotated[
    ModelDelta | ImpliedDelta | StickyMoneynessDelta | MinimumVarianceDelta | HullWhiteDelta,
    Field(discriminator="kind"),
]
