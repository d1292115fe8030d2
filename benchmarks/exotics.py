"""Two factors and Monte Carlo against QuantLib at equal error, for `make bench`.

    python -m benchmarks.exotics

Times are of the processor. A peer's Monte Carlo is timed on fewer paths, and scaled to our standard error by the rate at
which its own error falls.
"""

import itertools
import time

import numpy as np
import QuantLib as ql

import smilecraft as sc
from benchmarks import quantlib_peers as peers
from benchmarks.measuring import HEADER, print_table, row
from benchmarks.stochastic_local_vol import CHAIN, vol_errors
from smilecraft.engines.table import value_parts
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.instruments.parts import Average
from smilecraft.market.columns import Vanillas
from smilecraft.models.stochastic_vol.leverage import calibrate
from tests.support.api import after

HESTON = {
    "variance": 0.04,
    "reversion": 1.5,
    "long_variance": 0.05,
    "vol_of_variance": 0.5,
    "correlation": -0.7,
}
SPX_HESTON = {
    "variance": 0.0127,
    "reversion": 5.3,
    "long_variance": 0.05,
    "vol_of_variance": 1.47,
    "correlation": -0.59,
}
RATE, YIELD, STRIKES, FIXING_DAYS = 0.04, 0.01, np.linspace(80, 120, 16), range(30, 361, 30)


def timed(work, repeats=1):
    """The result, and the least time of several runs."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return result, min(times)


def given(spec):
    market = {"spot": 100, "rate": RATE, "dividend_yield": YIELD}
    return sc.Surface.given(spec, as_of=after(), market=market)._surface.model


def heston_process(given=HESTON, rate=RATE, dividend_yield=YIELD, spot=100):
    return ql.HestonProcess(
        peers._flat(rate), peers._flat(dividend_yield), peers._spot(spot), *given.values()
    )


def local_vol_table(model, years, moneyness):
    """The model's local volatility per calendar year, in moneyness, for a peer with no carry and a spot of 100."""
    starts = np.append(0.0, years[:-1])
    middles = 0.5 * (starts + years)
    vols = model.vols(np.outer(model.market.forward(middles), moneyness), middles)
    return vols * np.sqrt(model.clock.mean_rates(starts, years))[:, None]


def ladder_row():
    model, puts = given({"kind": "bates", **HESTON}), Vanillas.of(1.0, STRIKES, False, True)
    truth = model.vanillas(model.market, puts, PRICE_ONLY, "high").price
    ours, seconds = timed(lambda: model.vanillas(model.market, puts, PRICE_ONLY).price, 5)
    error = np.abs(ours - truth).max()

    def theirs(steps, nodes, levels):
        scheme = ql.FdmSchemeDesc.ModifiedCraigSneyd()
        engine = ql.FdHestonVanillaEngine(ql.HestonModel(heston_process()), steps, nodes, levels, 0, scheme)
        options = [peers._option(strike, 365, False, american=True) for strike in STRIKES[::5]]
        for option in options:
            option.setPricingEngine(engine)
        return np.array([option.NPV() for option in options])

    # Its early exercise is of first order in time, so steps grow faster than nodes. It solves each strike alone.
    for size in ((50, 60, 20), (100, 80, 30), (200, 120, 40), (400, 150, 50)):
        prices, their_seconds = timed(lambda size=size: theirs(*size))
        if (their_error := np.abs(prices - truth[::5]).max()) <= error:
            break
    work = "16 American puts under Heston, against `FdHestonVanillaEngine`"
    return row(work, seconds, 4 * their_seconds, 50, f"{error:.1e}", f"{their_error:.1e}")


def asian_row(name, model, engine):
    times = tuple(days / 365 for days in FIXING_DAYS)
    parts = Average.table([Average(times[-1], times, (1 / 12,) * 12, 100.0, True)])
    truth = value_parts(model.process, model.market, parts, PRICE_ONLY, "high").price[0]
    ours, seconds = timed(lambda: value_parts(model.process, model.market, parts, PRICE_ONLY), 3)
    dates = [peers.TODAY + days for days in FIXING_DAYS]
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100.0), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, payoff, exercise)
    paths = 1 << 13
    option.setPricingEngine(engine(paths))
    price, their_seconds = timed(option.NPV)
    factor = (option.errorEstimate() / ours.standard_error[0]) ** 2
    errors = (
        f"{abs(ours.price[0] - truth):.0e} ± {ours.standard_error[0]:.0e}",
        f"{abs(price - truth):.0e} ± {option.errorEstimate():.0e} on {paths:,} paths",
    )
    return row(f"A monthly Asian under {name}", seconds, their_seconds * factor, 50, *errors)


