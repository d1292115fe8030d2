"""What a model is. A new one subclasses `DiffusionModel` or `SmileModel` and joins the `catalog`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar, get_args

import numpy as np

from smilecraft.engines.diffusion import Diffusion
from smilecraft.engines.flat import flat_values
from smilecraft.engines.local import local_values
from smilecraft.engines.values import Accuracy, Measures, Values
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.models.targets import Problem
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Notice, Schema

Spec = TypeVar("Spec", bound=Schema)
Parameters = TypeVar("Parameters", bound=Schema)


@dataclass(frozen=True)
class Fit(Generic[Parameters]):
    parameters: Parameters
    converged: bool = True
    iterations: int = 0
    warnings: list[Notice] = field(default_factory=list)


class Model(ABC, Generic[Spec, Parameters]):
    """A model with all its parameters, and the market that it was made in.

    `Spec` is the request: a schema with a required literal `kind`, whose docstring describes the model.
    `Parameters` is what is stored; with the spec and the market it must be enough to price from.
    """

    # Whether an in-the-money quote is left out of a fit when its strike has an out-of-the-money one.
    fits_out_of_the_money: ClassVar[bool] = False
    prices_americans: ClassVar[bool] = True
    # Whether `diffusion` can be there. Barriers and American payoffs of any shape need one.
    has_diffusion: ClassVar[bool] = False

    def __init__(self, spec: Spec, parameters: Parameters, market: Market) -> None:
        self.spec, self.parameters, self.market = spec, parameters, market

    @classmethod
    def schemas(cls) -> tuple[type[Spec], type[Parameters]]:
        """The two types that the subclass names in its base."""
        spec, parameters = get_args(vars(cls)["__orig_bases__"][0])
        return spec, parameters

    @classmethod
    def kind(cls) -> str:
        return str(get_args(cls.schemas()[0].model_fields["kind"].annotation)[0])

    @classmethod
    def given(cls, spec: Spec, market: Market) -> Parameters | None:
        """The parameters, if the request leaves nothing to fit."""
        return None

    @classmethod
    @abstractmethod
    def fit(cls, spec: Spec, problem: Problem, start: "Model[Any, Parameters] | None") -> Fit[Parameters]:
        """Fit what `spec` leaves open. `start` is an earlier fit of this kind, to begin from if that helps."""

    @property
    def diffusion(self) -> Diffusion | None:
        """The local volatility, if the model has one."""
        return None

    @abstractmethod
    def vanillas(
        self, market: Market, options: Vanillas, measures: Measures, accuracy: Accuracy = "standard"
    ) -> Values:
        """Value live calls and puts in `market`: the model's own, or a move of it. NaN where it cannot."""

    def hedge_ratios(self, market: Market, options: Vanillas, values: Values) -> Floats:
        """What the `model` delta method holds against each option, given its `values`."""
        return values.delta


class DiffusionModel(Model[Spec, Parameters], Diffusion):
    """A local volatility: implement `vols`. Everything is then priced by the two solvers."""

    has_diffusion = True

    @property
    def diffusion(self) -> Diffusion:
        return self

    def vanillas(
        self, market: Market, options: Vanillas, measures: Measures, accuracy: Accuracy = "standard"
    ) -> Values:
        return local_values(market, self, options, measures, accuracy)


class SmileModel(Model[Spec, Parameters]):
    """Black-Scholes with a volatility for each contract, which stays with it when spot and time move."""

    @abstractmethod
    def implied_vols(self, options: Vanillas) -> Floats:
        """Each contract's volatility."""

    def vanillas(
        self, market: Market, options: Vanillas, measures: Measures, accuracy: Accuracy = "standard"
    ) -> Values:
        vols = np.asarray(self.implied_vols(options), dtype=np.float64)
        return flat_values(market, options, vols, measures, accuracy)


AnyModel = Model[Any, Any]
