"""The list of models. Everything else finds them here."""

import functools
import operator
import pkgutil
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from smilecraft.models.base import AnyModel
from smilecraft.models.local_vol import LocalVolSpec
from smilecraft.schema import Schema

# As module:class, so that a new model is one line here.
_NAMES = [
    "local_vol:LocalVol",
    "spline:Spline",
    "quadratic:Quadratic",
    "dupire:Dupire",
    "constant:Constant",
    "implied:Implied",
    "ad_hoc:AdHoc",
    "implied_asset:ImpliedAsset",
    "cev:Cev",
    "shifted_lognormal:ShiftedLognormal",
    "table:Table",
    "bates:Bates",
    "svi:Svi",
]
_MODELS: list[type[AnyModel]] = [pkgutil.resolve_name(f"smilecraft.models.{name}") for name in _NAMES]

MODELS: dict[str, type[AnyModel]] = {model.kind(): model for model in _MODELS}
DEFAULT_SPEC = LocalVolSpec(kind="local_vol")

# Any model's request, told apart by `kind`.
if TYPE_CHECKING:
    ModelSpec = Any
else:
    ModelSpec = Annotated[
        functools.reduce(operator.or_, (m.schemas()[0] for m in _MODELS)), Field(discriminator="kind")
    ]


def model_of(spec: Schema) -> type[AnyModel]:
    return MODELS[vars(spec)["kind"]]
