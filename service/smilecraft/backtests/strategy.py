"""A way to hedge."""

from typing import Literal

from pydantic import Field, field_validator

from smilecraft.models.catalog import DEFAULT_SPEC, ModelSpec
from smilecraft.pricing.deltas import DeltaMethod, ModelDelta
from smilecraft.schema import Name, Schema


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
