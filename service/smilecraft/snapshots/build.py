"""Make a snapshot from quotes, or a market from its inputs alone."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from smilecraft.engines.black_scholes import black_scholes_values
from smilecraft.engines.implied_vols import implied_vols
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.errors import InvalidInput
from smilecraft.market.columns import Quotes, Vanillas
from smilecraft.market.curves import Curve
from smilecraft.market.inputs import Dividend, Event, Forward, MarketInputs
from smilecraft.market.instants import from_numpy, is_date, to_text, years_between
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats, Strings
from smilecraft.schema import Notice
from smilecraft.snapshots.carry import carry_market, given_rates, market_through, spot_of_forwards
from smilecraft.snapshots.flags import flag_by_form, flag_by_value
from smilecraft.snapshots.parity import Pairs, find_pairs, implied_forwards, implied_rates
from smilecraft.snapshots.snapshot import (
    Expiry,
    ForwardSource,
    Snapshot,
    SnapshotSummary,
    quoted_half_spreads,
    quoted_mids,
)
from smilecraft.snapshots.trading_time import events_of, implied_clock, usual_clock
from smilecraft.work import checkpoint

MOST_EXPIRIES = 1000
# Early-exercise premiums are stripped again until they move by less than this share of the spot,
# plus this share of their pair's spread.
_SETTLED_SPOT, _SETTLED_SPREAD, _MOST_ROUNDS = 2e-6, 0.05, 15
# An implied rate with a larger standard error gets a warning.
_SURE_RATE = 0.015
# Forwards of one future lie within this factor of each other.
_ONE_FUTURE = 1.003
_SEVERAL_FUTURES = Notice(
    code="several_futures",
    message="The forwards differ, so each option is on its own expiry's future, and all of them move in proportion "
    "to the spot, which is the front future. For months that move apart, post each as its own snapshot.",
)
_NO_RATE = Notice(
    code="rate_assumed",
    message="No rate was given and none could be implied from put-call pairs, so it is 0. Give market.rate.",
)


def build_market(as_of: datetime, inputs: MarketInputs) -> tuple[Market, list[Notice]]:
    """The market when there are no quotes to imply anything from."""
    rates = given_rates(inputs)
    forwards = _by_years(as_of, _given_forwards(as_of, inputs, []))
    market = market_through(as_of, inputs, rates or Curve.flat(0.0), forwards)
    market = replace(market, clock=usual_clock(as_of, inputs))
    return market, _market_warnings(inputs, market, forwards, rate_error=np.inf if rates is None else 0.0)


def build_snapshot(underlying: str, as_of: datetime, inputs: MarketInputs, quotes: Quotes) -> Snapshot:
    """Flag the quotes and imply what `inputs` leave open."""
    if not len(quotes):
        raise InvalidInput("no_quotes", "The chain is empty. Give at least one quote.", "/quotes")
    options = quotes.options(as_of)
    instants, counts = np.unique(quotes.expiry[options.years > 0], return_counts=True)
    if instants.size > MOST_EXPIRIES:
        raise InvalidInput(
            "too_many_expiries",
            f"The quotes have {instants.size} expiries; the limit is {MOST_EXPIRIES}.",
            "/quotes",
        )
    expiries = [from_numpy(instant) for instant in instants]
    years = np.array([years_between(as_of, expiry) for expiry in expiries])
    given = _given_forwards(as_of, inputs, expiries)
    flags, mids = flag_by_form(quotes, options), quoted_mids(quotes)
    pairs = find_pairs(options, mids, quoted_half_spreads(quotes), flags == "")
    implier = _Implier(as_of, inputs, pairs, _by_years(as_of, given), years)
    market = implier.market(mids)
    warnings: list[Notice] = []
    if pairs.is_american.any():
        market, warnings = _without_early_exercise(market, implier.market, pairs, options, mids)
    flags = flag_by_value(flags, quotes, options, market)
    clock, clock_warnings = implied_clock(market, inputs, quotes[flags == ""])
    market = replace(market, clock=clock)
    reasons, flag_counts = np.unique(flags[flags != ""], return_counts=True)
    sources: dict[float, ForwardSource] = dict.fromkeys(implier.forwards, "parity")
    sources |= dict.fromkeys(_by_years(as_of, given), "given")
    summary = SnapshotSummary(
        underlying=underlying,
        as_of=as_of,
        market=with_instants(inputs, market, given),
        spot_source="implied" if inputs.spot is None else "given",
        quote_count=len(quotes),
        flagged=dict(zip(reasons.tolist(), flag_counts.tolist(), strict=True)),
        expiries=[
            Expiry(
                expiry=expiry,
                years=tenor,
                forward=forward,
                discount=discount,
                forward_source=sources.get(tenor, "carry"),
                quote_count=count,
            )
            for expiry, tenor, forward, discount, count in zip(
                expiries,
                years.tolist(),
                market.forward(years).tolist(),
                market.discount(years).tolist(),
                counts.tolist(),
                strict=True,
            )
        ],
        warnings=[
            *_quote_warnings(flags),
            *_market_warnings(inputs, market, implier.forwards, implier.rate_error),
            *warnings,
            *clock_warnings,
        ],
        closed_day_weight=clock.closed_day_weight,
        events=events_of(market),
    )
    return Snapshot(summary, market, quotes, flags)


def with_instants(
    inputs: MarketInputs, market: Market, forwards: dict[datetime, float] | None = None
) -> MarketInputs:
    """`inputs` as responses carry them: dates as instants, and the spot filled in."""
    changes: dict[str, object] = {"spot": market.spot}
    if inputs.dividends:
        changes["dividends"] = [
            Dividend(ex_date=to_text(inputs.hours.open(dividend.ex_date)), amount=dividend.amount)
            for dividend in inputs.dividends
        ]
    if inputs.events:
        changes["events"] = [
            Event(at=to_text(inputs.hours.open(each.at)), move=each.move) for each in inputs.events
        ]
    if inputs.forwards:
        by_instant = forwards or _given_forwards(market.as_of, inputs, [])
        changes["forwards"] = [
            Forward(expiry=to_text(expiry), forward=level) for expiry, level in by_instant.items()
        ]
    return inputs.model_copy(update=changes)


class _Implier:
    """Implies markets from European prices of the pairs, and remembers what the last one rested on."""

    def __init__(
        self, as_of: datetime, inputs: MarketInputs, pairs: Pairs, given: dict[float, float], years: Floats
    ) -> None:
        self._as_of, self._inputs, self._pairs, self._given, self._years = as_of, inputs, pairs, given, years
        self._given_rates = given_rates(inputs)
        self.forwards: dict[float, float] = {}
        self.rate_error = 0.0

    def market(self, prices: Floats) -> Market:
        inputs, differences = self._inputs, prices[self._pairs.call] - prices[self._pairs.put]
        rates = self._given_rates
        if rates is None:
            rates, self.rate_error = implied_rates(self._pairs, differences)
        self.forwards = implied_forwards(self._pairs, differences, rates) | self._given
        by_carry = {}
        # With no yield given, an expiry without pairs follows the carry that its neighbours imply.
        if self.forwards and inputs.spot is not None and inputs.dividend_yield is not None:
            levels = carry_market(self._as_of, inputs, rates, inputs.spot).forward(self._years)
            by_carry = dict(zip(self._years[levels > 0].tolist(), levels[levels > 0].tolist(), strict=True))
        return market_through(self._as_of, inputs, rates, by_carry | self.forwards)


def _without_early_exercise(
    market: Market, imply_market: Callable[[Floats], Market], pairs: Pairs, options: Vanillas, mids: Floats
) -> tuple[Market, list[Notice]]:
    """Parity holds for Europeans only: strip the premiums, imply the market, and repeat until it settles."""
    rows = np.concatenate([pairs.call, pairs.put])
    americans, europeans = options[rows], options[rows].as_european()
    prices, premiums = mids.copy(), np.zeros(rows.size)
    settled = _SETTLED_SPOT * market.spot + _SETTLED_SPREAD * np.tile(pairs.error, 2)
    last: tuple[Floats, Floats] | None = None
    for _ in range(_MOST_ROUNDS):
        checkpoint()
        # Both options of a pair take the vol of the one out of the money, whose premium is small.
        outside = np.where(pairs.strike >= market.forward(pairs.years), pairs.call, pairs.put)
        vols = np.tile(implied_vols(market, options[outside].as_european(), prices[outside]), 2)
        values = black_scholes_values(market, americans, vols, PRICE_ONLY).price
        estimate = np.nan_to_num(values - black_scholes_values(market, europeans, vols, PRICE_ONLY).price)
        change = estimate - premiums
        premiums = estimate
        if last is not None and (turn := change - last[1]).any():
            # Anderson's acceleration: the rate and the premiums feed each other, and settle slowly alone.
            premiums = (
                estimate - np.clip(change @ turn / (turn @ turn), -3.0, 0.7) * (estimate - last[0])
            ).clip(0.0)
        last = estimate, change
        prices[rows] = mids[rows] - premiums
        market = imply_market(prices)
        if np.all(np.abs(change) < settled):
            break
    if np.all(np.abs(change) < 20.0 * settled):
        return market, []
    message = "The forwards of these American quotes did not settle. Give market.rate, and any dividends."
    return market, [Notice(code="forwards_unsettled", message=message)]


def _given_forwards(as_of: datetime, inputs: MarketInputs, expiries: list[datetime]) -> dict[datetime, float]:
    zone, result = ZoneInfo(inputs.timezone), dict[datetime, float]()
    days = [expiry.astimezone(zone).date().isoformat() for expiry in expiries] if inputs.forwards else []
    for index, given in enumerate(inputs.forwards or []):
        on_that_day = [expiry for expiry, day in zip(expiries, days, strict=True) if day == given.expiry]
        for expiry in (
            on_that_day if is_date(given.expiry) and on_that_day else [inputs.hours.close(given.expiry)]
        ):
            pointer = f"/market/forwards/{index}"
            if expiry <= as_of:
                raise InvalidInput(
                    "forward_expired",
                    f"The forward for {given.expiry} is not after as_of. Leave it out.",
                    pointer,
                )
            if result.setdefault(expiry, given.forward) != given.forward:
                raise InvalidInput(
                    "forward_repeated", f"{given.expiry} has two different forwards. Keep one.", pointer
                )
    return result


def _by_years(as_of: datetime, forwards: dict[datetime, float]) -> dict[float, float]:
    return {years_between(as_of, expiry): forward for expiry, forward in forwards.items()}


def _quote_warnings(flags: Strings) -> list[Notice]:
    unusable = flags[flags != ""]
    if unusable.size <= 0.5 * flags.size:
        return []
    reasons, counts = np.unique(unusable, return_counts=True)
    message = (
        f"{unusable.size} of {flags.size} quotes ({unusable.size / flags.size:.0%}) cannot be fitted; the commonest "
        f"reason is {reasons[counts.argmax()]}. Check as_of, and that the chain was saved while the market was quoted."
    )
    return [
        Notice(
            code="no_usable_quotes" if unusable.size == flags.size else "few_usable_quotes", message=message
        )
    ]


def _market_warnings(
    inputs: MarketInputs, market: Market, forwards: dict[float, float], rate_error: float
) -> list[Notice]:
    warnings = [_NO_RATE] if np.isinf(rate_error) else []
    if _SURE_RATE < rate_error < np.inf:
        message = f"Put-call pairs settle the rate only to about ±{rate_error:.0%}. Give market.rate."
        warnings.append(Notice(code="rate_uncertain", message=message))
    if inputs.spot is not None and (implied := spot_of_forwards(inputs, market, forwards)):
        message = (
            f"The forwards point to a spot of {implied:.6g}, not {market.spot:.6g}. The spot is kept, and delta "
            "is taken at it. A later spot is taken to be off by as much. "
            "Leave the spot out to have it implied, or give the dividend that explains the gap."
        )
        warnings.append(Notice(code="stale_spot", message=message))
    if inputs.kind == "future" and forwards and max(forwards.values()) > _ONE_FUTURE * min(forwards.values()):
        warnings.append(_SEVERAL_FUTURES)
    ex_dates = [inputs.hours.open(dividend.ex_date) for dividend in inputs.dividends or []]
    if past := sum(ex_date <= market.as_of for ex_date in ex_dates):
        message = (
            f"{past} of the dividends went ex at or before as_of, so the spot is taken to be after them."
        )
        warnings.append(Notice(code="past_dividends", message=message))
    return warnings
