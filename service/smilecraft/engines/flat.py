"""Black-Scholes with a volatility for each option: values, and the vols that prices imply.

Early exercise and cash dividends are solved on a grid, the same way as under a local volatility.
"""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smilecraft.engines.backward import BackwardGrid, exercise_region, vanilla_payoffs
from smilecraft.engines.diffusion import ConstantDiffusion
from smilecraft.engines.values import PRICE_ONLY, VOL_BUMP, Accuracy, Measures, Values
from smilecraft.market.columns import Vanillas, groups
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Bools, Floats, Indices
from smilecraft.numerics.backward import ANYWHERE, AT_EXPIRY
from smilecraft.numerics.black import black
from smilecraft.numerics.implied_vols import implied_total_vols

# Vols within this factor of each other share a grid.
_RUNG_RATIO = 2.0
_LOWEST_VOL, _HIGHEST_VOL = 1e-4, 20.0
# The search ends on a step this small against the vol; the step itself is then taken, unchecked.
_LAST_STEP: dict[Accuracy, float] = {"fast": 2e-3, "standard": 2e-4, "high": 2e-5}
# Or on a secant step from a price that is off by less than this share of the spot.
_LAST_MISS: dict[Accuracy, float] = {"fast": 1e-4, "standard": 1e-5, "high": 1e-6}


def flat_values(
    market: Market, options: Vanillas, vols: Floats, measures: Measures, accuracy: Accuracy = "standard"
) -> Values:
    """Value live options, each at its own constant volatility. A NaN vol gives NaN values."""
    result = black_values(market, options, vols)
    rows, modes = _off_formula(market, options, np.isfinite(vols))
    if rows.size:
        part = _on_grids(market, options[rows], modes, vols[rows], measures, accuracy)
        # Grid error must not put an American below its European twin.
        np.maximum(
            part.price, result.price[rows], out=part.price, where=options.years[rows] < market.first_ex_date
        )
        result[rows] = part
    return result


def black_values(market: Market, options: Vanillas, vols: Floats) -> Values:
    """Black's formula on the forward, whatever the exercise style and the dividends."""
    life = options.years - market.now
    root_life = np.sqrt(life)
    forward, discount = market.forward(options.years), market.discount(options.years)
    growth = market.growth(options.years)
    price, by_forward, curvature, by_total_vol = discount * black(
        forward, options.strike, vols * root_life, options.is_call
    )
    delta, gamma = by_forward * growth, curvature * growth**2
    rho = life * ((by_forward * forward if market.kind == "spot" else 0.0) - price)
    theta = market.theta(price, delta, gamma, vols**2)
    return Values(np.array([price, delta, gamma, theta, by_total_vol * root_life, rho, vols, delta]))


def black_vols(market: Market, options: Vanillas, prices: Floats) -> Floats:
    """Invert `black_values`. NaN where no vol gives the price."""
    forward = market.forward(options.years)
    time_values = prices / market.discount(options.years) - options.intrinsic(forward)
    return implied_total_vols(forward, options.strike, time_values) / np.sqrt(options.years - market.now)


def implied_vols(
    market: Market, options: Vanillas, prices: Floats, accuracy: Accuracy = "standard"
) -> Floats:
    """The vol at which `flat_values` gives each price. NaN outside `price_bounds`, and on them."""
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
    rows, modes = _off_formula(market, options, np.isfinite(prices))
    if rows.size:
        lower, upper = price_bounds(market, options[rows])
        result.table[:, rows] = np.nan
        inside = (prices[rows] > lower * (1.0 + 1e-12)) & (prices[rows] < upper)
        rows, modes = rows[inside], modes[inside]
        found = _Found.guessed(guesses[rows])
        # The fast grid costs a sixth as much. It finds a start, and the slope that makes one more solve enough.
        for grid in dict.fromkeys(("fast", accuracy)):
            found = _search(market, options[rows], modes, prices[rows], black_targets[rows], found, grid)
        result.implied_vol[rows], result.implied_delta[rows] = (
            np.where(np.isnan(found.delta), np.nan, found.vol),
            found.delta,
        )
    return result


