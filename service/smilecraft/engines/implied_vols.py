"""The constant volatility that gives a price, with the same early exercise and cash dividends."""

from typing import NamedTuple

import numpy as np

from smilecraft.engines import cash_dividends, exercise_boundary
from smilecraft.engines.black_scholes import black_values, off_formula, solved_values, vol_bands
from smilecraft.engines.values import PRICE_ONLY, Accuracy, Values
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.numerics.maths.exercise_boundary import best_exercise
from smilecraft.numerics.maths.implied_vols import implied_total_vols
from smilecraft.numerics.pde.backward import AT_EXPIRY

_LOWEST_VOL, _HIGHEST_VOL = 1e-4, 20.0
# The search ends on a step this small against the vol; the step itself is then taken, unchecked.
_LAST_STEP: dict[Accuracy, float] = {"fast": 2e-3, "standard": 2e-4, "high": 2e-5}
# Or on a secant step from a price that is off by less than this share of the spot.
_LAST_MISS: dict[Accuracy, float] = {"fast": 1e-4, "standard": 1e-5, "high": 1e-6}
_EVEN_SHARES = np.linspace(1.0, 0.0, 33)


def black_vols(market: Market, options: Vanillas, prices: Floats) -> Floats:
    """Invert `black_values`. NaN where no vol gives the price."""
    forward = market.forward(options.years)
    time_values = prices / market.discount(options.years) - options.intrinsic(forward)
    return implied_total_vols(forward, options.strike, time_values) / np.sqrt(options.years - market.now)


def implied_vols(
    market: Market, options: Vanillas, prices: Floats, accuracy: Accuracy = "standard"
) -> Floats:
    """The vol at which `black_scholes_values` gives each price. NaN outside `price_bounds`, and on them."""
    if not (market.ex_dates.size or options.is_american.any()):
        return black_vols(market, options, prices)
    return imply(market, options, prices, accuracy).implied_vol


def imply(
    market: Market,
    options: Vanillas,
    prices: Floats,
    accuracy: Accuracy = "standard",
    guesses: Floats | None = None,
) -> Values:
    """`implied_vols`, and the deltas at those vols, in the two fields of those names. Good `guesses` save time."""
    black_targets = black_vols(market, options, prices)
    result = black_values(market, options, black_targets)
    guesses = black_targets if guesses is None else np.where(np.isnan(guesses), black_targets, guesses)
    rows, modes = off_formula(market, options, np.isfinite(prices))
    if rows.size:
        lower, upper = price_bounds(market, options[rows])
        result.table[:, rows] = np.nan
        inside = (prices[rows] > lower * (1.0 + 1e-12)) & (prices[rows] < upper)
        rows, modes = rows[inside], modes[inside]
        found = _Found.guessed(guesses[rows])
        # The fast grid costs a sixth as much. It finds a start, and the slope that makes one more solve enough.
        by_formula = (modes == AT_EXPIRY) & (
            cash_dividends.shares(market, options[rows], found.vol, accuracy) == 1.0
        )
        slow = np.flatnonzero(~(by_formula | exercise_boundary.takes(market, options[rows], accuracy)))
        if slow.size and accuracy != "fast":
            table, some = np.array(found), rows[slow]
            start = _Found(*table[:, slow])
            table[:, slow] = _search(
                market, options[some], modes[slow], prices[some], black_targets[some], start, "fast"
            )
            found = _Found(*table)
        found = _search(market, options[rows], modes, prices[rows], black_targets[rows], found, accuracy)
        result.put(
            rows, implied_vol=np.where(np.isnan(found.delta), np.nan, found.vol), implied_delta=found.delta
        )
    return result


