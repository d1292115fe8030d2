"""The request for Bates's model, and its fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from smilecraft.calibration.least_squares import Pricing, Solution, fit_prices, held_or
from smilecraft.calibration.problem import Problem, formula_targets
from smilecraft.engines.fourier import doubling_panels, lewis_weights, nodes_of
from smilecraft.market.columns import groups
from smilecraft.market.market import Market
from smilecraft.models.base import Fit, Model
from smilecraft.numerics.arrays import Floats
from smilecraft.processes.base import Process
from smilecraft.processes.bates import BatesParameters, BatesProcess, Exponent
from smilecraft.processes.motion import restarted
from smilecraft.schema import Notice, Schema
from smilecraft.work import checkpoint

_WEEK = 7 / 365


class HestonSpec(Schema):
    variance: Annotated[float, Field(strict=True, ge=1e-8, le=100)] | None = None
    """V now: the square of a volatility. It stays put when the spot or the valuation time moves."""
    reversion: Annotated[float, Field(strict=True, ge=0, le=1000)] | None = None
    """The speed, per year, at which V returns to `long_variance`."""
    long_variance: Annotated[float, Field(strict=True, ge=0, le=100)] | None = None
    vol_of_variance: Annotated[float, Field(strict=True, ge=0, le=50)] | None = None
    """V's shocks are this times √V."""
    correlation: Annotated[float, Field(strict=True, ge=-1, le=1)] | None = None
    """Between the shocks to the spot and to V."""


class BatesSpec(HestonSpec):
    """Stochastic variance V with lognormal jumps at the rate `jump_rate` + `jump_rate_per_variance`·V.

    What is given is held. The five fields of the variance with no jump field are Heston's model.
    """

    kind: Literal["bates"]
    jump_rate: Annotated[float, Field(strict=True, ge=0, le=1000)] | None = None
    """Jumps a year. Give 0 to fit Heston's model. It defaults to 0 beside a positive `jump_rate_per_variance`."""
    jump_rate_per_variance: Annotated[float, Field(strict=True, ge=0, le=10_000)] | None = 0.0
    """Further jumps a year for each unit of V. Send null to have it fitted."""
    jump_log_mean: Annotated[float, Field(strict=True, ge=-5, le=2)] | None = None
    """Mean of ln(spot after a jump / spot before)."""
    jump_log_std: Annotated[float, Field(strict=True, ge=0, le=2)] | None = None
    """Its standard deviation."""


_NAMES = tuple(BatesParameters.model_fields)
_JUMP_NAMES = _NAMES[5:]
_NO_JUMPS = dict.fromkeys(_JUMP_NAMES, 0.0)


class _Search(NamedTuple):
    first: float
    lower: float
    upper: float


def _searches(variance: float) -> dict[str, _Search]:
    """Where a fit starts and may go, for a chain with this at-the-money variance. |first| is also the scale."""
    jump = min(0.6 * variance**0.5, 0.4)
    return {
        "variance": _Search(variance, 1e-8, 100.0),
        "reversion": _Search(2.0, 0.0, 50.0),
        "long_variance": _Search(variance, 0.0, max(1.0, 4.0 * variance)),
        "vol_of_variance": _Search(3.0 * variance**0.5, 0.0, max(5.0, 10.0 * variance**0.5)),
        "correlation": _Search(-0.5, -0.99, 0.99),
        "jump_rate": _Search(0.3, 0.0, 25.0),
        "jump_rate_per_variance": _Search(min(0.3 / variance, 1e3), 0.0, min(25.0 / variance, 1e4)),
        "jump_log_mean": _Search(-jump, -1.0, 1.0),
        "jump_log_std": _Search(jump, 0.0, 1.0),
    }


class Bates(Model[BatesSpec, BatesParameters], BatesProcess):
    fits_out_of_the_money = True

    def as_diffusion(self, market: Market) -> Process:
        return restarted(self.local_smile.diffusion, self.market, market)

    @classmethod
    def given(cls, spec: BatesSpec, market: Market) -> BatesParameters | None:
        held = _held(spec)
        return BatesParameters(**held) if len(held) == len(_NAMES) else None

    @classmethod
    def fit(
        cls, spec: BatesSpec, problem: Problem, start: Model[Any, BatesParameters] | None
    ) -> Fit[BatesParameters]:
        held = _held(spec)
        problem.require(len(_NAMES) - len(held), "give some of them; a jump_rate of 0 leaves Heston's five")
        searches = _searches(problem.typical_vol**2)
        first = {name: search.first for name, search in searches.items()}
        solve = _calibration(problem, searches)
        if start is not None and start.process.has_jumps:
            tried = [solve(start.parameters.model_dump(), held, 1e-6)]
        elif any(held.get(name) for name in _JUMP_NAMES) or held.keys() >= _NO_JUMPS.keys():
            tried = [solve(first, held, 1e-6)]
        else:
            # Jumps start from Heston's fit, and are kept only if they improve on it.
            heston = solve(first, held | _NO_JUMPS, 1e-4)
            tried = [
                heston,
                solve(first | dict(zip(_NAMES[:5], heston.parameters, strict=False)), held, 1e-5),
            ]
            if tried[1].cost > 0.99 * heston.cost - len(problem.targets) * (1e-7 * problem.market.spot) ** 2:
                tried.reverse()
        best = tried[-1]
        parameters = BatesParameters(**dict(zip(_NAMES, best.parameters.tolist(), strict=True)))
        return Fit(
            parameters,
            best.converged,
            sum(each.iterations for each in tried),
            _bound_warnings(parameters, searches, held),
        )