def price_bounds(market: Market, options: Vanillas) -> tuple[Floats, Floats]:
    """What live options are worth with no volatility, and with no end of it."""
    forward, discount = market.forward(options.years), market.discount(options.years)
    lower = discount * options.intrinsic(forward)
    upper = discount * np.where(options.is_call, market.spot * market.growth(options.years), options.strike)
    american = np.flatnonzero(options.is_american)
    for expiry, part in groups(options.years[american]):
        rows = american[part]
        # The best of all fixed exercise times; just before an ex-date is one of them.
        events = np.concatenate([market.carry_knots, market.ex_dates, np.nextafter(market.ex_dates, 0.0)])
        times = np.union1d(
            np.linspace(market.now, expiry, 33), events[(events > market.now) & (events <= expiry)]
        )
        forwards, discounts, chosen = (
            market.delivered(times, expiry)[:, None],
            market.discount(times)[:, None],
            options[rows],
        )
        lower[rows] = (discounts * chosen.intrinsic(forwards)).max(axis=0)
        with_dividends = np.maximum(forwards, market.spot * market.growth(times)[:, None])
        ceilings = np.where(chosen.is_call, with_dividends, chosen.strike)
        upper[rows] = (discounts * ceilings).max(axis=0)
    return lower, upper


def exercise_groups(market: Market, options: Vanillas, among: Bools) -> Iterator[tuple[float, int, Indices]]:
    """The options `among` the rest, split by expiry and exercise mode: (expiry, mode, rows)."""
    chosen = np.flatnonzero(among)
    for expiry, part in groups(options.years[chosen]):
        rows = chosen[part]
        modes = np.full(rows.size, AT_EXPIRY)
        for is_call in (True, False):
            side = options.is_american[rows] & (options.is_call[rows] == is_call)
            if side.any():
                modes[side] = exercise_region(market, expiry, is_call)
        for mode in sorted(set(modes.tolist())):
            yield expiry, mode, rows[modes == mode]


def _off_formula(market: Market, options: Vanillas, among: Bools) -> tuple[Indices, Indices]:
    """The rows `among` the rest that Black's formula cannot value, and their exercise modes."""
    after_dividend, modes = options.years >= market.first_ex_date, np.full(len(options), AT_EXPIRY)
    for _, mode, rows in exercise_groups(market, options, among & options.is_american):
        modes[rows] = mode
    rows = np.flatnonzero(among & (after_dividend | (modes != AT_EXPIRY)))
    return rows, modes[rows]


def _rungs(vols: Floats) -> Floats:
    return np.asarray(np.floor(np.log(np.maximum(vols, 1e-8)) / np.log(_RUNG_RATIO)))


@functools.lru_cache(maxsize=512)
def _rung_grid(market: Market, expiry: float, rung: float, accuracy: Accuracy) -> BackwardGrid:
    middle = ConstantDiffusion(_RUNG_RATIO ** (rung + 0.5))
    return BackwardGrid.plan(market, middle, expiry, accuracy, vol_range=_RUNG_RATIO**0.5)


def _on_grids(
    market: Market, options: Vanillas, modes: Indices, vols: Floats, measures: Measures, accuracy: Accuracy
) -> Values:
    """Options of one expiry, exercise mode and rung of volatility are solved together."""
    payoffs, result = vanilla_payoffs(options), Values.unknown(vols.size)
    rungs = _rungs(vols)
    kinds = rungs * (ANYWHERE + 1) + modes
    for expiry, of_expiry in groups(options.years):
        for _, alike in groups(kinds[of_expiry]):
            rows = of_expiry[alike]
            grid, own = _rung_grid(market, expiry, float(rungs[rows[0]]), accuracy), vols[rows]
            chosen, exercise = payoffs.take(rows, axis=1), int(modes[rows[0]])
            if own.min() == own.max():
                # One vol for all: the options share each factorisation.
                shared, bumped = ConstantDiffusion(float(own[0])), ConstantDiffusion(float(own[0]) + VOL_BUMP)
                result[rows] = replace(grid, diffusion=shared).values(
                    chosen, exercise, measures, None, bumped
                )
            else:
                result[rows] = grid.values(chosen, exercise, measures, own)
    clear_noise(result)
    result.implied_vol[:], result.implied_delta[:] = vols, result.delta
    return result


def clear_noise(vanillas: Values) -> None:
    """A long vanilla's price and gamma are never negative; rounding on a grid can make them so."""
    np.maximum(vanillas.price, 0.0, out=vanillas.price)
    np.maximum(vanillas.gamma, 0.0, out=vanillas.gamma)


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
        trial = _on_grids(market, options[rows], modes[rows], vol, PRICE_ONLY, accuracy)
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
        # A price steps a little from one rung's grid to the next, which spoils a secant across the two.
        kept_slope = np.where(inside & (_rungs(vol) == _rungs(last_vol)), slope, np.nan)
        result[:, rows[found]] = np.array([proposal, delta, kept_slope, vanna])[:, found]
        rows, last_vol, last_miss, last_delta = rows[~done], vol[~done], miss[~done], trial.delta[~done]
        vol, low, high = proposal[~done], low[~done], high[~done]
    return _Found(*result)
