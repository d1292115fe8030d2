"""An option's values under one model in every state that a path can reach, as a table to interpolate.

The table is of a call on the forward, undiscounted, and runs along ln(forward / strike) in units of a
typical deviation over the time to expiry. In those units little changes with the tenor, so a few dozen
tenors serve any number of trades. It holds the implied vol in place of the price: that is nearly straight,
keeps its digits far from the money, and never gives a price outside the bounds.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from smilecraft.backtests.records import Record, as_json, from_json
from smilecraft.numerics.arrays import Floats, Indices

# The quantities: σ√T over the deviation, ∂call/∂forward, forward × ∂²call/∂forward² × the deviation,
# and ∂ σ√T / ∂ ln strike.
TOTAL_VOL, DELTA, GAMMA, SLOPE = range(4)

# Nodes are even in asinh(deviations). They reach 270 deviations, because a jump near expiry goes that far.
_REACH, _NODES = 6.3, 361
DEVIATIONS: Floats = np.sinh(np.linspace(-_REACH, _REACH, _NODES))


@dataclass(frozen=True)
class DeviationScale:
    """The typical deviation of ln(spot). It only spreads the nodes, so it need not be exact."""

    vol: float
    # Bates's, for a table that runs along the variance too.
    reversion: float = 0.0
    long_variance: float = 0.0

    def deviation(self, tenor: float, variances: Floats | float | None = None) -> Floats:
        if variances is None:
            return np.asarray(self.vol * math.sqrt(tenor))
        memory = -math.expm1(-self.reversion * tenor) / self.reversion if self.reversion > 1e-9 else tenor
        return np.sqrt(
            variances * memory + self.long_variance * (tenor - memory) + 0.02 * self.vol**2 * tenor
        )


@dataclass(frozen=True, eq=False)
class GreekTable:
    scale: DeviationScale
    # Both rise. There are no `variances` unless the values follow a path's variance.
    tenors: Floats
    variances: Floats
    # [tenor, variance, node, quantity]
    values: Floats

    def at(self, tenor: float, log_moneyness: Floats, variances: Floats | None) -> Floats:
        """`[quantity, path]`, with the deviation taken out of the units again."""
        first, share = _cells(np.cbrt(self.tenors), np.cbrt([tenor]))
        earlier, later = self.values[first[0] : first[0] + 2]
        plane = (earlier + share * (later - earlier)).reshape(-1, earlier.shape[-1])
        followed = variances if self.variances.size else None
        deviation = self.scale.deviation(tenor, followed)
        places = (np.arcsinh(log_moneyness / deviation) + _REACH) * ((_NODES - 1) / (2.0 * _REACH))
        places = places.clip(0.0, _NODES - 1)
        nodes = np.minimum(places.astype(np.intp), _NODES - 2)
        shares = places - nodes

        def along_nodes(rows: Indices) -> Floats:
            left = plane.take(rows, axis=0).T
            return np.asarray(left + shares * (plane.take(rows + 1, axis=0).T - left))

        if followed is None:
            result = along_nodes(nodes)
        else:
            levels, weights = _cells(np.sqrt(self.variances), np.sqrt(followed))
            result = along_nodes(levels * _NODES + nodes)
            result += weights * (along_nodes((levels + 1) * _NODES + nodes) - result)
        result[TOTAL_VOL] *= deviation
        result[GAMMA] /= deviation
        return result

    def to_record(self) -> Record:
        return {
            "yardstick": as_json(vars(self.scale)),
            "lives": self.tenors,
            "variances": self.variances,
            "values": self.values,
        }

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(
            DeviationScale(**from_json(record["yardstick"])),
            record["lives"],
            record["variances"],
            record["values"],
        )


def _cells(axis: Floats, points: Floats) -> tuple[Indices, Floats]:
    """The cell of each point, and how far across it the point lies. Points outside take the nearest end."""
    places = np.interp(points, axis, np.arange(axis.size))
    cells = np.minimum(places.astype(np.intp), axis.size - 2)
    return cells, places - cells
