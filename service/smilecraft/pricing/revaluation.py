"""Contracts valued afresh at other spots and with implied vols moved in parallel."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np

from smilecraft.engines.claims import Claims
from smilecraft.engines.diffusion import ConstantDiffusion, Diffusion
from smilecraft.engines.flat import flat_values, implied_vols
from smilecraft.engines.spot_grid import SpotGrid, for_sensitivities
from smilecraft.engines.step_means import TABLES_KEPT
from smilecraft.engines.values import IMPLIED_ONLY, PRICE_ONLY, Accuracy
from smilecraft.engines.vol_risk import sticky_diffusion
from smilecraft.engines.vol_shift import LOWEST_VOL_SHARE
from smilecraft.market.columns import Vanillas, groups
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel, SmileModel
from smilecraft.numerics.arrays import Floats
from smilecraft.pricing.contracts import Contracts, Form

SmileBehaviour = Literal["model", "sticky_strike", "sticky_moneyness"]

# ln(strike / forward) over √years, for the ladder that finds where a smile ends.
_LADDER = np.concatenate([-np.geomspace(4.0, 0.01, 24), [0.0], np.geomspace(0.01, 4.0, 24)])
# Below this share of the forward, a price is too small to give a vol that a shift can be added to.
_LEAST_PRICE = 1e-12
_MOST_LEGS_AT_ONCE = 200_000
# Each shift has a table of variances, which must stay cached from one expiry to the next.
_SHIFTS_AT_ONCE = TABLES_KEPT // 2


@dataclass(frozen=True, eq=False)
class Revaluation:
    """Moves away from `market`, whose spot is the one that the smile is known at."""

    model: AnyModel
    market: Market
    spots: Floats
    vol_shifts: Floats
    smile: SmileBehaviour
    accuracy: Accuracy

    def prices(self, contracts: Contracts) -> Floats:
        """As `(vol shifts, spots, contracts)`. What has expired is settled at each spot."""
        result = np.tile(contracts.settlement(self.spots)[0], (self.vol_shifts.size, 1, 1))
        live = np.flatnonzero(contracts.is_live(self.market))
        if live.size:
            result[..., live] = self._live_prices(contracts[live])
        return result

    def _live_prices(self, contracts: Contracts) -> Floats:
        diffusion = self.model.diffusion
        if diffusion is not None:
            contracts = contracts.with_americans_as_payoffs()
        lines = np.array([contracts.line_prices(market) for market in self._markets])
        result = contracts.payoffs.total(self._leg_prices(contracts)) + lines
        if diffusion is not None and contracts.needs_grid.any():
            on_grid = np.flatnonzero(contracts.needs_grid)
            result[..., on_grid] = self._claim_prices(diffusion, contracts[on_grid], result[..., on_grid])
        return result

    @property
    def _markets(self) -> list[Market]:
        return [self.market.moved(spot) for spot in self.spots.tolist()]

    def _leg_prices(self, contracts: Contracts) -> Floats:
        """Black-Scholes at the vol that each leg has at each spot, plus each shift."""
        model, legs, own_prices = self.model, contracts.legs, None
        if self.smile == "sticky_moneyness":
            ladders = [replace(legs, strike=legs.strike * (self.market.spot / spot)) for spot in self.spots]
            vols = self._vols(Vanillas.joined(ladders)).reshape(self.spots.size, -1)
        elif self.smile == "sticky_strike" or isinstance(model, SmileModel):
            vols = np.tile(self._vols(legs), (self.spots.size, 1))
        else:
            own_prices, vols = np.stack(
                [self._prices_and_vols(market, legs) for market in self._markets], axis=1
            )
        vols = self._completed(contracts, vols)
        shifted = [np.maximum(vols + shift, LOWEST_VOL_SHARE * vols) for shift in self.vol_shifts]
        prices = np.array([self._flat_prices(legs, each) for each in shifted])
        return prices if own_prices is None else prices + (own_prices - self._flat_prices(legs, vols))

    def _prices_and_vols(self, market: Market, legs: Vanillas) -> Floats:
        if self.model.diffusion is None:
            values = self.model.vanillas(market, legs, IMPLIED_ONLY, self.accuracy)
            return np.array([values.price, values.implied_vol])
        # The legs are European and keep parity, so all expiries can be inverted at once, which halves the time.
        forwards = market.forward(legs.years)
        outside = replace(legs, is_call=legs.strike >= forwards)
        prices = self.model.vanillas(market, outside, PRICE_ONLY, self.accuracy).price
        vols = implied_vols(
            market, outside, np.where(prices > _LEAST_PRICE * forwards, prices, np.nan), self.accuracy
        )
        return np.array([prices + market.discount(legs.years) * legs.intrinsic(forwards), vols])

    def _vols(self, options: Vanillas) -> Floats:
        if isinstance(self.model, SmileModel):
            return self.model.implied_vols(options)
        return self.model.vanillas(self.market, options, IMPLIED_ONLY, self.accuracy).implied_vol

    def _completed(self, contracts: Contracts, vols: Floats) -> Floats:
        """A leg with no time value has no vol, yet a move can bring it to life: it takes that at the smile's end."""
        legs, missing = contracts.legs, np.isnan(vols)
        # A digital is the small difference of two large legs, so both must have their vols from one source.
        firsts = contracts.payoffs.offsets[np.flatnonzero(contracts.form == Form.DIGITAL)]
        missing[:, firsts] = missing[:, firsts + 1] = missing[:, firsts] | missing[:, firsts + 1]
        wanting, spare = np.flatnonzero(missing.any(axis=0)), np.full(len(legs), np.nan)
        for expiry, part in groups(legs.years[wanting]):
            forward = float(self.market.forward(expiry))
            strikes = forward * np.exp(_LADDER * math.sqrt(min(expiry - self.market.now, 4.0)))
            smile = self._vols(Vanillas.of(expiry, strikes, strikes >= forward))
            if (known := np.isfinite(smile)).any():
                spare[wanting[part]] = np.interp(legs.strike[wanting[part]], strikes[known], smile[known])
        return np.where(missing, spare, vols)

    def _flat_prices(self, legs: Vanillas, vols: Floats) -> Floats:
        """At each spot, with a row of `vols` for each."""
        market, accuracy = self.market, self.accuracy
        if market.ex_dates.size:
            pairs = zip(self._markets, vols, strict=True)
            return np.array(
                [flat_values(moved, legs, row, PRICE_ONLY, accuracy).price for moved, row in pairs]
            )
        # With no cash dividends a price scales with spot and strike together, so one batch serves many spots.
        scales, result = self.spots[:, None] / market.spot, np.empty_like(vols)
        stride = max(_MOST_LEGS_AT_ONCE // max(len(legs), 1), 1)
        for first in range(0, self.spots.size, stride):
            rows = slice(first, first + stride)
            scaled = Vanillas.of(legs.years, legs.strike / scales[rows], legs.is_call, legs.is_american)
            prices = flat_values(market, scaled, vols[rows].ravel(), PRICE_ONLY, accuracy).price
            result[rows] = prices.reshape(vols[rows].shape) * scales[rows]
        return result

    def _claim_prices(self, diffusion: Diffusion, contracts: Contracts, european: Floats) -> Floats:
        """Each claim is solved beside its European twin, and takes its share of the twin's miss against `european`.

        So in plus out is the vanilla, and an American is above its twin, even where a move of the
        implied vols holds arbitrage, which no local volatility can follow.
        """
        claims, count = contracts.claims, len(contracts)
        solved = self._solve(diffusion, claims.followed_by(Claims.european(claims.years, contracts.payoffs)))
        claim, twin = solved[..., :count], solved[..., count:]
        paid = claims.payoffs.at(self.spots)
        survival = (claim / np.where(twin > 0.0, twin, np.inf)).clip(0.0, 1.0)
        claim = claim + np.where(claims.is_american, claim > paid, survival) * (european - twin)
        claim = np.where(claims.is_american, np.maximum(claim, paid), claim)
        return contracts.joined_prices(
            european, np.where(claims.knocked_out(self.spots), claims.rebate, claim)
        )

    def _solve(self, diffusion: Diffusion, claims: Claims) -> Floats:
        result = np.empty((self.vol_shifts.size, self.spots.size, len(claims)))
        # Where local volatility stays put, one solve holds the value at every spot.
        stays_put = self.smile == "model" or isinstance(diffusion, ConstantDiffusion)
        columns = [slice(None)] if stays_put else [slice(i, i + 1) for i in range(self.spots.size)]
        for column, first in product(columns, range(0, self.vol_shifts.size, _SHIFTS_AT_ONCE)):
            spots, layers = self.spots[column], slice(first, first + _SHIFTS_AT_ONCE)
            moved = self.market if stays_put else self.market.moved(float(spots[0]))
            by_strike, slide = (
                stays_put or self.smile == "sticky_strike",
                math.log(moved.spot / self.market.spot),
            )
            for expiry, rows in groups(claims.years):
                unshifted, widest, *shifted = (
                    sticky_diffusion(self.market, diffusion, expiry, by_strike, slide, shift)
                    for shift in (0.0, float(self.vol_shifts.max()), *self.vol_shifts[layers].tolist())
                )
                grid = SpotGrid.plan(
                    moved, unshifted, expiry, for_sensitivities(self.accuracy), spots, widest
                )
                cases = [grid.dynamics(each) for each in shifted]
                result[layers, column, rows] = grid.solve(claims[rows], cases, spots)[:, 0]
        return result
