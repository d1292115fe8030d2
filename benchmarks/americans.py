"""The rows of `make bench` for Americans and cash dividends. `python -m benchmarks.americans` runs them alone."""

import json
from datetime import timedelta
from functools import partial
from itertools import count

import numpy as np

from benchmarks import quantlib_peers as peer
from benchmarks.measuring import (
    HEADER,
    best_seconds,
    caller,
    in_turns,
    one_core,
    print_table,
    release_1_server,
    row,
    scratch_server,
)
from smilecraft.engines.black_scholes import black_scholes_values, black_values
from smilecraft.engines.implied_vols import black_vols, implied_vols
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.market.columns import Vanillas
from smilecraft.market.curves import Curve
from smilecraft.market.inputs import Dividend, MarketInputs
from smilecraft.market.instants import to_text
from smilecraft.market.market import Market
from smilecraft.operations.warm_up import warm_up
from smilecraft.snapshots.build import build_snapshot
from smilecraft.surfaces.surface import SurfaceRequest, build_surface
from tests.support.api import AS_OF, simulated_chain, vanilla
from tests.support.needs import MARKET_DATA
from tests.support.panels import SPX_2026, SPY_2013, panel_days, snapshot_request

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


def fitted(server, request):
    snapshot = json.loads(caller(server, "/v1/snapshots", request)())
    return json.loads(caller(server, "/v1/surfaces", {"snapshot_id": snapshot["id"]})())


def live_spot_rows(server):
    path, turn = f"/v1/surfaces/{fitted(server, simulated_chain())['id']}/prices", count()
    american = {"instruments": [vanilla("put", 100, 0.4, "american")], "dynamics": {"kind": "sticky_strike"}}
    # No spot comes twice, so nothing is remembered from an earlier one.
    calls = [caller(server, path, american | {"spot": 100.3 + 0.001 * each}) for each in range(100)]
    european = caller(server, path, {"instruments": [vanilla("put", 100, 0.4)]})
    works = [lambda: [calls[next(turn)]() for _ in range(10)], lambda: [european() for _ in range(10)]]
    label = "One American with Greeks at a live spot over HTTP, `sticky_strike`, against a European at the stored spot"
    yield row(label, *(seconds / 10 for seconds in in_turns(works, 10)), 3, "", "", at_most=True)


def spy_day_rows(server):
    requests = [snapshot_request(chain) for chain in list(panel_days(SPY_2013, "*20130[25].*"))[5::12]]
    for request in requests:
        del request["market"]["calendar"]
    with release_1_server() as earlier:
        if earlier is not None:
            works = [
                lambda each=each: [fitted(each, body) for body in requests] for each in (server, earlier)
            ]
            times = (seconds / len(requests) for seconds in in_turns(works, 3))
            yield row("Store and fit a day of SPY over HTTP, against release 1", *times, 4, "", "")


def dividend_rows():
    """SPX for a year, with a yield of 1.2% paid in that many parts. Each run has a market of its own, so nothing is cached."""
    chain = next(panel_days(SPX_2026))
    quotes = chain.quotes[chain.quotes.options(chain.as_of).years < 1.0]
    quotes = quotes[quotes.strike % 25 == 0]

    def fits(parts):
        paid = [
            Dividend(
                ex_date=to_text(chain.as_of + timedelta(days=365 * (k + 0.5) / parts)), amount=93.0 / parts
            )
            for k in range(parts)
        ]
        inputs = MarketInputs(dividends=paid, calendar="XNYS")
        snapshots = [build_snapshot("SPX", chain.as_of, inputs, quotes) for _ in range(6)]
        return lambda: build_surface(SurfaceRequest(snapshot_id="bench"), snapshots.pop()).summary.fit

    plain, *others = in_turns(works := [fits(parts) for parts in (0, 4, 250)], 5)
    inside = [f"{work().inside_spread:.1%} inside" for work in works]
    for parts, seconds, target, share in zip((4, 250), others, (3, 10), inside[1:], strict=True):
        label = f"Fit {len(quotes):,} quotes with {parts} cash dividends, against none"
        yield row(label, seconds, plain, target, share, inside[0], at_most=True)


def chain_rows(server):
    yield from live_spot_rows(server)
    if MARKET_DATA.is_dir():
        yield from (*spy_day_rows(server), *dividend_rows())


def main():
    warm_up()
    with one_core(), scratch_server() as server:
        print_table(HEADER, [*one_vol_rows(), *chain_rows(server)])


if __name__ == "__main__":
    main()
