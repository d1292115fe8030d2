"""Each strategy's hedge for each of a day's options, from that day and earlier fits alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from smilecraft.backtests.daily import Selection
from smilecraft.backtests.fits import on_clock_of
from smilecraft.backtests.hedge_day import SETTLEMENT_WINDOW, HedgeDay, Listing
from smilecraft.backtests.historical_request import HistoricalRequest, HistoricalStrategy
from smilecraft.backtests.marks import Contracts, Marks, take
from smilecraft.backtests.underlying import Carry, carry_until
from smilecraft.engines.flat import flat_values, implied_vols
from smilecraft.engines.values import Measures, Values
from smilecraft.market.columns import Vanillas, groups
from smilecraft.market.instants import DAYS_PER_YEAR, to_numpy
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel
from smilecraft.numerics.arrays import Bools, Floats, Indices
from smilecraft.pricing.deltas import (
    HullWhiteDelta,
    ImpliedDelta,
    MinimumVarianceDelta,
    ModelDelta,
    vanilla_deltas,
)
from smilecraft.snapshots.filters import exclusions
from smilecraft.snapshots.snapshot import Snapshot

_GREEKS = frozenset({"delta", "gamma"})
# The vol at which a price with no time value gets its Greeks.
_NO_VOL = 1e-3
# A hedge option with less gamma than this, times the spot, has numerically none.
_LEAST_GAMMA = 1e-6


def hedge_day(
    request: HistoricalRequest,
    snapshot: Snapshot,
    next_as_of: datetime | None,
    models: Mapping[str, AnyModel | None],
) -> HedgeDay:
    """`models` holds the fit of each strategy that needs one, by its name, or None if there is none."""
    market, marks = snapshot.market, Marks.of(snapshot)
    marks = marks[_ever_held(request.options, marks.contracts.options(market.as_of))]
    options = marks.contracts.options(market.as_of)
    vols = implied_vols(market, options, marks.price)
    has_vol = np.isfinite(vols)
    measures = _GREEKS | {"vega"} if _any_uses_vega(request.strategies) else _GREEKS
    implied = _black_scholes(market, options, vols, measures)

    cutoff = to_numpy(market.as_of) if next_as_of is None else to_numpy(next_as_of) - SETTLEMENT_WINDOW
    chosen = (exclusions(snapshot, request.options) == "")[marks.row] & request.options.admits(implied.delta)
    listing = Listing(
        price=marks.price,
        half_spread=marks.half_spread,
        selected=chosen & has_vol & (marks.contracts.expiry >= cutoff),
        exercised=options.is_american & ~has_vol & (options.intrinsic(market.spot) > 0),
        partner=_partners(market, options, has_vol & snapshot.usable[marks.row]),
    )
    greeks = _Greeks(market, marks.contracts, implied)
    hedges = [greeks.of(strategy, models.get(strategy.name)) for strategy in request.strategies]
    ratios = [
        _gamma_ratios(hedge.gamma * market.spot, listing.partner)
        if "gamma" in strategy.neutralize
        else np.zeros(len(options))
        for strategy, hedge in zip(request.strategies, hedges, strict=True)
    ]
    return HedgeDay(
        market=market,
        carry=Carry() if next_as_of is None else carry_until(snapshot, next_as_of),
        cutoff=cutoff,
        contracts=marks.contracts,
        listing=listing,
        deltas=np.array([implied.delta, *(hedge.delta for hedge in hedges)]),
        gamma_ratios=np.array([np.zeros(len(options)), *ratios]),
        terms=np.concatenate([hedge.terms for hedge in hedges]),
    )


@dataclass(frozen=True, eq=False)
class _Hedge:
    delta: Floats
    gamma: Floats
    terms: Floats


class _Greeks:
    """Values a day's contracts once under each model, however many strategies use it."""

    def __init__(self, market: Market, contracts: Contracts, implied: Values) -> None:
        self._market, self._contracts, self._implied = market, contracts, implied
        self._options = contracts.options(market.as_of)
        self._values: dict[AnyModel, Values] = {}

    def of(self, strategy: HistoricalStrategy, model: AnyModel | None) -> _Hedge:
        method, implied, count = strategy.delta_method, self._implied, len(self._options)
        no_terms = np.empty((0, count))
        if isinstance(method, HullWhiteDelta):
            scale = implied.vega / (self._market.spot * np.sqrt(self._options.years))
            terms = scale * implied.delta ** np.arange(3)[:, None]
            if strategy.learns:
                return _Hedge(implied.delta, implied.gamma, terms)
            shift = (method.coefficients(self._options.is_call) * terms).sum(axis=0)
            return _Hedge(implied.delta + shift, implied.gamma, no_terms)
        if not strategy.needs_fit:
            return _Hedge(implied.delta, implied.gamma, no_terms)
        if model is None:
            unknown = np.full(count, np.nan)
            return _Hedge(unknown, unknown, np.full((len(strategy.learns), count), np.nan))
        market, options = on_clock_of(model.market, self._market), self._contracts.options(model.market.as_of)
        if isinstance(method, ImpliedDelta):
            vols = model.vanillas(market, options, frozenset({"implied"})).implied_vol
            lagged = _black_scholes(self._market, self._options, vols, _GREEKS)
            return _Hedge(lagged.delta, lagged.gamma, no_terms)
        if model not in self._values:
            values = self._values[model] = Values(model.vanillas(market, options, _GREEKS).table.copy())
            # Whatever a method takes from Black-Scholes, it takes at the option's market price.
            values.implied_delta[:], values.vega[:] = implied.delta, implied.vega
        values = self._values[model]
        if isinstance(method, MinimumVarianceDelta) and strategy.learns:
            gap = model.hedge_ratios(market, options, values) - implied.delta
            return _Hedge(implied.delta, implied.gamma, gap[None])
        gamma = values.gamma if isinstance(method, ModelDelta) else implied.gamma
        return _Hedge(vanilla_deltas(method, model, market, options, values), gamma, no_terms)


