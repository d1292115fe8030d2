"""The rows of `make bench` for Americans under one vol. `python -m benchmarks.americans` runs them alone."""

from functools import partial

import numpy as np

from benchmarks import quantlib_peers as peer
from benchmarks.measuring import HEADER, best_seconds, in_turns, one_core, print_table, row
from smilecraft.engines.black_scholes import black_scholes_values, black_values
from smilecraft.engines.implied_vols import black_vols, implied_vols
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.market.columns import Vanillas
from smilecraft.market.curves import Curve
from smilecraft.market.market import Market
from smilecraft.operations.warm_up import warm_up
from tests.support.api import AS_OF

SPOT, RATE, YIELD, COUNT = 100.0, 0.05, 0.02, 1024


def one_vol_rows():
    random, market = np.random.default_rng(0), Market(AS_OF, SPOT, Curve.flat(RATE), Curve.flat(YIELD))
    days, strikes, vols = (
        random.integers(7, 731, COUNT),
        *random.uniform((70, 0.1), (130, 0.6), (COUNT, 2)).T.copy(),
    )
    puts = Vanillas.of(days / 365, strikes, False, True)
    contracts = zip(strikes.tolist(), days.tolist(), vols.tolist(), strict=True)
    exact = np.array(
        [peer.american_price(SPOT, strike, life, RATE, YIELD, vol, False) for strike, life, vol in contracts]
    )
    schemes = peer.fixed_point_schemes()
    peers = {
        name: peer.FixedPointPuts(SPOT, RATE, YIELD, strikes, days, each) for name, each in schemes.items()
    }
    errors = {name: np.abs(each.prices(vols) - exact).max() for name, each in peers.items()}

    def against(label, accuracy, name, target):
        ours = partial(black_scholes_values, market, puts, vols, PRICE_ONLY, accuracy)
        times = in_turns([ours, partial(peers[name].prices, vols)], 15)
        error = np.abs(ours().price - exact).max()
        return row(f"{label} {name}", *times, target, f"{error:.1e}", f"{errors[name]:.1e}")

    def quickest(error):
        enough = [name for name in peers if errors[name] <= error] or [min(errors, key=errors.get)]
        return min(enough, key=lambda name: best_seconds(partial(peers[name].prices, vols), 2))

    tuned = quickest(np.abs(black_scholes_values(market, puts, vols, PRICE_ONLY).price - exact).max())
    label = "1,024 American puts at their own vols, against `QdFpAmericanEngine` at equal error:"
    yield against(label, "standard", tuned, 5)
    yield against("… against its quickest within 1e-5 of spot:", "standard", rough := quickest(1e-3), 5)
    yield against("… at `high`, against its scheme", "high", "accurate", 30)

    # A put that is all but exercised implies no vol.
    rows = exact > puts.intrinsic(SPOT) + 1e-3
    puts, prices = puts[rows], exact[rows]
    guesses = np.array([start := black_vols(market, puts, prices), black_values(market, puts, start).vega])
    solver = peer.FixedPointPuts(SPOT, RATE, YIELD, strikes[rows], days[rows], schemes[rough])
    works = [partial(implied_vols, market, puts, prices), partial(solver.implied_vols, prices, guesses, 2e-4)]
    misses = (f"{np.abs(work() - vols[rows]).max():.1e}" for work in works)
    yield row(
        f"Their {len(puts):,} implied vols, against a secant around {rough}", *in_turns(works, 10), 5, *misses
    )


def main():
    warm_up()
    with one_core():
        print_table(HEADER, [*one_vol_rows()])


if __name__ == "__main__":
    main()
