"""How `local_vol` is fitted: the knots, weights and priors of each expiry's slice."""

import math
from dataclasses import dataclass

import numpy as np

from smilecraft.engines.forward import schedule_between
from smilecraft.market.columns import groups
from smilecraft.models.targets import Problem, Targets, no_time_value
from smilecraft.numerics import forward
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.black import black, implied_total_vols
from smilecraft.numerics.grids import stretched_grid
from smilecraft.numerics.slice_fit import LOWER_WALL, MONEYNESS, PULL, SLACK, TARGET, UPPER_WALL, fit_slice
from smilecraft.numerics.slice_vols import slice_basis
from smilecraft.schema import Notice, Schema

# Weights against one quote that misses its mid by a half-spread.
_ROUGHNESS = 0.3
_WING_RISE = 3.0
_PULL_TO_PRIOR = 0.05
_WALL = 30.0
# A quote with no spread is held to this much implied vol.
_EXACT_VOL = 2e-5
_KNOT_SPACING, _MOST_KNOTS = 0.2, 32
_CLOSEST_KNOTS, _MOST_EXACT_KNOTS = 0.02, 80
_GRID_SPACING = 0.07
# Local vols stay within these factors of the expiry's at-the-money vol, and under the last figure.
_LOWEST_RATIO, _HIGHEST_RATIO, _HIGHEST_VOL = 0.02, 25.0, 6.0


class VolSlice(Schema):
    """The local volatility from the expiry before up to this one."""

    years: float
    width: float
    """At-the-money σ√T. Positions are asinh(ln(spot ÷ forward) ÷ width)."""
    knots: list[float]
    vols: list[float]
    """Local volatility at the knots; its logarithm is a natural cubic spline."""
    left_wing: float
    """The distance in position over which the spline's slope dies away below the first knot."""
    right_wing: float


@dataclass(frozen=True, eq=False)
class _Expiry:
    years: float
    # Rows as `fit_slice` takes them.
    quotes: Floats
    width: float
    knots: Floats
    # Implied vols near the knots.
    vols: Floats


def grid_detail(knots: Floats) -> float:
    """How much finer than usual a grid must be, for cells grow with their distance from the money."""
    log_moneyness = np.sinh(knots)
    finest = np.min(
        np.diff(log_moneyness) / np.maximum(np.abs(log_moneyness[1:]), np.abs(log_moneyness[:-1]))
    )
    return min(max(0.12 / float(finest), 1.0), 4.0)


def fit_slices(
    problem: Problem, smoothing: float, earlier: list[VolSlice]
) -> tuple[list[VolSlice], bool, int, list[Notice]]:
    """The slices, whether all converged, the iterations in all, and warnings. `earlier` is a warm start."""
    expiries = _expiries(problem)
    if not expiries:
        raise no_time_value()
    furthest = np.log(np.concatenate([expiry.quotes[MONEYNESS] for expiry in expiries]))
    widest = max(expiry.width for expiry in expiries)
    nodes, centre = stretched_grid(
        0.5 * min(expiry.width for expiry in expiries),
        _GRID_SPACING / max(grid_detail(expiry.knots) for expiry in expiries),
        min(max(30.0 * widest, -3.0 * furthest.min()), 12.0),
        min(max(12.0 * widest, 2.0 * furthest.max()), 14.0),
    )
    shape, values = forward.geometry(nodes), forward.start_time_values(nodes, centre)
    log_nodes = np.log(np.maximum(nodes, nodes[1]))
    slices: list[VolSlice] = []
    converged, iterations = True, 0
    for expiry in expiries:
        start = slices[-1].years if slices else 0.0
        knots, vol = expiry.knots, expiry.width / math.sqrt(expiry.years)
        # Quotes that stop near the money leave a skew to carry on; those that reach far out do not.
        wings = np.maximum(2.0 - 0.6 * np.array([-knots[0], knots[-1]]).clip(0.0), 0.4)
        basis, roughness = slice_basis(knots, wings, np.arcsinh(log_nodes / expiry.width), _WING_RISE)
        bounds = (
            math.log(_LOWEST_RATIO * vol),
            math.log(max(min(_HIGHEST_RATIO * vol, _HIGHEST_VOL), 2.0 * vol)),
        )
        prior = _prior(expiry, slices[-1] if slices else None).clip(*bounds)
        coefficients = _warm_start(expiry, earlier).clip(*bounds) if earlier else prior.copy()
        penalty = (smoothing * _ROUGHNESS + 1e-9) * roughness + _PULL_TO_PRIOR * np.eye(knots.size)
        steps = min(math.ceil(5.0 * math.log2(expiry.years / start)), 16) if start else 16
        schedule = schedule_between(problem.market, start, expiry.years, steps)
        used, settled = fit_slice(
            nodes,
            centre,
            shape,
            schedule.rows,
            basis,
            expiry.quotes,
            penalty,
            _PULL_TO_PRIOR * prior,
            bounds,
            coefficients,
            values,
        )
        converged, iterations = converged and settled, iterations + used
        slices.append(
            VolSlice(
                years=expiry.years,
                width=expiry.width,
                knots=knots.tolist(),
                vols=np.exp(coefficients).tolist(),
                left_wing=wings[0],
                right_wing=wings[1],
            )
        )
    return slices, converged, iterations, _thin_warnings(expiries)


