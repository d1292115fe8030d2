"""Simulated histories: daily snapshots from a model, for the studies of stored days to run on."""

import math
from collections.abc import Iterator
from datetime import date, datetime
from typing import cast

import numpy as np

from smilecraft.backtests.contracts import Contracts
from smilecraft.backtests.histories.listings import Series
from smilecraft.backtests.histories.path import Path, RiskPremia, State
from smilecraft.backtests.histories.request import HistoryMarket, SimulatedHistoryRequest
from smilecraft.engines.table import value_parts
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.errors import InvalidInput
from smilecraft.market.inputs import MarketInputs, RatePoint
from smilecraft.market.instants import DEFAULT_TIMEZONE, OPEN, resolve, to_numpy, years_between, years_until
from smilecraft.models.base import AnyModel
from smilecraft.processes.base import Stochastic
from smilecraft.snapshots.build import build_market, build_snapshot
from smilecraft.snapshots.snapshot import Snapshot
from smilecraft.work import checkpoint

# The seed is one whose last day is close to the demo chain that follows it, in spot and in vol.
DEMO_HISTORY = SimulatedHistoryRequest(
    underlying="DEMO",
    days=120,
    start=date(2024, 7, 12),
    seed=146,
    market=HistoryMarket(dividend_yield=0.015),
    risk_premia=RiskPremia(price=2.0, variance=1.0, jump=0.04),
)

# A spot this far from its start, as a factor, has been absorbed at zero or has run away.
_FURTHEST = 1e6
_LEAST_VARIANCE = 1e-6


def simulate_days(request: SimulatedHistoryRequest, first: int, last: int) -> Iterator[Snapshot]:
    """The days `first` ≤ day < `last`. The path is always drawn from its start, so any split gives the same."""
    model, dates = request.first_model(), request.dates(min(last, request.days))
    closes = np.array([years_between(model.market.as_of, _close(day)) for day in dates])
    path_random, listing_random = np.random.default_rng(request.seed).spawn(2)
    states = Path(model, request.risk_premia, request.short_rate).states(closes, path_random)
    listed: list[Series] = []
    for index, (day, state) in enumerate(zip(dates, states, strict=False)):
        checkpoint()
        if not 1 / _FURTHEST < state.spot / request.market.spot < _FURTHEST or not 1e-9 < state.spot < 1e12:
            detail = (
                f"The spot has reached {max(state.spot, 0.0):.3g} by {day}, where no options can be listed. "
                f"Ask for {index} days or fewer, another seed or a calmer process."
            )
            raise InvalidInput("spot_out_of_range", detail, "/process")
        carry = 0.0 if request.market.kind == "future" else state.rate - request.market.dividend_yield
        listed = request.chain.relist(
            listed, day, state.spot, math.sqrt(state.variance), carry, listing_random
        )
        if index >= first:
            yield _snapshot(request, model, _close(day), state, _contracts(request, listed))


def _close(day: date) -> datetime:
    return resolve(day.isoformat(), DEFAULT_TIMEZONE)


def _contracts(request: SimulatedHistoryRequest, listed: list[Series]) -> Contracts:
    is_american = request.chain.exercise == "american"
    return Contracts.joined(
        [
            Contracts(
                np.full(strikes.size, to_numpy(_close(expiry))),
                strikes,
                np.full(strikes.size, right == "call"),
                np.full(strikes.size, is_american),
            )
            for expiry, strikes in listed
            for right in sorted(set(request.chain.rights))
        ]
    )


def _snapshot(
    request: SimulatedHistoryRequest, model: AnyModel, as_of: datetime, state: State, contracts: Contracts
) -> Snapshot:
    inputs = _inputs(request, as_of, state, contracts)
    market = build_market(as_of, inputs)[0]
    process = cast(Stochastic, model.process).with_variance(max(state.variance, _LEAST_VARIANCE))
    options = contracts.options(model.market.as_of)
    prices = value_parts(process, market.on_clock_of(model.market.as_of), options, PRICE_ONLY).price
    return build_snapshot(request.underlying, as_of, inputs, request.chain.quotes(contracts, prices))


def _inputs(
    request: SimulatedHistoryRequest, as_of: datetime, state: State, contracts: Contracts
) -> MarketInputs:
    """Under a random short rate, options are priced on its zero curve. The rate's own variance is left out."""
    coming = [d for d in request.market.dividends or [] if resolve(d.ex_date, DEFAULT_TIMEZONE, OPEN) > as_of]
    fields = vars(request.market) | {"spot": state.spot, "dividends": coming or None}
    if request.short_rate is not None:
        years = years_until(as_of, np.unique(contracts.expiry))
        rates = request.short_rate.zero_rates(state.rate, years)
        points = zip(years.tolist(), rates.tolist(), strict=True)
        fields |= {"rate": None, "rate_curve": [RatePoint(years=tenor, rate=rate) for tenor, rate in points]}
    return MarketInputs(**fields)
