"""Black-Scholes."""

from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from smilecraft.calibration.least_squares import Solution, fit_prices
from smilecraft.calibration.problem import Problem, Targets
from smilecraft.engines.black_scholes import black_scholes_values
from smilecraft.engines.values import VEGA_ONLY
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.models.base import Fit, Model, SmileModel
from smilecraft.numerics.arrays import Floats
from smilecraft.processes.base import Process
from smilecraft.processes.diffusion import ConstantDiffusion, TradingTimeConstant
from smilecraft.schema import Notice, Schema, Switch, Vol


class ConstantSpec(Schema):
    """Black-Scholes: one volatility for every option, fitted by least squares on prices."""

    kind: Literal["constant"]
    sigma: Vol | None = None
    """Held if given."""
    per_right: Switch = False
    """Fit one volatility to the calls and another to the puts. Put-call parity then fails."""

    @model_validator(mode="after")
    def _something_to_fit(self) -> Self:
        if self.per_right and self.sigma is not None:
            raise ValueError(
                "per_right fits two volatilities, so it cannot hold sigma: leave one of them out"
            )
        return self


class ConstantParameters(Schema):
    # Absent under `per_right`.
    sigma: float | None
    call_sigma: float
    put_sigma: float


class Constant(SmileModel[ConstantSpec, ConstantParameters]):
    @classmethod
    def process_type(cls) -> type[Process]:
        return ConstantDiffusion

    @classmethod
    def given(cls, spec: ConstantSpec, market: Market) -> ConstantParameters | None:
        return None if spec.sigma is None else _one_vol(spec.sigma)

    @classmethod
    def fit(
        cls, spec: ConstantSpec, problem: Problem, start: Model[Any, ConstantParameters] | None
    ) -> Fit[ConstantParameters]:
        targets = problem.targets
        if spec.per_right and targets.is_call.any() and not targets.is_call.all():
            calls, puts = (
                _best_vol(problem, targets[targets.is_call]),
                _best_vol(problem, targets[~targets.is_call]),
            )
            parameters = ConstantParameters(
                sigma=None, call_sigma=calls.parameters[0], put_sigma=puts.parameters[0]
            )
            return Fit(parameters, calls.converged and puts.converged, calls.iterations + puts.iterations)
        best = _best_vol(problem, targets)
        one_right = Notice(
            code="one_right_only",
            message="The quotes are all of one right, so the other takes its volatility.",
        )
        return Fit(
            _one_vol(best.parameters[0]),
            best.converged,
            best.iterations,
            [one_right] if spec.per_right else [],
        )

    @cached_property
    def process(self) -> Process:
        """With a vol for each right, it is only a smile."""
        if (sigma := self.parameters.sigma) is None:
            return self
        return ConstantDiffusion(sigma) if self.clock.is_calendar else TradingTimeConstant(sigma, self.clock)

    def implied_vols(self, options: Vanillas) -> Floats:
        sigmas = np.where(options.is_call, self.parameters.call_sigma, self.parameters.put_sigma)
        return np.asarray(sigmas * np.sqrt(self.clock.mean_rates(0.0, options.years)))


def _one_vol(sigma: float) -> ConstantParameters:
    return ConstantParameters(sigma=sigma, call_sigma=sigma, put_sigma=sigma)


def _best_vol(problem: Problem, targets: Targets) -> Solution:
    scales = np.sqrt(problem.market.clock.mean_rates(0.0, targets.years))

    def pricing(vol: Floats) -> tuple[Floats, Floats]:
        values = black_scholes_values(problem.market, targets.options, vol[0] * scales, VEGA_ONLY)
        return values.price, (values.vega * scales)[:, None]

    return fit_prices(pricing, targets.price, np.array([problem.typical_vol]), 1e-6, 10.0, tolerance=1e-12)
