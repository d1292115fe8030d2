"""Self-financed books that are short one option, along every path at once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from smilecraft.backtests.simulation.greek_tables import DELTA, GAMMA, SLOPE, TOTAL_VOL, GreekTable
from smilecraft.backtests.simulation.request import SimulatedOption, SimulationMarket
from smilecraft.backtests.strategy import LEAST_GAMMA, Strategy
from smilecraft.hedging.deltas import Sensitivities
from smilecraft.hedging.skew import Skew
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.maths.black import black
from smilecraft.processes.base import Moment
from smilecraft.work import checkpoint

# The place of the process among the models. Its prices are the market's.
PROCESS = 0
# Stands in for an absorbed spot, as a share of the strike, so that logarithms stay finite.
_NEARLY_ZERO = 1e-30


class Quote:
    """One option on every path at one moment: its price, and the Greeks that each strategy sees in it.

    `tables` holds the option's table under each model, by the model's place. A gamma here is times the spot.
    """

    def __init__(
        self,
        market: Market,
        option: SimulatedOption,
        tables: Mapping[int, GreekTable],
        moment: Moment,
        skews: Sequence[Skew] = (),
    ) -> None:
        tenor, count = option.years - moment.years, moment.spots.size
        self._tenor, self._skews = tenor, skews
        self._is_call = np.full(count, option.right == "call")
        if tenor <= 0.0:
            self.price: Floats = np.maximum(
                np.where(self._is_call, 1.0, -1.0) * (moment.spots - option.strike), 0.0
            )
            return
        now = market.moved(now=moment.years)
        discount, growth = float(now.discount(option.years)), float(now.growth(option.years))
        forwards = np.maximum(moment.spots * growth, _NEARLY_ZERO * option.strike)
        self._log_moneyness = log_moneyness = np.log(forwards / option.strike)
        self._rows = {
            model: table.at(tenor, log_moneyness, moment.variances) for model, table in tables.items()
        }
        self._forwards, self._strikes, self._whole = (
            forwards,
            np.full(count, option.strike),
            discount * growth,
        )
        price, self._implied, self.exposure = self._black(self._rows[PROCESS])
        self.price = discount * price

    def greeks(self, strategy: Strategy, model: int | None) -> tuple[Floats, Floats]:
        """Delta and gamma. With no `model`, Black-Scholes at the vol that the price implies is the model."""
        own = None if model is None else self._rows[model]
        delta, gamma = strategy.delta_method.greeks(_Seen(self, own, strategy.dynamics.stickiness))
        return delta, gamma

    def _black(self, row: Floats) -> tuple[Floats, Floats, Floats]:
        """At a model's implied vols: the undiscounted price, delta and gamma, and vega ÷ (S·√T)."""
        forwards, total_vols = self._forwards, np.ascontiguousarray(row[TOTAL_VOL])
        price, delta, gamma, vega = black(forwards, self._strikes, total_vols, self._is_call)
        return price, self._whole * np.array([delta, gamma * forwards]), self._whole * vega / forwards


class _Seen(Sensitivities):
    def __init__(self, quote: Quote, own: Floats | None, stickiness: float | None) -> None:
        self._quote, self._own, self._stickiness = quote, own, stickiness
        self.is_call, self.skews = quote._is_call[:1], quote._skews

    @property
    def implied(self) -> Floats:
        return self._quote._implied

    @property
    def sticky_moneyness(self) -> Floats:
        row = self._quote._rows[PROCESS] if self._own is None else self._own
        return self.implied - self.in_delta(self.vol_exposure * row[SLOPE])

    @property
    def model(self) -> Floats:
        if self._own is None:
            return self.implied
        return np.asarray(self._quote._whole * np.array([self._own[DELTA] - ~self.is_call, self._own[GAMMA]]))

    @property
    def under_dynamics(self) -> Floats:
        """The model gives the smile at each trade, and the rule moves it from there. Gamma is Black's."""
        if self._stickiness is None:
            return self.model
        row = self._quote._rows[PROCESS] if self._own is None else self._own
        _, greeks, exposure = self._quote._black(row)
        return greeks + self.in_delta((self._stickiness - 1.0) * exposure * row[SLOPE])

    @property
    def vol_exposure(self) -> Floats:
        return self._quote.exposure

    @property
    def tenors(self) -> Floats:
        return np.array([self._quote._tenor])

    @property
    def d1(self) -> Floats:
        total_vols = self._quote._rows[PROCESS][TOTAL_VOL]
        return np.asarray(self._quote._log_moneyness / total_vols + 0.5 * total_vols)


@dataclass(frozen=True, eq=False)
class Holdings:
    """What is held against the short option, as `[strategy, path]`."""

    underlying: Floats
    hedge_option: Floats

    @classmethod
    def chosen(
        cls, strategies: Sequence[Strategy], models: Sequence[int | None], quotes: Sequence[Quote]
    ) -> Self:
        underlying, hedge_option = np.zeros((2, len(strategies), quotes[0].price.size))
        for row, (strategy, model) in enumerate(zip(strategies, models, strict=True)):
            checkpoint()
            underlying[row], gamma = quotes[0].greeks(strategy, model)
            if strategy.trades_options:
                hedge_delta, hedge_gamma = quotes[1].greeks(strategy, model)
                sold, offered = (
                    (gamma, hedge_gamma) if strategy.hedges_gamma else (q.exposure for q in quotes)
                )
                np.divide(sold, offered, out=hedge_option[row], where=np.abs(offered) >= LEAST_GAMMA)
                underlying[row] -= hedge_option[row] * hedge_delta
        return cls(underlying, hedge_option)


@dataclass(frozen=True, eq=False)
class Books:
    """Every strategy's book just after a trade. `prices` are the sold option's, then any hedge option's."""

    moment: Moment
    prices: Sequence[Floats]
    holdings: Holdings
    # [strategy, path]
    values: Floats

    def values_at(self, market: SimulationMarket, later: Moment, prices: Sequence[Floats]) -> Floats:
        """What the books are worth before their next trade. Each leg pays interest on what it cost."""
        elapsed = later.years - self.moment.years
        interest = math.exp(market.rate * elapsed)
        funding = interest if market.kind == "spot" else 1.0
        on_underlying = later.spots * math.exp(market.dividend_yield * elapsed) - self.moment.spots * funding
        sold, *hedge = (after - before * interest for before, after in zip(self.prices, prices, strict=True))
        values = self.values * interest + self.holdings.underlying * on_underlying - sold
        return np.asarray(values + self.holdings.hedge_option * hedge[0] if hedge else values)
