"""The market that all of an American chain's quotes imply: its spot, rate, cash dividends and borrow."""

import math
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from smilecraft.market.curves import Curve
from smilecraft.market.inputs import MarketInputs
from smilecraft.market.instants import DAYS_PER_YEAR, instant_after, to_text
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.snapshots.american_pairs import AmericanPairs
from smilecraft.snapshots.carry import carry_market, given_rates, open_ex_dates, require_some_spot_left
from smilecraft.snapshots.carry_fit import CarryFit, Parts, Setting
from smilecraft.snapshots.dividend_search import Falls, Schedule, likeliest_dividends
from smilecraft.snapshots.snapshot import ImpliedDividend
from smilecraft.snapshots.trading_time import usual_clock

# Dividends are taken over a borrow when they are likelier by this log odds. Beyond that, either way, the forwards
# alone decide; in between, both are fitted and early exercise has its say.
_ENOUGH, _DECISIVE = 2.0, 12.0
# No dividend is looked for until this long after the last given one.
_SHORTEST_GAP = 20 / DAYS_PER_YEAR
# A larger share of the spot is a special dividend, which does not go on past the last expiry.
_LARGEST_REGULAR = 0.06
_USUAL_DROP = 0.006
# A stated spot that is further than this from the quotes' own, in logs, tells nothing of it.
_FURTHEST_SPOT = 0.3
# The tree's premiums are good to this share. Quotes that are surer have them corrected by the pricing engines.
_TREE_ERROR = 0.02


@dataclass(frozen=True, eq=False)
class ImpliedMarket:
    """`market` is at the quotes' own spot."""

    market: Market
    dividends: list[ImpliedDividend]
    # Standard errors: of ln(spot), and of the zero rate to the last expiry.
    spot_error: float
    rate_error: float
    is_settled: bool
    # The expiries that have pairs near the money. The others mostly follow these.
    settled_expiries: Floats


def imply_market(
    as_of: datetime, inputs: MarketInputs, pairs: AmericanPairs, forwards: dict[float, float], searches: bool
) -> ImpliedMarket:
    """Hold what is given, but for the spot. With `searches`, look for dividends after those that are given."""
    rates, rough = given_rates(inputs), pairs.rough_spot()
    stated = inputs.spot if inputs.spot and abs(math.log(inputs.spot / rough)) < _FURTHEST_SPOT else None
    given = carry_market(as_of, inputs, rates or Curve.flat(0.0), stated or rough)
    given = replace(given, clock=usual_clock(as_of, inputs))
    require_some_spot_left(given)
    knots = np.union1d(np.append(0.0, pairs.blocks.expiries), list(forwards))
    setting = Setting(pairs, given, stated is not None, rates is not None, forwards, knots)
    loose = CarryFit(setting, _first_guess(setting), loose=True).run(4)
    dates = open_ex_dates(as_of, inputs)
    named = Schedule.at(dates[dates <= knots[-1]])
    fit = _likeliest(loose, named, likeliest_dividends(_falls(loose, dates)) if searches else [])
    if np.mean(_TREE_ERROR * np.abs(fit.premiums[len(pairs) :]) > pairs.quote_errors(given.spot)) > 0.25:
        fit.corrections = pairs.tree_errors(fit.market(), fit.premiums)
        fit.run(4)
    zero_rate = setting.spans / knots[-1] @ fit.root[1 : knots.size]
    return ImpliedMarket(
        _with_tail(fit, inputs),
        _listed(fit),
        float(fit.errors.log_spot[0]),
        float(np.linalg.norm(zero_rate)),
        fit.is_settled,
        pairs.rough_forwards[0],
    )


def _likeliest(loose: CarryFit, named: Schedule, candidates: list[tuple[Schedule, float]]) -> CarryFit:
    """The best candidate, and its rivals where it is in doubt. Each has the `named` dividends too."""
    if not candidates or (odds := candidates[0][1]) < -_DECISIVE:
        return _refit(loose, named)
    plain = _refit(loose, named) if odds < _DECISIVE else None
    best = _better(_refit(loose, named + candidates[0][0]), plain, _ENOUGH)
    if best is plain or not best.is_tidy:
        for schedule, own in candidates[1:3]:
            if own > (0.0 if best is plain else odds - _DECISIVE):
                best = _better(_refit(loose, named + schedule), best, _ENOUGH)
    return best