def price_bounds(market: Market, options: Vanillas) -> tuple[Floats, Floats]:
    """What live options are worth with no volatility, and with no end of it."""
    forward, discount = market.forward(options.years), market.discount(options.years)
    lower = discount * options.intrinsic(forward)
    upper = discount * np.where(options.is_call, market.spot * market.growth(options.years), options.strike)
    rows = np.flatnonzero(options.is_american)
    if rows.size:
        # The best of all fixed exercise times; just before an ex-date is one of them.
        expiries, of_row = np.unique(options.years[rows], return_inverse=True)
        events = np.concatenate([market.carry_knots, market.ex_dates, np.nextafter(market.ex_dates, 0.0)])
        events, ends = events[(events > market.now) & (events <= expiries[-1])], expiries[:, None]
        times = np.hstack([ends - (ends - market.now) * _EVEN_SHARES, np.minimum(events, ends)])
        times[:, 0] = market.now
        forwards, discounts = market.delivered(times, ends), market.discount(times)
        lower[rows] = best_exercise(forwards, discounts, of_row, options.strike[rows], options.sign[rows])
        with_dividends = (discounts * np.maximum(forwards, market.spot * market.growth(times))).max(axis=1)
        upper[rows] = np.where(
            options.is_call[rows],
            with_dividends[of_row],
            options.strike[rows] * discounts.max(axis=1)[of_row],
        )
    return lower, upper


class _Found(NamedTuple):
    """Where a search ended or is to start. `delta` is NaN unless `vol` gives the price."""

    vol: Floats
    delta: Floats
    # Derivatives by the vol, where a secant has measured them: of the Black vol of the price, and of delta.
    slope: Floats
    vanna: Floats

    @classmethod
    def guessed(cls, vols: Floats) -> "_Found":
        return cls(np.nan_to_num(vols, nan=1.0), *np.full((3, vols.size), np.nan))


def _search(
    market: Market,
    options: Vanillas,
    modes: Indices,
    prices: Floats,
    black_targets: Floats,
    start: _Found,
    accuracy: Accuracy,
) -> _Found:
    """Secant steps inside a bracket. They are taken on Black vols, which are nearly linear in the answer."""
    result, rows = np.array(_Found.guessed(start.vol)), np.arange(len(options))
    vol, slope, vanna = start.vol.clip(2.0 * _LOWEST_VOL, 0.5 * _HIGHEST_VOL), start.slope, start.vanna
    low, high = np.full(rows.size, _LOWEST_VOL), np.full(rows.size, _HIGHEST_VOL)
    last_vol = last_miss = last_delta = np.full(rows.size, np.nan)
    for attempt in range(60):
        if not rows.size:
            break
        trial = solved_values(market, options[rows], modes[rows], vol, PRICE_ONLY, accuracy)
        too_dear = trial.price > prices[rows]
        low, high = np.where(too_dear, low, vol), np.where(too_dear, vol, high)
        miss = black_vols(market, options[rows], trial.price) - black_targets[rows]
        with np.errstate(divide="ignore", invalid="ignore"):
            if attempt:
                slope, vanna = (
                    (miss - last_miss) / (vol - last_vol),
                    (trial.delta - last_delta) / (vol - last_vol),
                )
            # A first step with no slope assumes 1, which is far off where exercise is near.
            is_secant = np.isfinite(slope) | (attempt > 0)
            proposal = vol - miss / np.where(is_secant, slope, 1.0)
        # Late in the search, only bisection is sure to close the bracket.
        inside = (proposal >= low) & (proposal <= high) & (attempt < 12 or attempt % 2 == 0)
        proposal = np.where(inside, proposal, np.sqrt(low * high).clip(0.5 * vol, 2.0 * vol))
        is_sure = inside & is_secant
        done = np.abs(proposal - vol) < np.where(is_sure, 1.0, 0.02) * _LAST_STEP[accuracy] * vol
        # Deep in the money a large step in vol is a negligible one in price. Another grid's slope is trusted less.
        negligible = _LAST_MISS[accuracy] * market.spot * (1.0 if attempt else 0.3)
        done |= is_sure & (np.abs(trial.price - prices[rows]) < negligible)
        found = done & (proposal > 1.01 * _LOWEST_VOL) & (proposal < 0.99 * _HIGHEST_VOL)
        delta = trial.delta + np.where(np.isfinite(vanna), vanna, 0.0) * (proposal - vol)
        # A price steps a little from one band's grid to the next, which spoils a secant across the two.
        kept_slope = np.where(inside & (vol_bands(vol) == vol_bands(last_vol)), slope, np.nan)
        result[:, rows[found]] = np.array([proposal, delta, kept_slope, vanna])[:, found]
        rows, last_vol, last_miss, last_delta = rows[~done], vol[~done], miss[~done], trial.delta[~done]
        vol, low, high = proposal[~done], low[~done], high[~done]
    return _Found(*result)
