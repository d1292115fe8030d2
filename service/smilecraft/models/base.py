"""What a model is. A new one subclasses `DiffusionModel` or `SmileModel` and joins the `catalog`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, cast, get_args

from smilecraft.calibration.problem import Problem
from smilecraft.engines.table import supports, value_parts
from smilecraft.engines.values import Accuracy, Measures, Values
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.models.record import FitRecord
from smilecraft.numerics.arrays import Bools, Floats
from smilecraft.processes.base import Process
from smilecraft.processes.diffusion import Diffusion
from smilecraft.processes.smiles import OwnAmericanPricer, OwnPricer, Smile
from smilecraft.processes.sticky import StickyDiffusion
from smilecraft.schema import Notice, Schema, kind_of

Spec = TypeVar("Spec", bound=Schema)
Parameters = TypeVar("Parameters", bound=Schema)


@dataclass(frozen=True)
class Fit(Generic[Parameters]):
    parameters: Parameters
    converged: bool = True
    iterations: int = 0
    warnings: list[Notice] = field(default_factory=list)


class LocalSmile(NamedTuple):
    """The local volatility of a model's smile, the times of its slices, and whether the smile has arbitrage at each."""

    diffusion: Diffusion
    years: Floats
    has_arbitrage: Bools


class Model(ABC, Generic[Spec, Parameters]):
    """A model with all its parameters, and the market that it was made in.

    `Spec` is the request: a schema with a required literal `kind`, whose docstring describes the model.
    `Parameters` is what is stored; with the spec and the market it must be enough to price from.
    """

    # Whether an in-the-money quote is left out of a fit when its strike has an out-of-the-money one.
    fits_out_of_the_money: ClassVar[bool] = False
    # Whether it only gives each quote its own implied vol, so that a backtest need not fit it.
    repeats_quotes: ClassVar[bool] = False
    # Whether holding its parameters is a fair guess at the next smile, and not only a map of this one.
    forecasts_smile: ClassVar[bool] = True
    # Both follow from the table of engines.
    prices_americans: ClassVar[bool] = True
    has_diffusion: ClassVar[bool] = False

    # Its surface fills this in.
    record: FitRecord = FitRecord()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.prices_americans = supports(cls.process_type(), Vanillas, american=True)
        cls.has_diffusion = issubclass(cls.process_type(), Diffusion)

    def __init__(self, spec: Spec, parameters: Parameters, market: Market) -> None:
        self.spec, self.parameters, self.market = spec, parameters, market
        self.clock = market.clock

    @classmethod
    def schemas(cls) -> tuple[type[Spec], type[Parameters]]:
        """The two types that the subclass names in its base."""
        spec, parameters = get_args(vars(cls)["__orig_bases__"][0])
        return spec, parameters

    @classmethod
    def kind(cls) -> str:
        return kind_of(cls.schemas()[0])

    @classmethod
    def process_type(cls) -> type[Process]:
        if issubclass(cls, Process):
            return cls
        return OwnAmericanPricer if cls.prices_americans else OwnPricer

    @classmethod
    def given(cls, spec: Spec, market: Market) -> Parameters | None:
        """The parameters, if the request leaves nothing to fit."""
        return None

    @classmethod
    @abstractmethod
    def fit(cls, spec: Spec, problem: Problem, start: "Model[Any, Parameters] | None") -> Fit[Parameters]:
        """Fit what `spec` leaves open. `start` is an earlier fit of this kind, to begin from if that helps."""

    @property
    def process(self) -> Process:
        """What it stands for. A model inherits from its process, or else overrides `vanillas`."""
        return self if isinstance(self, Process) else cast(Any, self.process_type())(self.vanillas)

    @property
    def diffusion(self) -> Diffusion | None:
        """The local volatility, if the model has one."""
        return process if isinstance(process := self.process, Diffusion) else None

    @property
    def stickiness(self) -> float:
        """The skew stickiness ratio of a smile's own vols: 1 if they stay with their strikes, 0 with their moneyness."""
        return 1.0

    @cached_property
    def local_smile(self) -> LocalSmile:
        """For a model with no local volatility of its own. It is a fit, and is made when it is first needed."""
        from smilecraft.models.local_vol.of_smile import local_smile

        return local_smile(self)

    def as_diffusion(self, market: Market) -> Process:
        return self.diffusion or StickyDiffusion(self.local_smile.diffusion, self.market, self.stickiness)

    def vanillas(
        self, market: Market, options: Vanillas, measures: Measures, accuracy: Accuracy = "standard"
    ) -> Values:
        """Value live calls and puts in `market`: the model's own, or a move of it. NaN where it cannot."""
        return value_parts(self.process, market, options, measures, accuracy)

    def hedge_ratios(self, market: Market, options: Vanillas, values: Values) -> Floats:
        """What the `model` delta method holds against each option, given its `values`."""
        return values.delta


class DiffusionModel(Model[Spec, Parameters], Diffusion):
    """A local volatility: implement `vols`. Everything is then priced by the two solvers."""


class SmileModel(Model[Spec, Parameters], Smile):
    """A volatility for each contract: implement `implied_vols`."""


AnyModel = Model[Any, Any]
