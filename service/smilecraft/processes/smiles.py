"""Processes that give a volatility or a price for each call and put, and do not say how the spot moves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from smilecraft.market.columns import Columns, Vanillas
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.processes.base import Process


class Smile(Process, ABC):
    """Black-Scholes with a volatility for each contract, which stays with it when the spot moves.

    As time passes, it keeps its variance per unit of trading time.
    """

    @abstractmethod
    def implied_vols(self, options: Vanillas) -> Floats:
        """Each contract's volatility at `as_of`, ACT/365F."""


@dataclass(frozen=True, eq=False)
class MovingVols(Columns):
    """Each option's vol, its first and second derivative by ln(forward), and its derivative by years left."""

    vol: Floats
    slope: Floats
    convexity: Floats
    by_tenor: Floats


class MovingSmile(Process, ABC):
    """Black-Scholes at a volatility that moves with the forward and with time, per unit of trading time."""

    @abstractmethod
    def moving_vols(self, market: Market, options: Vanillas) -> MovingVols: ...


@dataclass(frozen=True, eq=False)
class Calls(Columns):
    """Undiscounted calls: the value over intrinsic, and the whole price's derivatives."""

    time_value: Floats
    by_forward: Floats
    curvature: Floats
    by_tenor: Floats


class CallFormula(Process, ABC):
    """A formula for a European call on the forward."""

    @abstractmethod
    def calls(self, market: Market, options: Vanillas) -> Calls: ...


@dataclass(frozen=True)
class OwnPricer(Process):
    """A model that values European calls and puts itself, with the arguments of `Model.vanillas`."""

    vanillas: Callable[..., Any]


class OwnAmericanPricer(OwnPricer):
    """One that values Americans too."""
