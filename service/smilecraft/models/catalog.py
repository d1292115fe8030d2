"""The list of models. Everything else finds them here."""

import functools
import operator
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from smilecraft.models import (
    ad_hoc,
    bates,
    cev,
    constant,
    dupire,
    implied,
    implied_asset,
    local_vol,
    quadratic,
    shifted_lognormal,
    spline,
    table,
)
from smilecraft.models.base import AnyModel
from smilecraft.schema import Schema

_MODELS: list[type[AnyModel]] = [
    local_vol.LocalVol,
    spline.Spline,
    quadratic.Quadratic,
    dupire.Dupire,
    constant.Constant,
    implied.Implied,
    ad_hoc.AdHoc,
    implied_asset.ImpliedAsset,
    cev.Cev,
    shifted_lognormal.ShiftedLognormal,
    table.Table,
    bates.Bates,
]

MODELS: dict[str, type[AnyModel]] = {model.kind(): model for model in _MODELS}
DEFAULT_SPEC = local_vol.LocalVolSpec(kind="local_vol")

# Any model's request, told apart by `kind`.
if TYPE_CHECKING:
    ModelSpec = Any
else:
    ModelSpec = Annotated[
        functools.reduce(operator.or_, (m.schemas()[0] for m in _MODELS)), Field(discriminator="kind")
    ]


def model_of(spec: Schema) -> type[AnyModel]:
    return MODELS[vars(spec)["kind"]]