def _held(spec: BatesSpec) -> dict[str, float]:
    """The parameters that the request gives, or settles by leaving them out."""
    held = spec.model_dump(exclude={"kind"}, exclude_none=True)
    if spec.jump_rate_per_variance or (
        spec.jump_rate_per_variance == 0 and held.keys() == {*_NAMES[:5], _NAMES[6]}
    ):
        held.setdefault("jump_rate", 0.0)
    return _NO_JUMPS | held if held.get("jump_rate") == spec.jump_rate_per_variance == 0 else held


def _bound_warnings(
    parameters: BatesParameters, searches: dict[str, _Search], held: dict[str, float]
) -> list[Notice]:
    """Zero is an answer; any other end of a search is not."""
    stuck = [
        name
        for name, value in parameters.model_dump().items()
        if name not in held and any(abs(value - end) < 1e-3 * abs(end) for end in searches[name][1:])
    ]
    message = f"The fit of {', '.join(stuck)} ended on a limit of its search, so the quotes hardly settle it. Give a value to hold."
    return [Notice(code="parameters_on_bounds", message=message)] if stuck else []


def _calibration(
    problem: Problem, searches: dict[str, _Search]
) -> Callable[[dict[str, float], dict[str, float], float], Solution]:
    """A function that fits from first values, with some held, to a tolerance."""
    market, targets = problem.market, problem.targets
    forwards, discounts = market.forward(targets.years), market.discount(targets.years)
    expiries, nodes, tenors = [], [], []
    for years, rows in groups(market.clock.at(targets.years)):
        # The transform's tail falls only exponentially, so this is far past a normal one's end.
        panels = doubling_panels(100.0 / (problem.typical_vol * years**0.5))
        points = nodes_of(panels).ravel()
        weights = lewis_weights(panels, np.log(targets.strike[rows] / forwards[rows])) / (points**2 + 0.25)
        # Read as reals, a row times ψ is the real part of the complex product.
        expiries.append((rows, (weights.conj() * (discounts * forwards)[rows, None]).view(np.float64)))
        nodes.append(points)
        tenors.append(np.full(points.size, years))
    all_nodes, all_lives = np.concatenate(nodes), np.concatenate(tenors)
    ceilings, ends = (
        discounts * np.minimum(forwards, targets.strike),
        2 * np.cumsum([len(each) for each in nodes]),
    )
    scales = np.abs([search.first for search in searches.values()])

    def pricing_of(free: list[int]) -> Pricing:
        def pricing(scaled: Floats) -> tuple[Floats, Floats]:
            exponent_at, bumps = Exponent(all_nodes, all_lives), 1e-7 * np.eye(scaled.size)[free]
            exponent = exponent_at((scaled * scales).tolist())[0]
            slopes = [
                (exponent_at(((scaled + bump) * scales).tolist())[0] - exponent) * 1e7 for bump in bumps
            ]
            integrands = (np.exp(exponent) * np.array([np.ones(exponent.size), *slopes])).view(np.float64)
            covered, jacobian = np.empty((len(targets), 1 + len(free))), np.zeros((len(targets), scaled.size))
            for (rows, weights), end in zip(expiries, ends, strict=True):
                checkpoint()
                covered[rows] = weights @ integrands[:, end - weights.shape[1] : end].T
            jacobian[:, free] = -covered[:, 1:]
            return ceilings - covered[:, 0], jacobian

        return pricing

    # Vega grows with the root of time, so this keeps long expiries from drowning the short ones.
    importance, time_values = np.maximum(targets.years, _WEEK) ** -0.5, formula_targets(problem)

    def solve(first: dict[str, float], held: dict[str, float], tolerance: float) -> Solution:
        lower, upper = np.array([held_or(held.get(name), s.lower, s.upper) for name, s in searches.items()]).T
        pricing = pricing_of([index for index, name in enumerate(_NAMES) if name not in held])
        begin = np.array([first[name] for name in _NAMES]) / scales
        solution = fit_prices(
            pricing, time_values, begin, lower / scales, upper / scales, importance, tolerance, 200
        )
        return replace(solution, parameters=(solution.parameters * scales).clip(lower, upper))

    return solve
