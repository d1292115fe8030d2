"""Greeks and scenarios by bump and revalue, for an engine that has nothing quicker.

A solver is planned once, so each bump meets the same grid or the same random numbers, and their error cancels.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smilecraft.engines.table import price_cells, value_parts
from smilecraft.engines.values import PRICE_ONLY, RATE_BUMP, VOL_BUMP, Accuracy, Measures, Moves, Values
from smilecraft.instruments.parts import Parts
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.processes.base import Process

# Vanna and volga come from implied vols this far to each side.
_VOL_STEP = 2e-3
_BY_SPOT = frozenset({"delta", "gamma"})


class Bump(NamedTuple):
    """What is added to the spot, the time, the rate and every implied vol. Only the last may be large."""

    spot: float = 0.0
    years: float = 0.0
    rate: float = 0.0
    vol: float = 0.0

    def market(self, market: Market) -> Market:
        moved = market.moved(market.spot + self.spot if self.spot else None, market.now + self.years)
        return moved.with_rate_shift(self.rate) if self.rate else moved


@dataclass(frozen=True, eq=False)
class Task:
    """What a solver is planned for. `shift` is the largest rise of implied vols that it will be asked about."""

    process: Process
    market: Market
    measures: Measures
    accuracy: Accuracy
    shift: float = 0.0


class Solver(ABC):
    """Parts that share a grid or their paths. The steps are those over which its prices are smooth."""

    spot_step: float
    time_step: float

    @abstractmethod
    def prices(self, bump: Bump) -> Floats: ...

    def values(self) -> Values:
        """The prices, if it has better ones than those that the bumps are compared with."""
        return Values.of(self.prices(Bump()))


class Legs:
    """Parts that another engine values, at any bump: from their Greeks where that is small."""

    def __init__(self, task: Task, parts: Parts) -> None:
        self._task, self._parts = task, parts
        measures = task.measures - {"implied"}
        measures |= _BY_SPOT if measures & _BY_SPOT else PRICE_ONLY
        self.values = value_parts(task.process, task.market, parts, measures, task.accuracy)

    def prices(self, bump: Bump) -> Floats:
        task, values = self._task, self.values
        if abs(bump.vol) > VOL_BUMP:
            moves = Moves(np.array([task.market.spot + bump.spot]), np.array([bump.vol]))
            return np.asarray(price_cells(task.process, task.market, self._parts, moves, task.accuracy)[0, 0])
        slopes = values.delta + 0.5 * bump.spot * values.gamma, values.theta, values.rho, values.vega
        return sum((move * slope for move, slope in zip(bump, slopes, strict=True) if move), values.price)


@dataclass(frozen=True)
class Bumping:
    """An engine's functions for the table. `solvers` gives each group of rows with its solver."""

    solvers: Callable[[Task, Any], Iterable[tuple[Indices, Solver]]]

    def values(
        self, process: Process, market: Market, parts: Parts, measures: Measures, accuracy: Accuracy
    ) -> Values:
        result = Values.unknown(len(parts))
        for rows, solver in self.solvers(Task(process, market, measures, accuracy), parts):
            result[rows] = _with_greeks(solver, measures)
        return result

    def cells(
        self, process: Process, market: Market, parts: Parts, moves: Moves, accuracy: Accuracy
    ) -> Floats:
        result = np.empty((moves.shifts.size, moves.spots.size, len(parts)))
        for index, moved in enumerate(moves.markets(market)):
            task = Task(process, moved, PRICE_ONLY, accuracy, max(float(moves.shifts.max()), 0.0))
            for rows, solver in self.solvers(task, parts):
                result[:, index, rows] = solver.values().price
                base = solver.prices(Bump()) if moves.shifts.any() else 0.0
                for layer in np.flatnonzero(moves.shifts).tolist():
                    result[layer, index, rows] += solver.prices(Bump(vol=float(moves.shifts[layer]))) - base
        return result

    def vanna_and_volga(self, process: Process, market: Market, parts: Parts, accuracy: Accuracy) -> Floats:
        result = np.empty((2, len(parts)))
        for rows, solver in self.solvers(Task(process, market, PRICE_ONLY, accuracy), parts):
            step = solver.spot_step
            (down, up), (lower_down, lower_up), (higher_down, higher_up) = (
                [solver.prices(Bump(spot, vol=vol)) for vol in (-_VOL_STEP, _VOL_STEP)]
                for spot in (0.0, -step, step)
            )
            result[0, rows] = (higher_up - higher_down - lower_up + lower_down) / (4.0 * step * _VOL_STEP)
            result[1, rows] = (up - 2.0 * solver.prices(Bump()) + down) / _VOL_STEP**2
        return result


def _with_greeks(solver: Solver, measures: Measures) -> Values:
    result = solver.values()
    if not measures - {"implied"}:
        return result
    base, step = solver.prices(Bump()), solver.spot_step
    if measures & _BY_SPOT:
        lower, higher = solver.prices(Bump(-step)), solver.prices(Bump(step))
        result.delta[:], result.gamma[:] = (
            (higher - lower) / (2.0 * step),
            (higher - 2.0 * base + lower) / step**2,
        )
    for name, bump in (
        ("theta", Bump(years=solver.time_step)),
        ("rho", Bump(rate=RATE_BUMP)),
        ("vega", Bump(vol=VOL_BUMP)),
    ):
        if name in measures:
            getattr(result, name)[:] = (solver.prices(bump) - base) / sum(bump)
    return result


def alike(keys: Iterable[Any]) -> list[Indices]:
    """The rows that share each key."""
    found: dict[Any, list[int]] = {}
    for row, key in enumerate(keys):
        found.setdefault(key, []).append(row)
    return [np.array(rows) for rows in found.values()]