def _black_scholes(market: Market, options: Vanillas, vols: Floats, measures: Measures) -> Values:
    """An option with no vol has no time value: it keeps the delta of its payoff, and no gamma or vega."""
    values = flat_values(market, options, np.nan_to_num(vols, nan=_NO_VOL), measures)
    values.vega[np.isnan(vols)] = values.gamma[np.isnan(vols)] = 0.0
    return values


def _any_uses_vega(strategies: Sequence[HistoricalStrategy]) -> bool:
    return any(strategy.delta_method.kind in ("hull_white", "sticky_moneyness") for strategy in strategies)


def _ever_held(selection: Selection, options: Vanillas) -> Bools:
    """Moneyness and deltas wander, but an option of the wrong right or too long a life is in no book yet."""
    rights = selection.rights or ("call", "put")
    held = np.where(options.is_call, "call" in rights, "put" in rights)
    if selection.max_days is not None:
        held &= options.years * DAYS_PER_YEAR <= selection.max_days + 1.0
    return held


def _partners(market: Market, options: Vanillas, tradable: Bools) -> Indices:
    """For each option, the other one of its expiry, right and style that is nearest the money."""
    partners = np.full(len(options), -1)
    distance = np.abs(options.strike - market.forward(options.years))
    for style in (options.is_american, ~options.is_american):
        among = np.flatnonzero(style)
        for _, part in groups((options.sign * options.years)[among]):
            rows = among[part]
            candidates = rows[tradable[rows]]
            if candidates.size:
                nearest, *others = candidates[np.argsort(distance[candidates], kind="stable")[:2]]
                partners[rows] = nearest
                partners[nearest] = others[0] if others else -1
    return partners


def _gamma_ratios(gammas: Floats, partners: Indices) -> Floats:
    """Zero where the partner has no gamma to offer, and NaN where there is no partner."""
    offered = take(gammas, partners)
    return np.where(np.abs(offered) < _LEAST_GAMMA, 0.0, gammas) / np.where(offered == 0.0, 1.0, offered)
