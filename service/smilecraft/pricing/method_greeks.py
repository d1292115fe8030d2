"""A book's delta and gamma as a delta method sees them."""

import numpy as np

from smilecraft.engines.diffusion import Diffusion
from smilecraft.engines.flat import flat_values
from smilecraft.engines.spot_grid import claim_values
from smilecraft.engines.values import GAMMA_ONLY, PRICE_ONLY, Accuracy, Values
from smilecraft.engines.vol_risk import sticky_greeks
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel
from smilecraft.numerics.arrays import Floats
from smilecraft.pricing.contracts import Contracts
from smilecraft.pricing.deltas import (
    DeltaMethod,
    MinimumVarianceDelta,
    ModelDelta,
    StickyMoneynessDelta,
    vanilla_deltas,
)

_LEG_MEASURES = frozenset({"delta", "gamma", "vega", "implied"})


def method_greeks(
    method: DeltaMethod,
    model: AnyModel,
    market: Market,
    contracts: Contracts,
    own: Values,
    accuracy: Accuracy,
) -> Floats:
    """Rows delta and gamma, for contracts whose values under the model are `own`.

    Gamma is the model's under `model`, blended like delta under `minimum_variance`, and otherwise that
    with each strike's implied vol held fixed. `hull_white` has no meaning for a contract that needs a grid.
    """
    result = own.table[1:3].copy()
    rows = np.flatnonzero(
        contracts.is_live(market) & ~(contracts.needs_grid & isinstance(method, ModelDelta))
    )
    chosen = contracts[rows]
    legs = chosen.legs
    values = model.vanillas(market, legs, _LEG_MEASURES, accuracy)
    gammas = values.gamma
    if not isinstance(method, ModelDelta):
        flat = flat_values(market, legs, values.implied_vol, GAMMA_ONLY, accuracy).gamma
        gammas = np.where(np.isnan(flat), gammas, flat)
    if isinstance(method, MinimumVarianceDelta):
        gammas = gammas + method.weights(legs.is_call) * (values.gamma - gammas)
    greeks = chosen.payoffs.total(np.array([vanilla_deltas(method, model, market, legs, values), gammas]))
    greeks[0] += chosen.line_values(market)[1]
    greeks *= chosen.leg_shares
    on_grid = np.flatnonzero(chosen.needs_grid)
    if model.diffusion is not None and on_grid.size:
        by_claim = _claim_greeks(method, market, model.diffusion, chosen[on_grid], accuracy)
        greeks[:, on_grid] += by_claim * chosen.claim_shares[on_grid]
    result[:, rows] = greeks
    return result


def _claim_greeks(
    method: DeltaMethod, market: Market, diffusion: Diffusion, contracts: Contracts, accuracy: Accuracy
) -> Floats:
    greeks = sticky_greeks(market, diffusion, contracts.claims, True, accuracy)
    if isinstance(method, StickyMoneynessDelta):
        greeks[0] = sticky_greeks(market, diffusion, contracts.claims, False, accuracy)[0]
    if isinstance(method, MinimumVarianceDelta):
        own = claim_values(market, diffusion, contracts.claims, PRICE_ONLY, accuracy).table[1:3]
        greeks += method.weights(contracts.is_call) * (own - greeks)
    return greeks
