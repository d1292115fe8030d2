"""From the forward equation's solution at one expiry to the values of calls and puts."""

import math

import numpy as np

from smilecraft.numerics.arrays import Bools, Floats
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.maths.black import normal_cdf, normal_pdf
from smilecraft.numerics.maths.implied_vols import implied_total_vols
from smilecraft.numerics.pde.forward import DELTA, GAMMA, PRICE, read_table

# Below this share of the forward, a time value is grid error and implies no vol.
LEAST_TIME_VALUE = 1e-14
# The spot, the forward, its derivative by spot, the discount factor and the time to expiry.
Terms = tuple[float, float, float, float, float]


@kernel
def european_values(
    nodes: Floats,
    table: Floats,
    terms: Terms,
    strikes: Floats,
    is_call: Bools,
    with_vols: bool,
) -> Floats:
    """Rows: price, delta, gamma, theta, vega, rho, implied vol and implied delta. Theta and rho are left NaN.

    Without `with_vols`, vega and the implied rows are NaN too.
    """
    spot, forward, growth, discount, tenor = terms
    moneyness, result = np.empty(strikes.size), np.empty((8, strikes.size))
    result.fill(np.nan)
    for i in range(strikes.size):
        moneyness[i] = strikes[i] / forward
    rows, whole = read_table(nodes, table, moneyness, 0), discount * growth
    for i in range(strikes.size):
        sign, time_value = 1.0 if is_call[i] else -1.0, max(rows[PRICE, i], 0.0)
        call_delta = min(max(rows[DELTA, i] * discount * forward / spot, 0.0), whole)
        result[0, i] = discount * (forward * time_value + max(sign * (forward - strikes[i]), 0.0))
        result[1, i] = call_delta if is_call[i] else call_delta - whole
        result[2, i] = max(rows[GAMMA, i], 0.0) * discount * forward / (spot * spot)
        # The time value keeps the digits that an in-the-money price loses.
        result[6, i] = time_value if with_vols and time_value > LEAST_TIME_VALUE else np.nan
    if with_vols:
        total_vols = implied_total_vols(np.ones(strikes.size), moneyness, result[6])
        for i in range(strikes.size):
            sign, d1 = (
                1.0 if is_call[i] else -1.0,
                0.5 * total_vols[i] - math.log(moneyness[i]) / total_vols[i],
            )
            result[4, i] = 0.0 if math.isnan(d1) else discount * forward * normal_pdf(d1) * math.sqrt(tenor)
            result[6, i] = total_vols[i] / math.sqrt(tenor)
            result[7, i] = whole * sign * normal_cdf(sign * d1)
    return result
