"""Constant elasticity of variance."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from smilecraft.calibration.forward_pricer import ForwardPricer
from smilecraft.calibration.least_squares import fit_prices, held_or
from smilecraft.calibration.problem import Problem
from smilecraft.market.market import Market
from smilecraft.models.base import DiffusionModel, Fit, Model
from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Schema, Vol

_LOWEST_BETA, _HIGHEST_BETA = -10.0, 2.0


class CevSpec(Schema):
    """Local volatility σ(S) = sigma·(S/spot)^(beta−1). The spot is absorbed at zero."""

    kind: Literal["cev"]
    sigma: Vol | None = None
    """The local volatility at the surface's spot. Held if given."""
    beta: Annotated[float, Field(strict=True, ge=_LOWEST_BETA, le=_HIGHEST_BETA)] | None = None
    """1 is Black-Scholes and 0 the absolute (normal) diffusion. Held if given."""


class CevParameters(Schema):
    sigma: float
    beta: float


class Cev(DiffusionModel[CevSpec, CevParameters]):
    def __init__(self, spec: CevSpec, parameters: CevParameters, market: Market) -> None:
        super().__init__(spec, parameters, market)
        # The steeper the power, the less of ln(spot) a grid cell may span.
        self.detail = max(1.0, abs(parameters.beta - 1.0) / 3.0)

    @classmethod
    def given(cls, spec: CevSpec, market: Market) -> CevParameters | None:
        return (
            None
            if spec.sigma is None or spec.beta is None
            else CevParameters(sigma=spec.sigma, beta=spec.beta)
        )

    @classmethod
    def fit(
        cls, spec: CevSpec, problem: Problem, start: Model[Any, CevParameters] | None
    ) -> Fit[CevParameters]:
        problem.require((spec.sigma is None) + (spec.beta is None), "give sigma or beta")
        pricer = ForwardPricer(problem)
        log_spots = np.log(pricer.spots / problem.market.spot)

        def pricing(parameters: Floats) -> tuple[Floats, Floats]:
            sigma, beta = parameters
            vols = sigma * np.exp((beta - 1.0) * log_spots)
            return pricer.price(vols, np.stack([vols / sigma, vols * log_spots], axis=-1))

        first = (
            [problem.typical_vol, 0.5] if start is None else [start.parameters.sigma, start.parameters.beta]
        )
        lower, upper = np.array(
            [held_or(spec.sigma, 1e-6, 10.0), held_or(spec.beta, _LOWEST_BETA, _HIGHEST_BETA)]
        ).T
        best = fit_prices(pricing, problem.targets.price, np.array(first), lower, upper)
        return Fit(
            CevParameters(sigma=best.parameters[0], beta=best.parameters[1]), best.converged, best.iterations
        )

    def vols(self, spots: Floats, years: Floats) -> Floats:
        return self.parameters.sigma * (spots / self.market.spot) ** (self.parameters.beta - 1.0)

    def variances(self, nodes: Floats, levels: Floats, years: Floats) -> Floats:
        return np.outer(np.square(self.vols(levels, years)), nodes ** (2.0 * (self.parameters.beta - 1.0)))
