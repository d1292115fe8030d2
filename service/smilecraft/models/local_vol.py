"""The default model: a spline local volatility, fitted expiry by expiry to a whole chain."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from smilecraft.market.instants import years_between
from smilecraft.market.market import Market
from smilecraft.models.base import DiffusionModel, Fit, Model
from smilecraft.models.local_vol_fit import VolSlice, fit_slices
from smilecraft.models.targets import Problem
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.slice_vols import slice_bends, slice_variances
from smilecraft.schema import Schema


class LocalVolSpec(Schema):
    """Spline local volatility, fitted expiry by expiry inside the spreads of a whole chain. It has no arbitrage."""

    kind: Literal["local_vol"]
    smoothing: Annotated[float, Field(strict=True, ge=0, le=1e9)] = 1.0
    """Weight of the roughness penalty against the default. More gives a smoother surface and a looser fit."""


class LocalVolParameters(Schema):
    slices: list[VolSlice]


class LocalVol(DiffusionModel[LocalVolSpec, LocalVolParameters]):
    fits_out_of_the_money = True

    def __init__(self, spec: LocalVolSpec, parameters: LocalVolParameters, market: Market) -> None:
        super().__init__(spec, parameters, market)
        slices = parameters.slices
        # The last slice goes on for ever, but its expiry is still a time that solvers should land on.
        self.breaks = np.array([part.years for part in slices])
        self.detail = max(part.detail for part in slices)
        self._offsets = np.cumsum([0, *(len(part.knots) for part in slices)])
        knots = np.concatenate([part.knots for part in slices])
        log_vols = np.log(np.concatenate([part.vols for part in slices]))
        self._packed = np.array([knots, log_vols, slice_bends(self._offsets, knots, log_vols)])
        self._scales = np.array([(part.width, part.left_wing, part.right_wing) for part in slices])

    @classmethod
    def fit(
        cls, spec: LocalVolSpec, problem: Problem, start: Model[Any, LocalVolParameters] | None
    ) -> Fit[LocalVolParameters]:
        earlier = [] if start is None else start.parameters.slices
        elapsed = 0.0 if start is None else years_between(start.market.as_of, problem.market.as_of)
        slices, converged, iterations, warnings = fit_slices(problem, spec.smoothing, earlier, elapsed)
        return Fit(LocalVolParameters(slices=slices), converged, iterations, warnings)

    def vols(self, spots: Floats, years: Floats) -> Floats:
        rows = [self.variances(spots[i], np.ones(1), years[i : i + 1])[0] for i in range(years.size)]
        return np.sqrt(rows)

    def variances(self, nodes: Floats, levels: Floats, years: Floats) -> Floats:
        slices = self.breaks[:-1].searchsorted(years, side="right")
        shifts = np.log(levels / self.market.forward(years))
        return slice_variances(self._offsets, self._packed, self._scales, slices, shifts, np.log(nodes))
