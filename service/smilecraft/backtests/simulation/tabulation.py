"""Fill a `GreekTable` from any model, without valuing the option at each spot in turn.

Under a local volatility, one backward sweep gives every spot and time. Any other model either keeps
each strike's vol when the spot moves, or moves its smile with the spot, so that strikes can stand in for spots.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from smilecraft.backtests.simulation.greek_tables import DEVIATIONS, DeviationScale, GreekTable
from smilecraft.backtests.simulation.request import SimulatedOption
from smilecraft.engines.pde.backward import vanilla_payoffs
from smilecraft.engines.smile import known_span
from smilecraft.errors import InvalidInput
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.compiler.lanes import WIDTH, to_blocks
from smilecraft.numerics.lazy import scipy
from smilecraft.numerics.maths.black import black
from smilecraft.numerics.maths.implied_vols import implied_total_vols
from smilecraft.numerics.pde import backward
from smilecraft.numerics.pde.grids import stretched_grid
from smilecraft.processes.diffusion import ConstantDiffusion, Diffusion
from smilecraft.work import checkpoint

_TENORS = 96
# A table along the variance too has this many tenors and levels. Each pair costs a Fourier integral for
# each strike, so only one node in `_STRIDE` gets one.
_FEWER_TENORS, _LEVELS, _STRIDE = 18, 24, 4
# The furthest ln(forward / strike) at which a model is asked for a value.
_FURTHEST = 12.0
_GRID_SPACING, _STEPS_BETWEEN_TENORS, _STEPS_TO_FIRST_TENOR = 0.01, 4, 60
# Below this share of its ceiling, a time value is grid error and implies no vol.
_LEAST_TIME_VALUE = 1e-12
# The smile's slope is read between strikes this many deviations to each side.
_STRIKE_STEP = 0.2
_MEASURES = frozenset({"delta", "gamma", "implied"})


@dataclass(frozen=True, eq=False)
class Tabulation:
    """`vol` is the process's at the money, and `shortest_tenor` the least that the option has left at any trade."""

    market: Market
    option: SimulatedOption
    shortest_tenor: float
    vol: float

    def table(self, model: AnyModel, process: AnyModel) -> GreekTable:
        if model.process.has_random_variance and process.process.has_random_variance:
            table = self._along_variance(model, process)
        else:
            scale, tenors = DeviationScale(self.vol), self._tenors(_TENORS)
            if model.diffusion is not None and not isinstance(model.diffusion, ConstantDiffusion):
                rows = list(self._swept(model.diffusion, tenors))
            else:
                row_at = self._by_strike if self._keeps_strikes_vols(model) else self._by_moneyness
                rows = [row_at(model, tenor, float(scale.deviation(tenor))) for tenor in tenors]
            table = GreekTable(scale, tenors, np.empty(0), np.array(rows)[:, None])
        if not np.isfinite(table.values).all():
            raise InvalidInput(
                "cannot_value",
                f"The {model.kind()} model gives no implied vol or gamma for the {self.option.right} at "
                f"{self.option.strike:g} at some time in its life. Give it less extreme parameters.",
            )
        return table

    def _tenors(self, count: int) -> Floats:
        """Closer together toward expiry, where values change fastest."""
        shortest = min(self.shortest_tenor, 0.9 * self.option.years)
        tenors = np.linspace(np.cbrt(shortest), np.cbrt(self.option.years), count) ** 3
        return np.append(tenors[:-1], self.option.years)

    def _along_variance(self, model: AnyModel, process: AnyModel) -> GreekTable:
        """The model's variance keeps its first ratio to the path's, as if it were implied afresh at each trade."""
        first, given = process.parameters.variance, process.parameters
        scale, tenors = (
            DeviationScale(self.vol, given.reversion, given.long_variance),
            self._tenors(_FEWER_TENORS),
        )
        shares = np.linspace(0.03, 0.88, _LEVELS)
        levels = max(self.vol**2, first) * (shares / (1.0 - shares)) ** 2
        # With the first variance on a level, the first price needs no interpolation along it.
        levels[np.abs(np.sqrt(levels) - np.sqrt(first)).argmin()] = first
        models = [
            type(model)(model.spec, model.parameters.model_copy(update={"variance": variance}), model.market)
            for variance in (levels * (model.parameters.variance / first)).tolist()
        ]
        rows = [
            [
                self._by_moneyness(each, tenor, float(scale.deviation(tenor, level)), _STRIDE)
                for each, level in zip(models, levels, strict=True)
            ]
            for tenor in tenors
        ]
        return GreekTable(scale, tenors, levels, np.array(rows))

    def _keeps_strikes_vols(self, model: AnyModel) -> bool:
        """Otherwise its smile moves with the spot. A model that does neither cannot be tabulated."""
        years, factor = self.option.years, float(np.exp(0.3 * self.vol * np.sqrt(self.option.years)))
        strikes = self.market.forward(years) * factor ** np.arange(-2.0, 3.0)
        before, after = (
            model.vanillas(market, Vanillas.of(years, strikes, True), _MEASURES).implied_vol
            for market in (self.market, self.market.moved(spot=self.market.spot * factor))
        )
        if np.allclose(after, before, rtol=1e-9, equal_nan=True):
            return True
        if np.allclose(after[1:], before[:-1], rtol=1e-6, equal_nan=True):
            return False
        raise InvalidInput(
            "cannot_simulate",
            f"A {model.kind()} model's smile follows neither the strike nor the spot, so it cannot be valued along paths.",
        )

    def _by_strike(self, model: AnyModel, tenor: float, deviation: float) -> Floats:
        option, step = self.option, 0.01 * deviation
        market = self.market.moved(spot=option.strike, now=option.years - tenor)
        around = Vanillas.of(option.years, option.strike * np.exp([-step, 0.0, step]), option.right == "call")
        below, total_vol, above = model.vanillas(market, around, _MEASURES).implied_vol * np.sqrt(tenor)
        forwards, ones = np.exp(_log_moneyness(deviation)), np.ones(DEVIATIONS.size)
        _, delta, gamma, _ = black(forwards, ones, total_vol * ones, ones > 0)
        return _row(
            deviation, total_vol * ones, delta, gamma * forwards, (above - below) / (2.0 * step) * ones
        )

    def _by_moneyness(self, model: AnyModel, tenor: float, deviation: float, stride: int = 1) -> Floats:
        """The model values every `stride`th node, and a spline gives those between."""
        years, nodes = self.option.years, np.arange(DEVIATIONS.size)
        market = self.market.moved(now=years - tenor)
        calls = Vanillas.of(years, market.forward(years) * np.exp(-_log_moneyness(deviation)[::stride]), True)
        values, whole = (
            model.vanillas(market, calls, _MEASURES),
            market.discount(years) * market.growth(years),
        )
        total_vol = _filled(values.implied_vol * np.sqrt(tenor), len(calls) // 2)
        delta, gamma = model.hedge_ratios(market, calls, values) / whole, values.gamma * market.spot / whole
        known = np.column_stack([np.log(total_vol), delta, gamma])
        log_vol, delta, gamma = (
            scipy().interpolate.make_interp_spline(nodes[::stride], known, check_finite=False)(nodes).T
        )
        total_vol = np.exp(log_vol)
        return _row(deviation, total_vol, delta, gamma, -np.gradient(total_vol, deviation * DEVIATIONS))

    def _swept(self, diffusion: Diffusion, tenors: Floats) -> Iterator[Floats]:
        """Calls and puts at three strikes go back together. Each spot reads the one that is out of the money."""
        option, deviations = self.option, self.vol * np.sqrt(tenors)
        reach = min(40.0 * deviations[-1], _FURTHEST)
        spacing = min(_GRID_SPACING, 0.04 / diffusion.detail)
        forwards = option.strike * stretched_grid(max(float(deviations[0]), 2e-5), spacing, reach, reach)[0]
        level, step = float(self.market.forward(option.years)), _STRIKE_STEP * deviations[0]
        nodes, strikes = forwards / level, option.strike * np.exp([-step, 0.0, step])
        payoffs = to_blocks(vanilla_payoffs(Vanillas.of(option.years, strikes, np.array([[True], [False]]))))
        values = backward.terminal_values(nodes, level, 1.0, payoffs)
        for (shorter, longer), deviation in zip(pairwise([0.0, *tenors]), deviations, strict=True):
            checkpoint()
            times = _step_times(option.years, shorter, longer, diffusion.breaks)
            schedule = np.zeros((times.size - 1, backward.SCHEDULE_COLUMNS))
            schedule[:, backward.YEARS], schedule[:, backward.LEVEL :] = -np.diff(times), 1.0
            variances = diffusion.step_variances(self.market, nodes, times[1:], -np.diff(times))
            backward.roll_back(
                nodes, schedule, variances, np.empty((0, WIDTH)), payoffs, backward.AT_EXPIRY, values
            )
            calls, puts = values[0, :, :3].T, values[0, :, 3:6].T
            below, total_vol, above = (
                _total_vols(forwards[1:-1], strike, call[1:-1], put[1:-1])
                for strike, call, put in zip(strikes, calls, puts, strict=True)
            )
            is_low = forwards[1:-1] < option.strike
            delta, gamma = np.where(is_low, _derivatives(forwards, calls[1]), _derivatives(forwards, puts[1]))
            on_grid = total_vol, delta + ~is_low, gamma * forwards[1:-1], (above - below) / (2.0 * step)
            points = np.log(forwards[1:-1] / option.strike)
            yield _row(deviation, *(np.interp(_log_moneyness(deviation), points, each) for each in on_grid))


def _step_times(expiry: float, shorter: float, longer: float, breaks: Floats) -> Floats:
    """Falling times, from when the option has one tenor to when it has the other. Steps grow from expiry."""
    if shorter:
        tenors = np.linspace(shorter, longer, _STEPS_BETWEEN_TENORS + 1)
    else:
        tenors = longer * np.linspace(0.0, 1.0, _STEPS_TO_FIRST_TENOR + 1) ** 2
    times = expiry - tenors
    return np.union1d(times, breaks[(breaks > times[-1]) & (breaks < times[0])])[::-1]


def _derivatives(points: Floats, values: Floats) -> Floats:
    """Rows: the first and the second derivative at the inner points."""
    widths = np.diff(points)
    slopes, spans = np.diff(values) / widths, widths[1:] + widths[:-1]
    return np.array([slopes[:-1] * widths[1:] + slopes[1:] * widths[:-1], 2.0 * np.diff(slopes)]) / spans


def _total_vols(forwards: Floats, strike: float, calls: Floats, puts: Floats) -> Floats:
    time_values = np.where(forwards < strike, calls, puts)
    time_values[time_values < _LEAST_TIME_VALUE * np.minimum(forwards, strike)] = np.nan
    total_vols = implied_total_vols(forwards, np.full(forwards.size, strike), time_values)
    return _filled(total_vols, int(np.abs(forwards - strike).argmin()))


def _filled(total_vols: Floats, at_the_money: int) -> Floats:
    """Hold the vol flat from where the time value first runs out on each side."""
    known = known_span(total_vols, at_the_money)
    return np.asarray(total_vols[np.arange(total_vols.size).clip(known.start, known.stop - 1)])


def _log_moneyness(deviation: float) -> Floats:
    return (deviation * DEVIATIONS).clip(-_FURTHEST, _FURTHEST)


def _row(deviation: float, total_vol: Floats, delta: Floats, gamma: Floats, slope: Floats) -> Floats:
    return np.column_stack([total_vol / deviation, delta, gamma * deviation, slope])
