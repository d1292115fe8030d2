"""Claims that share their barriers, rolled back on one grid."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from smilecraft.engines.adi.equation import NO_CORNERS, Equation
from smilecraft.instruments.claims import Payoffs
from smilecraft.numerics.arrays import Bools, Floats, Indices
from smilecraft.numerics.compiler.lanes import WIDTH
from smilecraft.numerics.pde.adi import GROWTH

_NEVER_EXERCISED = -1e200
# A node is on a barrier if they agree to rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Terms:
    """What claims must share to be solved together. Barriers are in the nodes' units, and `times` are still to come."""

    is_american: bool = False
    low: float = -math.inf
    high: float = math.inf
    times: tuple[float, ...] | None = None
    knocks_in: bool = False

    def is_beyond(self, levels: Floats) -> Bools:
        return np.asarray(
            (levels <= self.low * (1.0 + _ROUNDING)) | (levels >= self.high * (1.0 - _ROUNDING))
        )

    def inside(self, nodes: Floats) -> Floats:
        """The share of each node's cell that lies between the barriers."""
        widths = np.gradient(nodes)
        return np.asarray(np.clip(0.5 + np.minimum(nodes - self.low, self.high - nodes) / widths, 0.0, 1.0))

    def without_barriers(self) -> Self:
        return replace(self, low=-math.inf, high=math.inf, times=None, knocks_in=False)


class Layer:
    """A field of values with its own barriers and floor. `paid` and `rebate` have a column for each lane, or just one."""

    def __init__(
        self, equation: Equation, terms: Terms, paid: Floats, smoothed: Floats, rebate: Floats
    ) -> None:
        self.equation, self.terms, self.rebate = equation, terms, rebate
        nodes, is_watched = equation.nodes, terms.times is not None
        self.alive = np.ones(nodes.size, dtype=bool) if is_watched else ~terms.is_beyond(nodes)
        self.stencils = equation.within(self.alive.astype(np.float64))
        self.corners: Indices = NO_CORNERS if is_watched else equation.plan.pinned
        self.field, self.gains = equation.field(), equation.field()
        self.values, self.inside = self.field[1:-1], terms.inside(nodes)[:, None]
        self.values[:] = np.where(self.alive[:, None], smoothed, rebate)
        self.floor = None
        if terms.is_american:
            # On a barrier itself, the holder exercises an instant before the touch.
            self.floor = equation.field()
            self.floor[1:-1] = np.where(self.alive[:, None] | (self.inside > 0.25), paid, _NEVER_EXERCISED)
            self.exercise()

    def exercise(self) -> Floats | float:
        """Gives what that adds."""
        if self.floor is None:
            return 0.0
        gain = np.maximum(self.floor[1:-1] - self.values, 0.0)
        self.values += gain
        return gain

    def step_over(self, span: slice) -> None:
        """What happens at the end of those steps, last first: an observation sees the spot after a dividend."""
        equation, terms = self.equation, self.terms
        if terms.times and equation.plan.times[span.stop] in terms.times:
            self.values[:] = self.rebate + self.inside * (self.values - self.rebate)
        if amount := equation.dividend_after(span):
            dropped = equation.nodes - amount
            after = equation.read(self.field, dropped, self.corners)[0]
            if terms.times is None:
                after[terms.is_beyond(dropped)] = self.rebate
            self.values[self.alive] = after[self.alive]

    def roll_back(self, span: slice) -> None:
        self.equation.roll_back(span, self.stencils, self.field, self.gains, self.floor)


class Rolling:
    """Up to `WIDTH` claims where the lanes are free for them, and otherwise one.

    An American knock-in is its American option less a shortfall. That ends at the barrier, and until then gains
    all that exercise adds to the option, which the knock-in cannot have.
    """

    def __init__(self, equation: Equation, terms: Terms, payoffs: Payoffs, rebates: Floats) -> None:
        self.equation, self.terms = equation, terms
        lanes = np.minimum(np.arange(1 if equation.has_factor else WIDTH), rebates.size - 1)
        paid, rebates = payoffs.at(equation.nodes)[:, lanes], rebates[lanes]
        # A kink is averaged over the cell of each node near it, which keeps the error smooth in the cell size.
        widths = np.gradient(equation.nodes)[:, None]
        overlap = np.maximum(0.5 * widths - np.abs(equation.nodes[:, None] - payoffs.kink), 0.0)
        smoothed = paid + payoffs.total(overlap**2 / (2.0 * widths))[:, lanes]
        own = terms.without_barriers() if terms.knocks_in else terms
        self.option, self.shortfall = Layer(equation, own, paid, smoothed, rebates), None
        if terms.knocks_in:
            lacking = replace(terms, is_american=False)
            self.shortfall = Layer(equation, lacking, paid, self.option.values - rebates, 0.0 * rebates)

    def spans(self, one_by_one: bool = False) -> list[slice]:
        stops = np.array(self.terms.times or ())
        return list(
            self.equation.spans(stops, 1) if one_by_one or self.shortfall else self.equation.spans(stops)
        )

    def step_over(self, span: slice) -> None:
        self.option.step_over(span)
        gain = self.option.exercise()
        if (shortfall := self.shortfall) is not None:
            shortfall.step_over(span)
            shortfall.values += gain * shortfall.alive[:, None]

    def roll_back(self, span: slice) -> None:
        self.option.roll_back(span)
        if (shortfall := self.shortfall) is not None:
            shortfall.roll_back(span)
            shortfall.field -= shortfall.gains * self.equation.steps[span.start, GROWTH]
            shortfall.gains[1:-1] = self.option.gains[1:-1] * shortfall.alive[:, None]
            shortfall.field += shortfall.gains

    def solved(self, points: Floats, is_touched: bool) -> Floats:
        """Value, slope and convexity as `(3, points, claims)`."""
        for span in self.spans()[::-1]:
            self.step_over(span)
            self.roll_back(span)
        equation = self.equation
        result = equation.read(self.option.field, points, self.option.corners)
        if self.shortfall is not None and not is_touched:
            result -= equation.read(self.shortfall.field, points, self.shortfall.corners)
        return result[:, :, equation.centre :]
