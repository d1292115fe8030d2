"""A way to hedge."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

from pydantic import Field, field_validator

from smilecraft.hedging.deltas import DeltaMethod, ModelDelta
from smilecraft.models.catalog import DEFAULT_SPEC, ModelSpec, model_of
from smilecraft.schema import Name, Schema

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
    neutralize: list[Literal["delta", "gamma"]] = Field(default=["delta"], min_length=1, max_length=2)
    """`["delta"]` trades the underlying alone; `["delta", "gamma"]` trades a second option too."""

    @field_validator("neutralize")
    @classmethod
    def _delta_at_least(cls, greeks: list[str]) -> list[str]:
        if greeks.count("delta") != 1:
            raise ValueError('give ["delta"] or ["delta", "gamma"]')
        return greeks

    @property
    def hedges_gamma(self) -> bool:
        return "gamma" in self.neutralize

    @property
    def learns(self) -> tuple[str, ...]:
        """The names of the coefficients that are left to learn."""
        return self.delta_method.learns

    @property
    def has_own_model(self) -> bool:
        """Whether its model says anything that the options' own implied vols do not."""
        return not model_of(self.model).repeats_quotes


def check_names(names: Sequence[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"two strategies are named {repeated[0]!r}: give each its own name")
