"""Self-financed books, each short one option, followed from the day that they open."""

from dataclasses import dataclass

import numpy as np

from smilecraft.backtests.contracts import find, take
from smilecraft.backtests.historical.day import HedgeDay
from smilecraft.backtests.historical.underlying import Hedge
from smilecraft.backtests.strategy import LEAST_GAMMA
from smilecraft.numerics.arrays import Bools, Floats, Indices

# What can happen to a book on the way to its horizon.
EVENTS = ("expired", "exercised", "dividend", "missing_day", "held")


@dataclass(frozen=True)
class Rules:
    hedge: Hedge
    rebalance_every: int
    # Share of the value of each trade in a hedge that is lost.
    cost: float
    # Share of the half-spread that each trade in a hedge option loses as well.
    spread_share: float


class Books:
    """The books that open on one day: one for each option (columns) and strategy (rows).

    Each day calls `advance`, then may read `errors`, then calls `trade`. Whatever stops one strategy
    from trading an option stops them all, so that they stay comparable.
    """

    def __init__(self, rules: Rules, day: HedgeDay, greeks: Floats, rows: Indices) -> None:
        """Sell the options in those `rows` of the day at their mids, and hedge them by `greeks`."""
        self._rules, self._day = rules, day
        self.contracts, self.opening_market, self.age = day.contracts[rows], day.market, 0
        self.events = {event: np.zeros(rows.size, dtype=bool) for event in EVENTS}
        self._open, self._due = np.ones(rows.size, dtype=bool), np.ones(rows.size, dtype=bool)
        self._prices = day.listing.price[rows]
        # Cash, and the delta hedge at its market value.
        self._account = np.tile(self._prices, (greeks.shape[1], 1))
        self._units, self._partner_units = np.zeros_like(self._account), np.zeros_like(self._account)
        # A book with no hedge option holds none of its own option.
        self._partners, self._partner_prices = day.contracts[rows], self._prices.copy()
        self._rebalance(greeks)

    def advance(self, day: HedgeDay, days_missing: bool) -> None:
        before, self._day, self.age = self._day, day, self.age + 1
        expiries = self.contracts.expiry
        gains = self._rules.hedge.gains(before.market, before.carry, day.market, expiries)
        self._account = self._account * before.carry.interest + self._units * gains
        self._prices = np.where(self._open, day.prices(self.contracts), 0.0)
        self._partner_prices = np.where(self._open, day.prices(self._partners), 0.0)
        # Of a book that closed early too, or `expiring: skip` would keep just those whose paths led to exercise.
        self.events["expired"] = day.settles(expiries)
        self.events["dividend"] |= self._open & (before.carry.dividends > 0)
        self.events["missing_day"] |= self._open & days_missing

    def errors(self) -> Floats:
        """What each book would be left with if it closed now; NaN where a quote has vanished."""
        holdings = self._partner_units * self._partner_prices - self._prices
        costs = np.abs(self._units) * self._unit_costs() + np.abs(self._partner_units) * self._partner_costs()
        return np.asarray(self._account + holdings - costs)

    def trade(self, greeks: Floats) -> None:
        day = self._day
        exercised = np.isin(self.contracts.keys, day.keys[day.listing.exercised])
        exercised &= self._open & np.isfinite(self._partner_prices)
        expiring = self._open & ((self.contracts.expiry < day.cutoff) | day.settles(self.contracts.expiry))
        self.events["exercised"] |= exercised
        self._close(exercised | expiring)
        self._due = self._open & (self._due | (self.age % self._rules.rebalance_every == 0))
        if self._due.any():
            self._rebalance(greeks)
            self.events["held"] |= self._due

    def _close(self, books: Bools) -> None:
        if books.any():
            self._account[:, books] = self.errors()[:, books]
            self._units[:, books] = self._partner_units[:, books] = 0.0
            self._open &= ~books

    def _rebalance(self, greeks: Floats) -> None:
        """Trade the books that are due and can be. The others keep their hedge, and stay due."""
        day = self._day
        rows = find(self.contracts.keys, day.keys)
        books = np.flatnonzero(self._due & (rows >= 0) & np.isfinite(self._partner_prices))
        books = books[day.listing.hedgeable[rows[books]]]
        rows = rows[books]
        partners = np.where(day.listing.partner[rows] >= 0, day.listing.partner[rows], rows)
        ratios = np.zeros((greeks.shape[1], rows.size))
        if len(greeks) > 1:
            offered = greeks[1][:, partners]
            np.divide(
                greeks[1][:, rows],
                offered,
                out=ratios,
                where=np.abs(offered) * day.market.spot > LEAST_GAMMA,
            )
        wanted = greeks[0][:, rows] - ratios * greeks[0][:, partners]
        units = wanted / self._rules.hedge.deltas(day.market, day.contracts.expiry[rows])
        self._account[:, books] -= np.abs(units - self._units[:, books]) * self._unit_costs()[books]
        self._units[:, books], self._due[books] = units, False
        # A hedge option that stays is topped up; one that is replaced is sold off first.
        stays = self._partners.strike[books] == day.contracts.strike[partners]
        self._trade_partners(books, self._partner_units[:, books] * stays)
        self._partners.strike[books] = day.contracts.strike[partners]
        self._partner_prices[books] = day.prices(day.contracts[partners])
        self._trade_partners(books, ratios)

    def _trade_partners(self, books: Indices, units: Floats) -> None:
        if (bought := units - self._partner_units[:, books]).any():
            paid = bought * self._partner_prices[books] + np.abs(bought) * self._partner_costs()[books]
            self._account[:, books] -= paid
            self._partner_units[:, books] = units

    def _unit_costs(self) -> Floats:
        return self._rules.cost * self._rules.hedge.prices(self._day.market, self.contracts.expiry)

    def _partner_costs(self) -> Floats:
        """An option that has settled needs no trade."""
        rows = find(self._partners.keys, self._day.keys)
        half_spreads = take(self._day.listing.half_spread, rows)
        return np.nan_to_num(
            self._rules.cost * self._partner_prices + self._rules.spread_share * half_spreads
        )
