"""A way to hedge."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from smilecraft.hedging.deltas import DeltaMethod, ModelDelta
from smilecraft.models.catalog import DEFAULT_SPEC, ModelSpec, model_of
from smilecraft.schema import Name, Schema
from smilecraft.valuation.dynamics import MODEL_DYNAMICS, Dynamics

# A hedge option with less gamma than this, times the spot, has numerically none: no position is taken in it.
LEAST_GAMMA = 1e-6


class Strategy(Schema):
    """A model, the delta to take from it, and the Greeks to offset."""

    name: Name
    """Its label in the results."""
    model: ModelSpec = DEFAULT_SPEC
    """Parameters that it gives are held; the rest are fitted."""
    delta_method: DeltaMethod = ModelDelta(kind="model")
    """How the delta is taken from the model."""
    neutralize: list[Literal["delta", "gamma", "weighted_vega"]] = Field(
        default=["delta"], min_length=1, max_length=2
    )
    """`["delta"]` trades the underlying alone. With `gamma` or `weighted_vega` (vega ÷ √T) it trades options too."""
    dynamics: Dynamics = MODEL_DYNAMICS
    """What the smile does when the spot moves, for the `model` delta. A historical backtest learns a `ratio` that is left out."""

    @field_validator("neutralize")
    @classmethod
    def _delta_at_least(cls, greeks: list[str]) -> list[str]:
        if greeks.count("delta") != 1:
            raise ValueError('give ["delta"], ["delta", "gamma"] or ["delta", "weighted_vega"]')
        return greeks

    @model_validator(mode="after")
    def _dynamics_play_a_part(self) -> Self:
        method = self.delta_method
        is_its_own = not self.learns_ratio and self.dynamics.stickiness in (None, method.stickiness)
        if not (self.follows_dynamics or is_its_own):
            raise ValueError(
                f"the delta_method {method.kind} has its own rule for the smile, so the dynamics "
                f"{self.dynamics.kind} would play no part: leave one of the two out"
            )
        return self

    @property
    def hedges_gamma(self) -> bool:
        return "gamma" in self.neutralize

    @property
    def trades_options(self) -> bool:
        return len(self.neutralize) > 1

    @property
    def follows_dynamics(self) -> bool:
        return self.delta_method.follows_dynamics

    @property
    def learns_ratio(self) -> bool:
        return getattr(self.dynamics, "ratio", 1.0) is None

    @property
    def learns(self) -> tuple[str, ...]:
        """The names of the coefficients that are left to learn."""
        return ("ratio",) if self.learns_ratio else self.delta_method.learns

    @property
    def reads_slope(self) -> bool:
        """Whether its `dynamics` make the smile's slope a part of its delta."""
        return self.learns_ratio or self.dynamics.stickiness not in (None, 1.0)

    @property
    def has_own_model(self) -> bool:
        """Whether its model says anything that the options' own implied vols do not."""
        return not model_of(self.model).repeats_quotes


def rules_of(strategies: Sequence[Strategy]) -> dict[str, Dynamics]:
    return {strategy.name: strategy.dynamics for strategy in strategies if strategy.follows_dynamics}


def check_names(names: Sequence[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"two strategies are named {repeated[0]!r}: give each its own name")