def _prior(expiry: _Expiry, previous: VolSlice | None) -> Floats:
    """ln σ at the knots before the quotes are heard."""
    vol = expiry.width / math.sqrt(expiry.years)
    if previous is None:
        # Local vol has about twice the skew of implied vol near the money, and less further out.
        return math.log(vol) + 1.5 * np.log(expiry.vols / vol)
    forward_variance = (expiry.width**2 - previous.width**2) / (expiry.years - previous.years)
    level = 0.5 * math.log(min(max(forward_variance, 0.1 * vol**2), 4.0 * vol**2))
    shape = np.interp(np.append(expiry.knots, 0.0), previous.knots, np.log(previous.vols))
    smile = 1.5 * np.log(expiry.vols / vol)
    return np.asarray(level + 0.5 * (shape[:-1] - shape[-1] + smile))


def _warm_start(expiry: _Expiry, earlier: list[VolSlice]) -> Floats:
    nearest = min(earlier, key=lambda part: abs(part.years - expiry.years))
    level = math.log(expiry.width / nearest.width * math.sqrt(nearest.years / expiry.years))
    return level + np.interp(expiry.knots, nearest.knots, np.log(nearest.vols))


def _expiries(problem: Problem) -> list[_Expiry]:
    """The expiries that have a quote with time value, with their quotes in the solver's units."""
    market, targets = problem.market, Targets.joined([problem.targets, problem.ceilings])
    forwards = market.forward(targets.years)
    units = forwards * market.discount(targets.years)
    quotes = np.zeros((6, len(targets)))
    quotes[MONEYNESS] = moneyness = targets.strike / forwards
    quotes[TARGET] = targets.price / units - targets.options.intrinsic(forwards) / forwards
    quotes[SLACK] = targets.half_spread / units
    # A bid with no time value is no bid: the ask is then only a ceiling.
    asks = quotes[TARGET] + quotes[SLACK]
    rounding = 1e-13 * targets.price / units
    two_sided = (quotes[TARGET] - quotes[SLACK] > rounding) & (quotes[TARGET] < np.minimum(moneyness, 1.0))
    two_sided[len(problem.targets) :] = False
    ceiling = ~two_sided & (asks > rounding) & (quotes[SLACK] > 0)
    quotes[TARGET, ceiling] = quotes[SLACK, ceiling] = 0.5 * asks[ceiling]
    quotes[PULL] = two_sided
    quotes[UPPER_WALL] = _WALL * (quotes[SLACK] > 0)
    quotes[LOWER_WALL] = quotes[UPPER_WALL] * two_sided
    kept = np.flatnonzero(two_sided | ceiling)
    kept = kept[np.argsort(moneyness[kept], kind="stable")]
    parts = (
        (years, np.ascontiguousarray(quotes[:, kept[rows]])) for years, rows in groups(targets.years[kept])
    )
    return [_expiry(years, part) for years, part in parts if part[PULL].any()]


