"""The list of models. Everything else finds them here."""

import pkgutil
from typing import TYPE_CHECKING, Any

from smilecraft.models.base import AnyModel
from smilecraft.models.local_vol.model import LocalVolSpec
from smilecraft.schema import Schema, tagged_union

# As module:class, so that a new model is one line here.
_NAMES = [
    "local_vol.model:LocalVol",
    "diffusions.spline:Spline",
    "diffusions.quadratic:Quadratic",
    "diffusions.dupire:Dupire",
    "smiles.constant:Constant",
    "smiles.implied:Implied",
    "smiles.ad_hoc:AdHoc",
    "smiles.implied_asset:ImpliedAsset",
    "diffusions.cev:Cev",
    "diffusions.shifted_lognormal:ShiftedLognormal",
    "diffusions.table:Table",
    "stochastic_vol.bates:Bates",
    "smiles.svi:Svi",
    "stochastic_vol.stochastic_local_vol:StochasticLocalVol",
]
_MODELS: list[type[AnyModel]] = [pkgutil.resolve_name(f"smilecraft.models.{name}") for name in _NAMES]

MODELS: dict[str, type[AnyModel]] = {model.kind(): model for model in _MODELS}
DEFAULT_SPEC = LocalVolSpec(kind="local_vol")

if TYPE_CHECKING:
    ModelSpec = Any
else:
    ModelSpec = tagged_union(model.schemas()[0] for model in _MODELS)


def model_of(spec: Schema) -> type[AnyModel]:
    return MODELS[vars(spec)["kind"]]
