"""QuantLib set up to do the same work as smilecraft, for benchmarks and as an oracle in tests."""

import time

import numpy as np
import QuantLib as ql

from smilecraft.engines.implied_vols import black_vols

TODAY = ql.Date(2, 1, 2025)
DAY_COUNT = ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY


def _flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAY_COUNT))


def _spot(level):
    return ql.QuoteHandle(ql.SimpleQuote(level))


def _option(strike, days, is_call, american=False):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, float(strike))
    expiry = TODAY + int(days)
    return ql.VanillaOption(
        payoff, ql.AmericanExercise(TODAY, expiry) if american else ql.EuropeanExercise(expiry)
    )


def _constant_vol(sigma):
    return ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma, DAY_COUNT))


def american_price(spot, strike, days, rate, dividend_yield, sigma, is_call):
    """By the fixed-point method of Andersen, Lake and Offengenden, good to about nine digits."""
    process = ql.BlackScholesMertonProcess(
        _spot(spot), _flat(dividend_yield), _flat(rate), _constant_vol(sigma)
    )
    option = _option(strike, days, is_call, american=True)
    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    return option.NPV()


def dividend_price(spot, strike, days, rate, dividend_yield, sigma, is_call, dividends, american, size=150):
    """By finite differences. `dividends` are (days, amount), and the spot drops by each."""
    process = ql.BlackScholesMertonProcess(
        _spot(spot), _flat(dividend_yield), _flat(rate), _constant_vol(sigma)
    )
    paid = [ql.FixedDividend(amount, TODAY + day) for day, amount in dividends if day <= days]
    option = _option(strike, days, is_call, american)
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, ql.DividendSchedule(paid), size, size, 2))
    return option.NPV()


class FixedPointPuts:
    """American puts by `QdFpAmericanEngine`. The options and the engine are built once, outside the timing."""

    def __init__(self, spot, rate, dividend_yield, strikes, days, scheme):
        self._vol = ql.SimpleQuote(0.2)
        vol = ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(self._vol), DAY_COUNT)
        process = ql.BlackScholesMertonProcess(
            _spot(spot), _flat(dividend_yield), _flat(rate), ql.BlackVolTermStructureHandle(vol)
        )
        engine = ql.QdFpAmericanEngine(process, scheme)
        self._options = [_option(*each, False, american=True) for each in zip(strikes, days, strict=True)]
        for option in self._options:
            option.setPricingEngine(engine)
            # Otherwise each change of the vol would notify every option.
            option.freeze()

    def _price(self, option, vol):
        self._vol.setValue(vol)
        option.recalculate()
        return option.NPV()

    def prices(self, vols):
        return np.array([self._price(*each) for each in zip(self._options, vols.tolist(), strict=True)])

    def implied_vols(self, prices, guesses, last_step):
        """A secant from each guess, whose first step takes the Black vega. `guesses` has a row of each."""
        found = []
        for option, price, vol, vega in zip(self._options, prices.tolist(), *guesses.tolist(), strict=True):
            miss = self._price(option, vol) - price
            step = max(min(miss / vega, 0.5 * vol), -vol)
            while abs(step) > last_step * vol:
                vol, before = vol - step, miss
                miss = self._price(option, vol) - price
                step = max(min(step * miss / (before - miss), 0.5 * vol), -vol) if miss != before else 0.0
            found.append(vol - step)
        return np.array(found)


def fixed_point_schemes():
    """The engine's own schemes, and Legendre schemes (points, iterations, nodes, points for the price)."""
    engine = ql.QdFpAmericanEngine
    sizes = [
        (n + more, m, n, p) for n in (4, 5, 7, 10) for more in (0, n) for m in (2, 3, 5) for p in (15, 27)
    ]
    named = {"fast": engine.fastScheme(), "accurate": engine.accurateScheme()}
    return named | {str(size): ql.QdFpLegendreScheme(*size) for size in sizes}


def american_puts(spot, rate, local_vol, strikes, days, time_steps, nodes):
    """Prices by finite differences under σ(S), with delta, gamma and theta read too, and seconds an option."""
    spots = np.geomspace(spot / 20, spot * 8, 400)
    table = ql.Matrix([[vol, vol] for vol in local_vol(spots).tolist()])
    surface = ql.FixedLocalVolSurface(TODAY, [1e-3, 50.0], spots.tolist(), table, DAY_COUNT)
    surface.enableExtrapolation()
    process = ql.GeneralizedBlackScholesProcess(
        _spot(spot),
        _flat(0.0),
        _flat(rate),
        _constant_vol(float(local_vol(spot))),
        ql.LocalVolTermStructureHandle(surface),
    )
    engine = ql.FdBlackScholesVanillaEngine(process, time_steps, nodes, 0, ql.FdmSchemeDesc.Douglas(), True)
    began, prices = time.process_time(), []
    for strike, life in zip(strikes, days, strict=True):
        option = _option(strike, life, False, american=True)
        option.setPricingEngine(engine)
        prices.append(option.NPV())
        option.delta(), option.gamma(), option.theta()
    return np.array(prices), (time.process_time() - began) / len(prices)


def andreasen_huge(market, options, vols, interpolation="CubicSpline", nodes=500):
    """Fit out-of-the-money vols. Returns its prices and implied vols for the options, and the fit's seconds.

    It is given strikes over the forward and total variances, so it has the same forwards as we do and loses
    nothing by counting in whole days.
    """
    forwards = market.forward(options.years)
    moneyness = options.strike / forwards
    distinct = np.unique(options.years)
    # Two expiries may fall on one day; each needs its own.
    own_days = np.maximum.accumulate(
        np.maximum(np.round(distinct * 365), 1) - np.arange(distinct.size)
    ) + np.arange(distinct.size)
    days = own_days[distinct.searchsorted(options.years)]
    quotes = ql.CalibrationSet()
    for strike, life, vol in zip(moneyness, days, vols * np.sqrt(options.years * 365 / days), strict=True):
        quotes.push_back((_option(strike, life, strike >= 1), ql.SimpleQuote(float(vol))))
    kinds = ql.AndreasenHugeVolatilityInterpl
    fit = kinds(
        quotes, _spot(1.0), _flat(0.0), _flat(0.0), getattr(kinds, interpolation), kinds.CallPut, nodes
    )
    began = time.process_time()
    fit.calibrationError()
    seconds = time.process_time() - began
    rights = np.where(options.is_call, ql.Option.Call, ql.Option.Put).tolist()
    scaled = [
        fit.optionPrice(life / 365, strike, right)
        for life, strike, right in zip(days, moneyness, rights, strict=True)
    ]
    prices = np.array(scaled) * forwards * market.discount(options.years)
    return prices, black_vols(market, options, prices), seconds


def implied_total_vols(forwards, strikes, is_call, prices):
    """One call into QuantLib an option, as a Python user would, and the seconds for all."""
    rights = np.where(is_call, ql.Option.Call, ql.Option.Put).tolist()
    rows = list(zip(rights, strikes.tolist(), forwards.tolist(), prices.tolist(), strict=True))
    guess = ql.nullDouble()
    began = time.process_time()
    vols = [ql.blackFormulaImpliedStdDev(*row, 1.0, 0.0, guess, 1e-13, 200) for row in rows]
    return np.array(vols), time.process_time() - began
