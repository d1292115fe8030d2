"""Each strategy's hedge for each of a day's options, from that day and earlier fits alone."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np

from smilecraft.backtests.contracts import Contracts, take
from smilecraft.backtests.daily.days import Selection
from smilecraft.backtests.daily.fits import on_clock_of
from smilecraft.backtests.daily.marks import Marks
from smilecraft.backtests.historical.day import SETTLEMENT_WINDOW, HedgeDay, Listing, exercise_values
from smilecraft.backtests.historical.request import HistoricalRequest, HistoricalStrategy
from smilecraft.backtests.historical.underlying import Carry, carry_until
from smilecraft.engines.flat import flat_values, implied_vols
from smilecraft.engines.values import PRICE_ONLY, Measures, Values
from smilecraft.market.columns import Vanillas, groups
from smilecraft.market.instants import DAYS_PER_YEAR, to_numpy, years_between
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel
from smilecraft.numerics.arrays import Bools, Floats, Indices
from smilecraft.pricing.deltas import (
    HullWhiteDelta,
    ImpliedDelta,
    ModelDelta,
    StickyMoneynessDelta,
    vanilla_deltas,
)
from smilecraft.snapshots.filters import exclusions
from smilecraft.snapshots.snapshot import Snapshot

_GREEKS = frozenset({"delta", "gamma"})
# The vol at which a price with no time value gets its Greeks.
_NO_VOL = 1e-3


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

    greeks, terms = _Greeks(market, marks.contracts, implied).tables(request.strategies, models)
    tradable = has_vol & snapshot.usable[marks.row]
    # Deep in the money, a mid's own vol is mostly the noise of its spread.
    calm_vols = np.minimum(vols, np.nan_to_num(take(vols, _partners(market, options, tradable)), nan=np.inf))
    exercised = _exercised(
        market, options, calm_vols, years_between(market.as_of, next_as_of or market.as_of)
    )
    hedgeable = np.isfinite(np.concatenate([greeks, terms], axis=1)).all(axis=(0, 1))
    # A book is scored only while its partner is quoted, so it gets one only if some strategy trades it.
    partners = np.full(len(options), -1)
    if len(greeks) > 1:
        partners = _partners(market, options, tradable & ~exercised)
        hedgeable &= (partners >= 0) & hedgeable[partners]
    cutoff = to_numpy(market.as_of) if next_as_of is None else to_numpy(next_as_of) - SETTLEMENT_WINDOW
    chosen = (exclusions(snapshot, request.options) == "")[marks.row] & request.options.admits(implied.delta)
    listing = Listing(
        price=marks.price,
        half_spread=marks.half_spread,
        selected=chosen & has_vol & ~exercised & (marks.contracts.expiry >= cutoff),
        exercised=exercised,
        partner=partners,
        hedgeable=hedgeable,
    )
    carry = Carry() if next_as_of is None else carry_until(snapshot, next_as_of)
    return HedgeDay(market, carry, cutoff, marks.contracts, listing, greeks, terms)


class _Greeks:
    """Values a day's contracts once under each model, however many strategies use it."""

    def __init__(self, market: Market, contracts: Contracts, implied: Values) -> None:
        self._market, self._contracts, self._implied = market, contracts, implied
        self._options = contracts.options(market.as_of)
        self._values: dict[AnyModel, Values] = {}

    def tables(
        self, strategies: Sequence[HistoricalStrategy], models: Mapping[str, AnyModel | None]
    ) -> tuple[Floats, Floats]:
        """The `greeks` and `terms` of a `HedgeDay`."""
        greeks, terms = [np.array([self._implied.delta, np.zeros(len(self._options))])[None]], []
        for strategy in strategies:
            table = np.array(self._of(strategy, models.get(strategy.name)))
            if not strategy.hedges_gamma:
                table[:, 1] = 0.0
            greeks.append(table[:1])
            terms.append(table[1:])
        count = 1 + any(strategy.hedges_gamma for strategy in strategies)
        return np.concatenate(greeks).swapaxes(0, 1)[:count], np.concatenate(terms).swapaxes(0, 1)[:count]

    def _of(self, strategy: HistoricalStrategy, model: AnyModel | None) -> list[Floats]:
        """Delta and gamma: those that the strategy holds, then those of each term that it learns."""
        method, options = strategy.delta_method, self._options
        implied = np.array([self._implied.delta, self._implied.gamma])
        if isinstance(method, HullWhiteDelta):
            scale = self._implied.vega / (self._market.spot * np.sqrt(options.years))
            terms = [np.outer([1.0, 0.0], scale * implied[0] ** power) for power in range(3)]
            if strategy.learns:
                return [implied, *terms]
            return [implied + (method.coefficients(options.is_call)[:, None] * terms).sum(axis=0)]
        if not strategy.needs_fit:
            return [implied]
        if model is None:
            return [np.full_like(implied, np.nan)] * (1 + len(strategy.learns))
        market, moved = on_clock_of(model.market, self._market), self._contracts.options(model.market.as_of)
        if isinstance(method, ImpliedDelta):
            vols = model.vanillas(market, moved, frozenset({"implied"})).implied_vol
            lagged = _black_scholes(self._market, options, vols, _GREEKS)
            return [np.array([lagged.delta, lagged.gamma])]
        values = self._values_under(model, market, moved)
        if isinstance(method, StickyMoneynessDelta):
            return [np.array([vanilla_deltas(method, model, market, moved, values), implied[1]])]
        own = np.array([model.hedge_ratios(market, moved, values), values.gamma])
        own[:, np.isnan(values.delta)] = np.nan
        if isinstance(method, ModelDelta):
            return [own]
        if strategy.learns:
            return [implied, own - implied]
        return [implied + method.weights(options.is_call) * (own - implied)]

    def _values_under(self, model: AnyModel, market: Market, options: Vanillas) -> Values:
        if model not in self._values:
            values = self._values[model] = Values(model.vanillas(market, options, _GREEKS).table.copy())
            # Whatever a method takes from Black-Scholes, it takes at the option's market price.
            values.implied_delta[:], values.vega[:] = self._implied.delta, self._implied.vega
            if not model.prices_americans:
                values.table[:, options.is_american] = np.nan
        return self._values[model]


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


def _exercised(market: Market, options: Vanillas, vols: Floats, step: float) -> Bools:
    """The Americans that are worth more exercised now than held for `step` years, until the next stored day."""
    payoffs = exercise_values(market, options)
    exercised = options.is_american & (payoffs > 0)
    rows = np.flatnonzero(exercised & np.isfinite(vols))
    # Two lower bounds of the value of waiting: the European's, and the American's at the next day's forward.
    rows = rows[
        flat_values(market, options[rows].as_european(), vols[rows], PRICE_ONLY).price < payoffs[rows]
    ]
    outlive = rows[options.years[rows] > step]
    later = market.moved(float(market.forward(step)), step)
    waiting = market.discount(step) * flat_values(later, options[outlive], vols[outlive], PRICE_ONLY).price
    exercised &= np.isnan(vols)
    exercised[rows] = True
    exercised[outlive] = waiting < payoffs[outlive]
    return exercised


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
