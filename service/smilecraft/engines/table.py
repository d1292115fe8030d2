"""Which engine values which part under which process. `/v1/models` and every `unsupported` follow from it."""

import functools
import pkgutil
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from smilecraft.engines.values import Accuracy, Measures, Moves, Values
from smilecraft.instruments.claims import Claims
from smilecraft.instruments.parts import Lines, Parts
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.processes.base import Process
from smilecraft.processes.bates import BatesProcess
from smilecraft.processes.diffusion import ConstantDiffusion, Diffusion, TradingTimeConstant
from smilecraft.processes.smiles import CallFormula, MovingSmile, OwnAmericanPricer, OwnPricer, Smile
from smilecraft.processes.sticky import StickyDiffusion, StickySmile


@dataclass(frozen=True)
class Engine:
    """Its functions are named as module:function, since engines also value through this table."""

    process: type[Process]
    parts: type[Parts]
    # (process, market, parts, measures, accuracy) → Values.
    values: str
    # (process, market, parts, moves, accuracy) → prices by shift, spot and part.
    cells: str = "cells:shifted_smile_cells"
    # (process, market, parts) → the rows that it takes. It leaves the rest to the engines below it.
    takes: str | None = None
    # (process, market, parts, measures, accuracy) → whether `values` would take only microseconds.
    is_instant: str | None = None
    early_exercise: bool = True


# The first that fits is used.
# fmt: off
ENGINES = (
    Engine(Process, Lines, "lines:line_values", "lines:line_cells"),
    Engine(ConstantDiffusion, Vanillas, "black_scholes:constant_values", is_instant="black_scholes:is_formula"),
    Engine(ConstantDiffusion, Claims, "barrier_formula:values", "barrier_formula:cells", "barrier_formula:takes"),
    Engine(TradingTimeConstant, Vanillas, "moving_smile:smile_values", takes="moving_smile:takes_europeans"),
    Engine(Diffusion, Vanillas, "pde.vanillas:values", is_instant="pde.vanillas:is_solved"),
    Engine(Diffusion, Claims, "pde.claims:values", "pde.claims:cells"),
    Engine(StickyDiffusion, Vanillas, "pde.sticky:american_values", takes="pde.sticky:takes"),
    Engine(StickyDiffusion, Claims, "pde.sticky:values", "pde.sticky:cells"),
    Engine(StickySmile, Vanillas, "sticky:values", "sticky:cells"),
    Engine(Smile, Vanillas, "moving_smile:smile_values"),
    Engine(MovingSmile, Vanillas, "moving_smile:moving_smile_values"),
    Engine(CallFormula, Vanillas, "call_formula:call_formula_values"),
    Engine(BatesProcess, Vanillas, "fourier:fourier_values", early_exercise=False),
    Engine(OwnAmericanPricer, Vanillas, "call_formula:own_values"),
    Engine(OwnPricer, Vanillas, "call_formula:own_values", early_exercise=False),
)
# fmt: on


def supports(process: type[Process], parts: type[Parts], american: bool = False) -> bool:
    return any(each.takes is None and each.early_exercise >= american for each in _engines(process, parts))


def value_parts(
    process: Process, market: Market, parts: Parts, measures: Measures, accuracy: Accuracy = "standard"
) -> Values:
    """Value live parts. NaN where the engine finds no value."""
    shares = list(_shared_out(process, market, parts))
    if len(shares) == 1:
        return cast(Values, _function(shares[0][0].values)(process, market, parts, measures, accuracy))
    result = Values.unknown(len(parts))
    for engine, rows in shares:
        result[rows] = _function(engine.values)(process, market, parts[rows], measures, accuracy)
    return result


def price_cells(process: Process, market: Market, parts: Parts, moves: Moves, accuracy: Accuracy) -> Floats:
    """Prices of live parts as `(shifts, spots, parts)`."""
    result = np.empty((moves.shifts.size, moves.spots.size, len(parts)))
    for engine, rows in _shared_out(process, market, parts):
        result[..., rows] = _function(engine.cells)(process, market, parts[rows], moves, accuracy)
    return result


def is_instant(
    process: Process, market: Market, parts: Parts, measures: Measures, accuracy: Accuracy
) -> bool:
    return all(
        engine.is_instant is not None
        and _function(engine.is_instant)(process, market, parts, measures, accuracy)
        for engine, _ in _shared_out(process, market, parts)
    )


def _shared_out(process: Process, market: Market, parts: Parts) -> Iterator[tuple[Engine, Indices]]:
    left = np.arange(len(parts))
    for engine in _engines(type(process), type(parts)):
        if not left.size:
            return
        if engine.takes is None:
            yield engine, left
            return
        if (taken := _function(engine.takes)(process, market, parts[left])).any():
            yield engine, left[taken]
            left = left[~taken]
    raise TypeError(
        f"No engine values {type(parts).__name__} under {type(process).__name__}: add one to ENGINES"
    )


def _engines(process: type[Process], parts: type[Parts]) -> list[Engine]:
    return [each for each in ENGINES if issubclass(parts, each.parts) and each.process in process.__mro__]


@functools.cache
def _function(name: str) -> Any:
    return pkgutil.resolve_name(f"smilecraft.engines.{name}")
