"""The market that passes through a set of forwards."""

import math
from dataclasses import replace
from datetime import datetime

import numpy as np

from smilecraft.errors import InvalidInput
from smilecraft.market.curves import Curve
from smilecraft.market.inputs import MarketInputs
from smilecraft.market.instants import years_between
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.lazy import scipy
from smilecraft.work import checkpoint

# Two forwards closer than this, in years, say nothing about the lasting yield.
_SHORTEST_YIELD_SPAN = 0.05
# What is believed of one forward, and of several that agree, as those of a hard-to-borrow stock do.
_LARGEST_YIELD, _LARGEST_LASTING_YIELD = 0.3, 2.0
# How far the yield up to the first expiry may plausibly lie from the lasting one, or from zero without one.
_YIELD_SWING, _UNKNOWN_YIELD = 0.025, 0.08
# Quotes and the spot are never taken at quite the same moment.
_SPOT_SLACK = 0.003
# A gap to the first forward is put down to that if the expiry is this near, in years, and the gap this small.
_NEAR_EXPIRY, _LARGEST_BASIS = 0.1, 0.05


def given_rates(inputs: MarketInputs) -> Curve | None:
    if inputs.rate_curve is not None:
        years, rates = np.array([(point.years, point.rate) for point in inputs.rate_curve]).T
        return Curve.of_zero_rates(years, rates)
    return None if inputs.rate is None else Curve.flat(inputs.rate)


def open_ex_dates(as_of: datetime, inputs: MarketInputs) -> Floats:
    """The rising times of the dividends to come that have no amount."""
    dates = [inputs.hours.open(each.ex_date) for each in inputs.dividends or [] if each.amount is None]
    return np.unique([years_between(as_of, date) for date in dates if date > as_of])


def require_amounts(as_of: datetime, inputs: MarketInputs, why: str) -> None:
    if open_ex_dates(as_of, inputs).size:
        detail = f"A dividend has no amount. {why} Give each dividend its amount."
        raise InvalidInput("dividend_unsettled", detail, "/market/dividends")


def carry_market(as_of: datetime, inputs: MarketInputs, rates: Curve, spot: float) -> Market:
    """The market of the given carry alone."""
    amounts: dict[float, float] = {}
    for dividend in inputs.dividends or []:
        years = years_between(as_of, inputs.hours.open(dividend.ex_date))
        if years > 0 and dividend.amount:
            amounts[years] = amounts.get(years, 0.0) + dividend.amount
    ex_dates = sorted(amounts)
    yields = rates if inputs.kind == "future" else Curve.flat(inputs.dividend_yield or 0.0)
    paid = np.array([amounts[years] for years in ex_dates])
    return Market(
        as_of,
        spot,
        rates,
        yields,
        np.array(ex_dates),
        paid,
        inputs.kind,
        inputs.timezone,
        calendar=inputs.calendar,
    )


def market_through(
    as_of: datetime, inputs: MarketInputs, rates: Curve, forwards: dict[float, float]
) -> Market:
    """The market whose yield is constant between the `forwards` (by years) and gives each of them."""
    if inputs.spot is None and not forwards:
        raise InvalidInput(
            "spot_needed",
            "There is no spot, and no usable call and put share a strike and an expiry to imply it. "
            "Give the spot or the forwards.",
            "/market/spot",
        )
    market = carry_market(as_of, inputs, rates, inputs.spot or 1.0)
    if forwards:
        years, levels = np.array(sorted(forwards.items())).T
        lasting = _lasting_yield(inputs, market, years, levels)
        if inputs.spot is None:
            market = replace(market, spot=_spot_behind(market, years[0], levels[0], lasting or 0.0))
        market, years, levels = _with_usual_carry_first(market, years, levels, lasting)
        excess = np.cumsum(
            _excess_yields(market, np.append(0.0, years), np.append(market.forward(0.0), levels))
        )
        if lasting is None:
            # A lone forward's own yield goes on, unless so short that it is mostly noise in the spot.
            lasting = float(np.clip(excess[-1] / max(years[-1], 0.25), -_LARGEST_YIELD, _LARGEST_YIELD))
        market = replace(market, yields=market.yields + Curve.through(years, excess, lasting))
    require_some_spot_left(market)
    return market


def with_forwards(market: Market, others: Floats, forwards: dict[float, float]) -> Market:
    """The market that gives these `forwards` exactly, and keeps its own at the `others` years."""
    if not forwards:
        return market
    years = np.union1d(np.append(0.0, others), list(forwards))
    levels = market.forward(years)
    levels[years.searchsorted(list(forwards))] = list(forwards.values())
    excess = np.cumsum(_excess_yields(market, years, levels))
    return replace(market, yields=market.yields + Curve.through(years[1:], excess, 0.0))


