"""The local volatility of any model's smile: `local_vol`, fitted to that model's own Europeans."""

import math
from itertools import pairwise

import numpy as np

from smilecraft.calibration.problem import Problem, Targets
from smilecraft.engines.black_scholes import black_values
from smilecraft.engines.smile import smile_vols
from smilecraft.engines.table import value_parts
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.market.columns import Vanillas
from smilecraft.market.instants import DAYS_PER_YEAR
from smilecraft.models.base import AnyModel, LocalSmile
from smilecraft.models.local_vol.model import LocalVol, LocalVolSpec
from smilecraft.numerics.arrays import Bools, Floats

# Slices lie on the quoted expiries. They start here and go on to that many years, at most this factor apart.
_FIRST_YEARS, _LAST_YEARS, _WIDEST_RATIO = 2.0 / DAYS_PER_YEAR, 8.0, 1.5
# Strikes, in at-the-money standard deviations. Arbitrage counts within the last figure.
_DEVIATIONS, _NEAR = np.sinh(np.linspace(-2.6, 2.0, 31)), 3.0
# Each price is held to this much implied vol, plus this share of the forward.
_VOL_SPREAD, _LEAST_SPREAD = 2e-4, 1e-7
# A smile has arbitrage if a butterfly's probability, or a calendar spread in vol, is this far below zero.
_NEGATIVE_PROBABILITY, _NEGATIVE_VOL = 2e-3, 1e-3


def local_smile(model: AnyModel) -> LocalSmile:
    market, years = model.market, _slice_years(model.record.years)
    forwards = market.forward(years)
    at_the_money = smile_vols(model.process, market, Vanillas.of(years, forwards, True), "standard")
    widths = np.minimum(np.nan_to_num(at_the_money, nan=0.2) * np.sqrt(years), 1.0)
    logs = np.outer(widths, _DEVIATIONS)
    options = Vanillas.of(years[:, None], forwards[:, None] * np.exp(logs), logs >= 0.0)
    prices = value_parts(model.process, market, options, PRICE_ONLY).price
    vols = smile_vols(model.process, market, options, "standard")
    spreads = (
        _VOL_SPREAD * np.nan_to_num(black_values(market, options, vols).vega) + _LEAST_SPREAD * market.spot
    )
    columns = options.years, options.strike, options.is_call, prices, spreads
    targets = Targets(np.arange(prices.size), *columns)[np.isfinite(prices)]
    spec = LocalVolSpec(kind="local_vol")
    fit = LocalVol.fit(spec, Problem(market, targets, targets[:0], len(targets)), None)
    calls = (prices / market.discount(options.years)).reshape(logs.shape) / forwards[:, None] + (
        -np.expm1(logs)
    ).clip(0.0)
    broken = _has_arbitrage(years, logs, calls, vols.reshape(logs.shape))
    return LocalSmile(LocalVol(spec, fit.parameters, market), years, broken)


def _slice_years(quoted: Floats) -> Floats:
    ends = np.unique(
        [min(_FIRST_YEARS, quoted.min(initial=np.inf)), *quoted, quoted.max(initial=_LAST_YEARS)]
    )
    runs = [
        np.geomspace(a, b, math.ceil(math.log(b / a, _WIDEST_RATIO)), endpoint=False)
        for a, b in pairwise(ends)
    ]
    return np.concatenate([*runs, ends[-1:]])


def _has_arbitrage(years: Floats, logs: Floats, calls: Floats, vols: Floats) -> Bools:
    """For each slice. `calls` are undiscounted, for a forward of 1."""
    near = np.abs(_DEVIATIONS) <= _NEAR
    logs, calls, vols = logs[:, near], calls[:, near], vols[:, near]
    above = np.pad(-np.diff(calls) / np.diff(np.exp(logs)), ((0, 0), (1, 1)), constant_values=(1.0, 0.0))
    broken = np.diff(above).clip(0.0).sum(axis=1) > _NEGATIVE_PROBABILITY
    for row in range(1, years.size):
        later = np.interp(logs[row - 1], logs[row], vols[row], np.inf, np.inf) * math.sqrt(
            years[row] / years[row - 1]
        )
        broken[row] |= bool((later < vols[row - 1] - _NEGATIVE_VOL).any())
    return np.asarray(broken)