def asian_rows():
    def under_heston(paths):
        return ql.MCDiscreteArithmeticAPHestonEngine(
            heston_process(),
            "pseudorandom",
            antitheticVariate=False,
            requiredSamples=paths,
            seed=1,
            timeSteps=24,
            controlVariate=True,
        )

    yield asian_row(
        "Heston, against `MCDiscreteArithmeticAPHestonEngine` with its control",
        given({"kind": "bates", **HESTON}),
        under_heston,
    )
    model, spots = given({"kind": "cev", "sigma": 0.25, "beta": 0.0}), np.linspace(10, 300, 146)
    vols = ql.Matrix([[25.0 / spot] * 2 for spot in spots])
    surface = ql.FixedLocalVolSurface(peers.TODAY, [0.01, 2.0], spots.tolist(), vols, peers.DAY_COUNT)
    process = ql.GeneralizedBlackScholesProcess(
        peers._spot(100),
        peers._flat(YIELD),
        peers._flat(RATE),
        peers._constant_vol(0.25),
        ql.LocalVolTermStructureHandle(surface),
    )

    def under_local_vol(paths):
        # Its control is priced under one vol, and would bias it. It takes one step for each fixing.
        return ql.MCDiscreteArithmeticAPEngine(
            process, "pseudorandom", antitheticVariate=True, requiredSamples=paths, seed=1
        )

    yield asian_row("a local volatility, against `MCDiscreteArithmeticAPEngine`", model, under_local_vol)


def leverage_row():
    surface = sc.fit(
        sc.read_chain(CHAIN), {"kind": "stochastic_local_vol", **SPX_HESTON}, filters={"max_days": 380}
    )
    model = surface._surface.model
    local, market = model.local_vol, model.market
    _, seconds = timed(lambda: calibrate(local, model.factor, market), 3)
    checked = [round(365 * local.breaks[local.breaks.searchsorted(days / 365)]) for days in (14, 81, 365)]
    error = np.mean([np.abs(vol_errors(model, days / 365)).mean() for days in checked])
    moneyness = np.exp(0.02 * np.sinh(np.linspace(-5.3, 4.5, 200)))
    vols = local_vol_table(local, local.breaks, moneyness)
    # Each slice twice, since the peer's surface is straight between its times.
    times = np.column_stack([np.append(0.0, local.breaks[:-1]) + 1e-6, local.breaks]).ravel()
    times[-1] += 0.1
    table = ql.Matrix(vols.repeat(2, axis=0).T.tolist())
    theirs = ql.FixedLocalVolSurface(
        peers.TODAY, times.tolist(), (100 * moneyness).tolist(), table, peers.DAY_COUNT
    )
    theirs.enableExtrapolation()
    heston = ql.HestonModel(heston_process(SPX_HESTON, 0.0, 0.0))
    parameters = ql.HestonSLVFokkerPlanckFdmParams(
        201, 101, 1000, 100, 5.0, 0, 2, 0.1, 1e-4, 10000, 1e-5, 1e-5, 2.5e-6, 1.0, 0.1, 0.9, 1e-5,
        ql.FdmHestonGreensFct.Gaussian, ql.FdmSquareRootFwdOp.Log, ql.FdmSchemeDesc.ModifiedCraigSneyd(),
    )  # fmt: skip
    slv = ql.HestonSLVFDMModel(theirs, heston, peers.TODAY + checked[-1], parameters)
    leverage, their_seconds = timed(slv.leverageFunction)
    engine, misses = (
        ql.FdHestonVanillaEngine(heston, 60, 150, 40, 0, ql.FdmSchemeDesc.ModifiedCraigSneyd(), leverage),
        [],
    )
    for days, deviations in itertools.product(checked, (-1.5, 0.0, 1.0)):
        years = days / 365
        ratio, forward = np.exp(0.15 * deviations * years**0.5), market.forward(years)
        own = local.vanillas(market, Vanillas.of(years, forward * ratio, ratio > 1), frozenset({"vega"}))
        option = peers._option(100 * ratio, days, ratio > 1)
        option.setPricingEngine(engine)
        misses.append(
            1e4 * abs(option.NPV() * forward * market.discount(years) / 100 - own.price[0]) / own.vega[0]
        )
    work = "Calibrate the leverage to a year of SPX, against `HestonSLVFDMModel`"
    found = row(work, seconds, their_seconds, 100, f"{error:.1f} bp", f"{np.mean(misses):.1f} bp")
    # A peer that does not reprice the surface has not done the same work.
    return found if np.mean(misses) < 5.0 else (*found[:5], "not at equal error", *found[6:])


def rows():
    yield ladder_row()
    yield from asian_rows()
    if CHAIN.exists():
        yield leverage_row()


if __name__ == "__main__":
    print_table(HEADER, rows())
