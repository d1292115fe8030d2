"""What each model can value."""

from datetime import UTC, datetime

from smilecraft.instruments.catalog import examples
from smilecraft.instruments.resolved import Resolved
from smilecraft.market.curves import Curve
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel
from smilecraft.models.catalog import MODELS
from smilecraft.schema import Exercise, Schema
from smilecraft.valuation.value import unsupported


class Priceable(Schema):
    kind: str
    """An instrument's kind."""
    exercise: Exercise


class ModelDescription(Schema):
    kind: str
    description: str
    local_volatility: bool
    """Whether it is a local volatility model."""
    prices: list[Priceable]
    """What it can value. `constant` with `per_right` has no one volatility for barriers and American payoffs."""


class ModelList(Schema):
    items: list[ModelDescription]
    next_cursor: str | None


def describe_models() -> ModelList:
    return ModelList(items=[_describe(model) for model in MODELS.values()], next_cursor=None)


def _describe(model: type[AnyModel]) -> ModelDescription:
    market = Market(datetime(2000, 1, 1, tzinfo=UTC), 100.0, Curve.flat(0.0), Curve.flat(0.0))
    able = [
        (vars(each)["kind"], vars(each).get("exercise", "european"))
        for each in examples("2001-01-01")
        if not any(
            unsupported(model.process_type(), part).any() for part in Resolved.of(market, [each]).holdings
        )
    ]
    prices = [Priceable(kind=kind, exercise=exercise) for kind, exercise in dict.fromkeys(able)]
    description = " ".join(str(model.schemas()[0].__doc__).split())
    return ModelDescription(
        kind=model.kind(), description=description, local_volatility=model.has_diffusion, prices=prices
    )
