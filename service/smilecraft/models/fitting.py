"""Fit any model to a snapshot, European or American."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smilecraft.engines.flat import flat_values, implied_vols
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.errors import InvalidInput
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel, DiffusionModel, Fit
from smilecraft.models.catalog import model_of
from smilecraft.models.targets import Problem, Targets
from smilecraft.numerics.arrays import Floats, Indices, Strings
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
    premiums = _flat_premiums(market, options, quoted.price)
    settled = np.maximum(_SETTLED_SPREAD * quoted.half_spread, _SETTLED_SPOT * market.spot)
    # Only under a local volatility does the premium differ from the one at the option's own vol.
    repeats = issubclass(kind, DiffusionModel) and options.is_american.any()
    rounds_left = (_MOST_ROUNDS if quoted.half_spread.any() else _MOST_EXACT_ROUNDS) if repeats else 1
    iterations = 0
    while True:
        fit = kind.fit(spec, replace(problem, targets=replace(quoted, price=quoted.price - premiums)), start)
        start = kind(spec, fit.parameters, market)
        iterations, rounds_left = iterations + fit.iterations, rounds_left - 1
        stripped, premiums = premiums, _model_premiums(start, options) if rounds_left else premiums
        if np.mean(np.abs(premiums - stripped) > settled) < 0.01:
            return Fitted(start, replace(fit, iterations=iterations), reasons)


def problem_of(snapshot: Snapshot, reasons: Strings) -> Problem:
    """The quotes with no reason to be left out, at their quoted prices."""
    rows = np.flatnonzero(reasons == "")
    if not rows.size:
        counts = ", ".join(
            f"{count} {reason}" for reason, count in zip(*np.unique(reasons, return_counts=True), strict=True)
        )
        raise InvalidInput(
            "no_usable_quotes",
            f"No quote is left to fit ({counts}). Loosen the filters, or post usable quotes.",
        )
    targets, ceilings = _targets(snapshot, rows), _targets(snapshot, np.flatnonzero(reasons == "no_bid"))
    given_as_vols = bool(np.isfinite(snapshot.quotes.implied_vol[rows]).all())
    return Problem(snapshot.market, targets, ceilings, reasons.size, given_as_vols)


def _targets(snapshot: Snapshot, rows: Indices) -> Targets:
    options = snapshot.options[rows]
    return Targets(
        rows, options.years, options.strike, options.is_call, snapshot.mids[rows], snapshot.half_spreads[rows]
    )


def _flat_premiums(market: Market, options: Vanillas, prices: Floats) -> Floats:
    """What early exercise adds to each price at the option's own implied vol."""
    premiums, rows = np.zeros(len(options)), np.flatnonzero(options.is_american)
    if rows.size:
        americans = options[rows]
        vols = implied_vols(market, americans, prices[rows])
        europeans = flat_values(market, americans.as_european(), vols, PRICE_ONLY).price
        # A price with no time value implies no vol: its European twin is given none either.
        intrinsic = market.discount(americans.years) * americans.intrinsic(market.forward(americans.years))
        premiums[rows] = np.maximum(prices[rows] - np.where(np.isnan(vols), intrinsic, europeans), 0.0)
    return premiums


def _model_premiums(model: AnyModel, options: Vanillas) -> Floats:
    american = model.vanillas(model.market, options, PRICE_ONLY).price
    return american - model.vanillas(model.market, options.as_european(), PRICE_ONLY).price