def require_some_spot_left(market: Market) -> None:
    if market.dividends_exceed_spot:
        raise InvalidInput(
            "dividends_exceed_spot",
            f"The dividends are worth about all of the spot, {market.spot:g}. Give them in cash per unit.",
            "/market/dividends",
        )


def _with_usual_carry_first(
    carry: Market, years: Floats, levels: Floats, lasting: float | None
) -> tuple[Market, Floats, Floats]:
    """The market and the forwards, mended if no plausible yield leads from the spot to the first forward.

    A spot taken minutes before the quotes is a yield of hundreds of percent to tomorrow's expiry, which would
    swamp every theta. That gap becomes the market's `basis`. A large or distant one may be a payout that was
    not given: the usual carry then holds halfway to the first forward, and the gap closes later.
    """
    usual, plausible = (0.0, _UNKNOWN_YIELD) if lasting is None else (lasting, _YIELD_SWING)
    gap = math.log(_spot_behind(carry, years[0], levels[0], usual) / carry.spot)
    if abs(gap) <= plausible * years[0]:
        return carry, years, levels
    if carry.kind == "spot" and years[0] < _NEAR_EXPIRY and abs(gap) < _LARGEST_BASIS:
        return replace(carry, basis=gap), years, levels
    halfway = float(replace(carry, yields=carry.yields.shifted(usual)).forward(0.5 * years[0]))
    return (
        (carry, np.append(0.5 * years[0], years), np.append(halfway, levels))
        if halfway > 0
        else (carry, years, levels)
    )


def spot_of_forwards(inputs: MarketInputs, market: Market, forwards: dict[float, float]) -> float | None:
    """The spot that the forwards point to, if no plausible carry reconciles them with the market's."""
    if not forwards:
        return None
    years, levels = np.array(sorted(forwards.items())).T
    carry = carry_market(market.as_of, inputs, market.rates, market.spot)
    lasting = _lasting_yield(inputs, carry, years, levels)
    spot = _spot_behind(carry, years[0], levels[0], lasting or 0.0)
    yield_slack = _UNKNOWN_YIELD if lasting is None else 0.0 if inputs.kind == "future" else _YIELD_SWING
    return spot if abs(math.log(spot / market.spot)) > _SPOT_SLACK + yield_slack * years[0] else None


def _lasting_yield(inputs: MarketInputs, carry: Market, years: Floats, levels: Floats) -> float | None:
    """The yield on top of the given carry that holds before and after the forwards; None if unknown."""
    if inputs.kind == "future" or inputs.dividend_yield is not None:
        return 0.0
    if years[-1] - years[0] < _SHORTEST_YIELD_SPAN:
        return None
    average = _excess_yields(carry, years, levels).sum() / (years[-1] - years[0])
    return float(np.clip(average, -_LARGEST_LASTING_YIELD, _LARGEST_LASTING_YIELD))


def _spot_behind(carry: Market, years: float, forward: float, excess_yield: float) -> float:
    market = replace(carry, yields=carry.yields.shifted(excess_yield))
    return market.spot + float((forward - market.forward(years)) / market.growth(years))


def _excess_yields(carry: Market, years: Floats, levels: Floats) -> Floats:
    """For each interval, the integral of the yield that must be added to join its two forwards."""
    growth = carry.growth(years)
    excess = np.diff(np.log(growth / levels))
    for i in np.unique(years.searchsorted(carry.ex_dates) - 1):
        checkpoint()
        if 0 <= i < excess.size:
            inside = (carry.dividend_years > years[i]) & (carry.dividend_years <= years[i + 1])
            ex_dates = carry.dividend_years[inside]
            # Everything is deflated to the interval's start, where the forwards must balance.
            flows = np.append(
                carry.dividend_amounts[inside] / carry.growth(ex_dates), levels[i + 1] / growth[i + 1]
            )
            shares = (np.append(ex_dates, years[i + 1]) - years[i]) / (years[i + 1] - years[i])
            arguments = (flows * growth[i] / levels[i], shares)
            if _imbalance(-60.0, *arguments) >= 0:
                raise InvalidInput(
                    "dividends_exceed_spot",
                    "A dividend is larger than the forward before it.",
                    "/market/dividends",
                )
            excess[i] = scipy().optimize.brentq(_imbalance, -60.0, 60.0, arguments, xtol=1e-15)
    return excess


def _imbalance(excess: float, flows: Floats, shares: Floats) -> float:
    return float(flows @ np.exp(excess * shares) - 1.0)