def _better(fit: CarryFit, rival: CarryFit | None, margin: float) -> CarryFit:
    """The rival, unless `fit` is likelier by that log odds."""
    if rival is None:
        return fit
    noise = np.minimum(fit.noise, rival.noise)
    return fit if fit.evidence(noise) > rival.evidence(noise) + margin else rival


def _first_guess(setting: Setting) -> Floats:
    """Yields that lead from the quotes' rough spot to their rough forwards, at a rate that these allow."""
    given, years = setting.given, setting.knots[1:]
    market, (near, levels) = given.moved(setting.pairs.rough_spot()), setting.pairs.rough_forwards
    market = given if market.dividends_exceed_spot else market
    excess = np.log(market.forward(near) / levels)
    rate = 0.0 if setting.has_rates else float(np.clip(-excess[-1] / max(near[-1], 0.25), 0.01, 0.5))
    excess = np.interp(years, np.append(0.0, near), np.append(0.0, excess + rate * near))
    return np.concatenate(
        [[math.log(market.spot / given.spot)], np.full(years.size, rate), np.diff(excess, prepend=0.0)]
    )


def _falls(loose: CarryFit, open_dates: Floats) -> Falls:
    knots, given = loose.setting.knots, loose.setting.given
    root = loose.root[knots.size : 2 * knots.size - 1]
    # A span with a dividend of unknown size says nothing of the borrow.
    unknown = np.diff(open_dates.searchsorted(knots, side="right")) > 0
    known = np.append(given.dividend_years, open_dates)
    starts = np.maximum(knots[:-1], known.max() + _SHORTEST_GAP if known.size else 0.0)
    return Falls(
        knots,
        loose.parts.borrows * ~unknown,
        root @ root.T + np.diag(unknown * 0.1**2),
        np.array([given.open_beside(start, 1) for start in starts.tolist()]),
        np.array([given.open_beside(end, -1) for end in knots[1:].tolist()]),
    )


def _refit(loose: CarryFit, schedule: Schedule) -> CarryFit:
    """From the loose fit, with its yield turned into the dividends that share a span with it."""
    knots, parts = loose.setting.knots, loose.parts
    spans = knots.searchsorted(schedule.dates) - 1
    counts = np.bincount(spans, minlength=knots.size - 1)
    # Where the yield is in doubt a dividend starts well above zero, or no call would be exercised to tell its size.
    least = np.minimum(2.0 * loose.errors.borrows, _USUAL_DROP * counts)
    turned = np.where(counts > 0, np.maximum(parts.borrows, least), 0.0)
    amounts = -np.expm1(-turned[spans]) / counts[spans] * loose.market().forward(knots[spans])
    start = Parts(parts.log_spot, parts.rates, parts.borrows - turned, amounts, schedule.dates)
    fit = CarryFit(loose.setting, np.concatenate(start), schedule)
    fit.premiums = loose.premiums
    return fit.run(10)


def _with_tail(fit: CarryFit, inputs: MarketInputs) -> Market:
    """Past the last expiry the mean borrow goes on, and so do the dividends that were found, as a yield."""
    market, parts, last = fit.market(), fit.parts, float(fit.setting.knots[-1])
    is_given = inputs.dividend_yield is not None or np.any(market.ex_dates > last)
    drops = np.empty(0) if is_given else parts.amounts / market.spot
    borrow = 0.0 if inputs.dividend_yield is not None else parts.borrows.sum()
    lasting = float(np.clip((borrow + drops[drops < _LARGEST_REGULAR].sum()) / max(last, 0.25), -2.0, 2.0))
    return replace(market, yields=market.yields + Curve.through(np.array([last]), np.zeros(1), lasting))


def _listed(fit: CarryFit) -> list[ImpliedDividend]:
    as_of, parts, schedule = fit.setting.given.as_of, fit.parts, fit.schedule

    def text(years: float) -> str:
        return to_text(instant_after(as_of, years))

    rows = zip(
        parts.ex_dates,
        parts.amounts,
        fit.errors.amounts,
        schedule.earliest,
        schedule.latest,
        schedule.jitters,
        strict=True,
    )
    return [
        ImpliedDividend(
            ex_date=text(date),
            amount=float(amount),
            standard_error=float(error),
            ex_date_source="implied" if jitter else "given",
            earliest=text(earliest),
            latest=text(latest),
        )
        for date, amount, error, earliest, latest, jitter in sorted(rows)
        if amount > 0 or not jitter
    ]
