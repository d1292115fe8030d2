"""The calls and puts whose vega lies where that of an average or a variance does."""

from collections.abc import Iterator

import numpy as np

from smilecraft.engines import variances
from smilecraft.engines.bumps import Task
from smilecraft.engines.smile import smile_vols
from smilecraft.engines.values import PRICE_ONLY, VEGA_ONLY
from smilecraft.instruments.parts import Averages, Variances
from smilecraft.instruments.resolved import Holding
from smilecraft.market.columns import Vanillas
from smilecraft.numerics.arrays import Floats
from smilecraft.valuation.value import Pricer

_MOST_EXPIRIES = 8
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


def equivalent_options(pricer: Pricer, holding: Holding) -> Iterator[Holding]:
    """One holding for each part. Their vegas add up to its own."""
    parts = holding.parts
    if isinstance(parts, Variances):
        found = _strips(pricer, parts)
    elif isinstance(parts, Averages):
        found = _along_likely_paths(pricer, parts)
    else:
        return
    for row, options, weights in found:
        yield Holding(options, np.full(weights.size, holding.owner[row]), holding.weight[row] * weights)


def _strips(pricer: Pricer, parts: Variances) -> Iterator[tuple[int, Vanillas, Floats]]:
    market = pricer.market
    task, scales = (
        Task(pricer.process, market, PRICE_ONLY, pricer.accuracy),
        market.discount(parts.years) / variances.terms(market, parts),
    )
    for rows in variances.grouped(market, parts):
        strips = variances.strips(task, float(parts.start[rows[0]]), float(parts.years[rows[0]]))
        options = Vanillas.joined([strip.options for _, strip in strips])
        weights = np.concatenate([sign * strip.weights for sign, strip in strips]) / market.discount(
            options.years
        )
        for row in rows.tolist():
            yield row, options, scales[row] * weights


def _along_likely_paths(pricer: Pricer, parts: Averages) -> Iterator[tuple[int, Vanillas, Floats]]:
    """To first order the sum is normal, and each moment's variance counts by the square of the weights still ahead.

    So each observation stands for options of its own expiry, struck where the spot is then if the sum ends at its strike.
    """
    market, vegas = pricer.market, pricer.parts(parts, VEGA_ONLY).vega
    for row in np.flatnonzero(vegas).tolist():
        times, expiry = np.array(parts.times[row]), parts.years[row]
        levels = market.delivered(times.clip(market.now), expiry)
        excess = parts.strike[row] - levels @ parts.shares[row]
        ahead = (levels * parts.shares[row])[times > market.now][::-1].cumsum()[::-1]
        times = times[times > market.now]
        # Runs of observations, each taken as one at its middle.
        runs = np.array_split(np.arange(times.size), min(times.size, _MOST_EXPIRIES))
        times, ahead = times[[run[run.size // 2] for run in runs]], ahead[[run[0] for run in runs]]
        vols = smile_vols(
            pricer.process, market, Vanillas.of(times, market.forward(times), True), pricer.accuracy
        )
        totals = np.maximum.accumulate(vols**2 * (times - market.now))
        with_sum, of_sum = (
            np.cumsum(ahead * np.diff(totals, prepend=0.0)),
            ahead**2 @ np.diff(totals, prepend=0.0),
        )
        centres = (with_sum * excess / of_sum).clip(-3.0 * np.sqrt(totals), 3.0 * np.sqrt(totals))
        logs = centres[:, None] + np.outer(np.sqrt((totals - with_sum**2 / of_sum).clip(0.0)), _NODES)
        options = Vanillas.of(times[:, None], market.forward(times)[:, None] * np.exp(logs), logs > 0.0)
        shares = np.outer(-np.diff(ahead**2, append=0.0) * totals / vols, _WEIGHTS).ravel()
        own = pricer.parts(options, VEGA_ONLY).vega
        kept = own > 1e-9 * own.max()
        yield row, options[kept], vegas[row] * shares[kept] / (shares[kept].sum() * own[kept])
