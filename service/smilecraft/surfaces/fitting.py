"""Fit any model to a snapshot, European or American."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smilecraft.calibration.early_exercise import black_scholes_premiums, model_premiums
from smilecraft.calibration.problem import problem_of
from smilecraft.errors import InvalidInput
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel, Fit
from smilecraft.models.catalog import model_of
from smilecraft.numerics.arrays import Strings
from smilecraft.processes.diffusion import Diffusion
from smilecraft.schema import Schema
from smilecraft.snapshots.filters import Filters, exclusions
from smilecraft.snapshots.snapshot import Snapshot

# Early-exercise premiums are stripped again until they move by less than this share of a half-spread,
# or of the spot where there is none.
_SETTLED_SPREAD, _SETTLED_SPOT = 0.15, 3e-6
_MOST_ROUNDS, _MOST_EXACT_ROUNDS = 4, 8


@dataclass(frozen=True, eq=False)
class Fitted:
    model: AnyModel
    fit: Fit[Any]
    # Why each of the snapshot's quotes took no part; empty for those that did.
    exclusions: Strings


def given_model(spec: Schema, market: Market) -> AnyModel:
    """The model of a request that gives all its parameters."""
    kind = model_of(spec)
    parameters = kind.given(spec, market)
    if parameters is None:
        raise InvalidInput(
            "snapshot_needed",
            f"This {kind.kind()} model has parameters left to fit. Give a snapshot_id, or a model with all its parameters.",
            "/model",
        )
    return kind(spec, parameters, market)


def fit_model(spec: Schema, snapshot: Snapshot, filters: Filters, start: AnyModel | None = None) -> Fitted:
    """Fit what `spec` leaves open. `start`, a model of the same kind, only saves time."""
    kind, market = model_of(spec), snapshot.market
    reasons = exclusions(snapshot, filters, kind.fits_out_of_the_money)
    if (parameters := kind.given(spec, market)) is not None:
        return Fitted(kind(spec, parameters, market), Fit(parameters), reasons)
    problem = problem_of(snapshot, reasons)
    quoted = problem.targets
    options = snapshot.options[quoted.row]
    premiums = black_scholes_premiums(market, options, quoted.price)
    settled = np.maximum(_SETTLED_SPREAD * quoted.half_spread, _SETTLED_SPOT * market.spot)
    # Only under a local volatility does the premium differ from the one at the option's own vol.
    repeats = issubclass(kind, Diffusion) and options.is_american.any()
    rounds_left = (_MOST_ROUNDS if quoted.half_spread.any() else _MOST_EXACT_ROUNDS) if repeats else 1
    iterations = 0
    while True:
        fit = kind.fit(spec, replace(problem, targets=replace(quoted, price=quoted.price - premiums)), start)
        start = kind(spec, fit.parameters, market)
        iterations, rounds_left = iterations + fit.iterations, rounds_left - 1
        stripped = premiums
        if rounds_left:
            premiums = model_premiums(start.process, market, options)
        if np.mean(np.abs(premiums - stripped) > settled) < 0.01:
            return Fitted(start, replace(fit, iterations=iterations), reasons)
