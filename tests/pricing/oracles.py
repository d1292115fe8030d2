"""Values from outside the product's solvers: QuantLib, a lattice and a simulation."""

import numpy as np
import QuantLib as ql

_TODAY = ql.Date(2, 1, 2025)


def quantlib_barrier(terms, days, spot=100.0, rate=0.05, dividend_yield=0.02, sigma=0.25, dividends=()):
    """The closed form, or finite differences with cash `dividends`, given as (days, amount)."""
    ql.Settings.instance().evaluationDate = _TODAY
    day_count = ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, dividend_yield, day_count)),
        ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, rate, day_count)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(_TODAY, ql.NullCalendar(), sigma, day_count)),
    )
    option = ql.BarrierOption(
        getattr(ql.Barrier, terms["direction"].title() + terms["knock"].title()),
        terms["barrier"],
        terms.get("rebate", 0.0),
        ql.PlainVanillaPayoff(getattr(ql.Option, terms["right"].title()), terms["strike"]),
        ql.EuropeanExercise(_TODAY + days),
    )
    if dividends:
        schedule = ql.DividendVector(
            [_TODAY + day for day, _ in dividends], [amount for _, amount in dividends]
        )
        option.setPricingEngine(ql.FdBlackScholesBarrierEngine(process, schedule, 1000, 1000))
    else:
        option.setPricingEngine(ql.AnalyticBarrierEngine(process))
    return option.NPV()


def american_by_lattice(pays, peak, years, rate, dividend_yield, sigma, cells, spot=100.0):
    """Explicit differences in ln(spot), with `cells` between the spot and the payoff's `peak`."""
    cell = abs(np.log(peak / spot)) / cells
    steps, reach = int(3 * years * (sigma / cell) ** 2) + 1, int(6 * sigma * np.sqrt(years) / cell)
    length, paid = years / steps, pays(spot * np.exp(cell * np.arange(-reach, reach + 1)))
    spread, drift = sigma**2 * length / cell**2, (rate - dividend_yield - sigma**2 / 2) * length / cell
    odds, values = (
        np.exp(-rate * length) * np.array([spread + drift, 2 - 2 * spread, spread - drift]) / 2,
        paid.copy(),
    )
    for _ in range(steps):
        values[1:-1] = np.maximum(np.convolve(values, odds, "valid"), paid[1:-1])
    return values[reach]


def simulated_survival(model, years, barriers, paths=60_000, steps=400):
    """Final spots under a local volatility, and each path's chance of having missed each barrier.

    Euler steps in ln(spot), with a Brownian bridge between them. The market has no cash dividends.
    """
    market, random = model.market, np.random.default_rng(7)
    times = np.union1d(np.linspace(0, years, steps + 1), model.breaks[model.breaks < years])
    ladder = np.log(market.spot) + np.linspace(-1.0, 0.5, 6001)
    vols = model.vols(np.tile(np.exp(ladder), (times.size - 1, 1)), (times[1:] + times[:-1]) / 2)
    logs, levels = np.full(paths, np.log(market.spot)), np.log(barriers)[:, None]
    survival = np.ones((len(barriers), paths))
    lengths = np.diff(market.clock.at(times))
    for row, length, carry in zip(vols, lengths, np.diff(np.log(market.forward(times))), strict=True):
        variance = (
            row[np.rint((logs - ladder[0]) / (ladder[1] - ladder[0])).astype(int).clip(0, 6000)] ** 2 * length
        )
        moved = logs + carry - variance / 2 + np.sqrt(variance) * random.standard_normal(paths)
        survival *= -np.expm1(-2 * np.maximum((levels - logs) * (levels - moved), 0) / variance)
        logs = moved
    return np.exp(logs), survival