def _expiry(years: float, quotes: Floats) -> _Expiry:
    firm = np.flatnonzero(quotes[PULL])
    moneyness, time_values = quotes[MONEYNESS, firm], quotes[TARGET, firm]
    total_vols = _running_median(implied_total_vols(np.ones(firm.size), moneyness, time_values))
    log_moneyness = np.log(moneyness)
    width = max(float(np.interp(0.0, log_moneyness, total_vols)), 1e-8)
    positions = np.arcsinh(log_moneyness / width)
    bare = quotes[SLACK, firm] == 0
    noise = 0.0
    if bare.any():
        noise = _price_noise(moneyness[bare], time_values[bare])
        vegas = black(np.ones(firm.size), moneyness, total_vols, moneyness >= 1.0)[3] * math.sqrt(years)
        # Beside real spreads, a locked market is as good as the tightest of them and no better.
        tightest = quotes[SLACK, firm[~bare]].min() if np.count_nonzero(bare) < 0.5 * firm.size else 0.0
        quotes[SLACK, firm[bare]] = np.maximum(_EXACT_VOL * vegas[bare], max(noise, tightest, 1e-18))
    exact = bare.all() and noise == 0.0
    knots = _knots(
        positions, *((_CLOSEST_KNOTS, _MOST_EXACT_KNOTS) if exact else (_KNOT_SPACING, _MOST_KNOTS))
    )
    return _Expiry(years, quotes, width, knots, np.interp(knots, positions, total_vols) / math.sqrt(years))


def _running_median(values: Floats) -> Floats:
    """Each value replaced by the median of itself and its neighbours, so that one bad quote sets no scale."""
    if values.size < 3:
        return values
    before, here, after = values[:-2], values[1:-1], values[2:]
    middle = np.maximum(np.minimum(before, here), np.minimum(np.maximum(before, here), after))
    return np.concatenate([values[:1], middle, values[-1:]])


def _price_noise(moneyness: Floats, time_values: Floats) -> float:
    """How far prices with no spread stray from the truth, judged by their breaches of convexity."""
    if moneyness.size < 3:
        return 0.0
    calls, gaps = time_values + np.maximum(1.0 - moneyness, 0.0), np.diff(moneyness)
    share = gaps[1:] / np.maximum(gaps[:-1] + gaps[1:], 1e-300)
    breaches = calls[1:-1] - share * calls[:-2] - (1.0 - share) * calls[2:]
    breaches = breaches[breaches > 1e-12]
    return float(np.median(breaches)) if breaches.size >= max(2, 0.05 * moneyness.size) else 0.0


def _knots(positions: Floats, spacing: float, most: int) -> Floats:
    """Knots at quotes, at least `spacing` apart, from the first quote to the last."""
    span = float(positions[-1] - positions[0])
    if span < 1e-3:
        return float(positions[0]) + np.array([-0.5, 0.5])
    marks = np.linspace(positions[0], positions[-1], min(max(math.ceil(span / spacing), 3) + 1, 10 * most))
    if spacing == _KNOT_SPACING:
        return np.linspace(positions[0], positions[-1], min(marks.size, most, max(positions.size, 2)))
    while True:
        knots = [float(positions[0])]
        for position in positions[1:-1].tolist():
            if position - knots[-1] >= spacing and positions[-1] - position >= spacing:
                knots.append(position)
        if len(knots) < most:
            return np.array([*knots, positions[-1]])
        spacing *= 1.3


def _thin_warnings(expiries: list[_Expiry]) -> list[Notice]:
    if any(np.unique(expiry.quotes[MONEYNESS, expiry.quotes[PULL] > 0]).size >= 3 for expiry in expiries):
        return []
    message = "No expiry has three usable strikes, so the smile away from the quotes is a guess. Add strikes."
    return [Notice(code="few_strikes", message=message)]
