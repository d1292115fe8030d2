"""Mean variances over steps that each span many breaks of a local volatility.

A surface with an expiry every day makes a price's grid take a step for each. A sensitivity needs three
digits, not six, so its grid takes long steps with the right mean, from one table that all expiries share.
"""

import math
import threading
from collections.abc import Hashable
from typing import Protocol

import numpy as np

from smilecraft.market.clock import Clock
from smilecraft.market.instants import HOUR
from smilecraft.market.market import Market
from smilecraft.memory import cached
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.pde.grids import stretched_grid
from smilecraft.numerics.pde.step_means import read_means

# With this many breaks or fewer, stepping on each costs less than the table does.
_FEW_BREAKS = 12
# Four intervals to each doubling of time, from an hour to past the longest expiry.
_TENORS = np.append(0.0, HOUR * 2.0 ** np.arange(0.0, 20.5, 0.25))


class VarianceField(Hashable, Protocol):
    """A `Diffusion`, or a change to one."""

    @property
    def breaks(self) -> Floats: ...

    @property
    def steady(self) -> bool: ...

    @property
    def detail(self) -> float: ...

    @property
    def clock(self) -> Clock: ...

    def variances(self, nodes: Floats, levels: Floats, years: Floats) -> Floats: ...


def has_many_breaks(market: Market, field: VarianceField, expiry: float) -> bool:
    return int(np.count_nonzero((field.breaks > market.now) & (field.breaks < expiry))) > _FEW_BREAKS


class StepMeans:
    """Running integrals of a field over time at fixed spot ÷ forward, filled in as far as they are asked for."""

    def __init__(self, market: Market, field: VarianceField) -> None:
        self._market, self._field = market, field
        events = np.concatenate([field.breaks, market.ex_dates])
        regular = np.append(market.now, field.clock.time_of(field.clock.at(market.now) + _TENORS[1:]))
        self._times = np.union1d(regular, events[events > market.now])
        self._trading_times = field.clock.at(self._times)
        self._nodes = stretched_grid(0.1 * math.sqrt(24 * HOUR), 0.03 / field.detail, 8.0, 8.0)[0][1:]
        self._knots = np.log(self._nodes)
        self._integrals, self._filled = np.zeros((self._times.size, self._nodes.size)), 0
        self._lock = threading.Lock()

    @property
    def nbytes(self) -> int:
        return self._integrals.nbytes

    def over(self, starts: Floats, lengths: Floats, nodes: Floats, levels: Floats) -> Floats:
        """The mean over each step, at spots that are `levels[step] * nodes` half-way through it."""
        ends = starts + lengths
        self._fill(int(self._times.searchsorted(ends.max())))
        shifts = np.log(levels / self._market.forward(starts + 0.5 * lengths))
        starts, ends = self._field.clock.at(starts), self._field.clock.at(ends)
        return read_means(
            self._trading_times, self._knots, self._integrals, starts, ends, shifts, np.log(nodes)
        )

    def _fill(self, last: int) -> None:
        if last <= (first := self._filled):
            return
        times = self._times[first : last + 1]
        middles = 0.5 * (times[1:] + times[:-1])
        # Outside the lock, since a field may reach a checkpoint.
        rows = self._field.variances(self._nodes, self._market.forward(middles), middles)
        gains = rows.clip(-1e14, 1e14) * np.diff(self._trading_times[first : last + 1])[:, None]
        with self._lock:
            # One row at a time, so that rounding never depends on how far earlier requests reached.
            for row in range(self._filled, last):
                self._integrals[row + 1] = self._integrals[row] + gains[row - first]
            self._filled = max(self._filled, last)


# A table takes about half a megabyte.
TABLES_KEPT = 16
step_means = cached(TABLES_KEPT, lambda table: table.nbytes)(StepMeans)
