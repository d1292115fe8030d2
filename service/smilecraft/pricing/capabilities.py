"""What each model can value."""

from smilecraft.models.base import AnyModel
from smilecraft.models.catalog import MODELS
from smilecraft.schema import Exercise, Schema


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
    prices = [
        Priceable(kind=kind, exercise="european") for kind in ("vanilla", "digital", "payoff", "underlying")
    ]
    if model.prices_americans:
        prices.append(Priceable(kind="vanilla", exercise="american"))
    if model.has_diffusion:
        prices += [
            Priceable(kind="barrier", exercise="european"),
            Priceable(kind="payoff", exercise="american"),
        ]
    description = " ".join(str(model.schemas()[0].__doc__).split())
    return ModelDescription(
        kind=model.kind(), description=description, local_volatility=model.has_diffusion, prices=prices
    )
