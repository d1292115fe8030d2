"""smilecraft against its peers, in one run on one core: `make bench`.

Rows that need the real chains in SMILECRAFT_MARKET_DATA are left out where that folder is absent.
"""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count, islice, product

import numpy as np

from benchmarks import exotics
from benchmarks import quantlib_peers as peer
from benchmarks.americans import chain_rows, one_vol_rows
from benchmarks.measuring import (
    HEADER,
    best_seconds,
    caller,
    in_turns,
    one_core,
    print_table,
    row,
    scratch_server,
)
from smilecraft.engines.implied_vols import black_vols
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.market.columns import Vanillas
from smilecraft.market.curves import Curve
from smilecraft.market.market import Market
from smilecraft.models.catalog import DEFAULT_SPEC
from smilecraft.models.diffusions.cev import CevSpec
from smilecraft.numerics.maths.black import black
from smilecraft.numerics.maths.implied_vols import implied_total_vols
from smilecraft.operations.warm_up import warm_up
from smilecraft.snapshots.filters import Filters
from smilecraft.surfaces.fitting import fit_model, given_model
from tests.support.api import AS_OF, after, simulated_chain, vanilla
from tests.support.needs import MARKET_DATA
from tests.support.panels import SPX_2026, panel_days, share_inside, snapshot_request, spx_2013_06_20

CEV = {"kind": "cev", "sigma": 0.25, "beta": 0.5}
MARKET = Market(AS_OF, 100.0, Curve.flat(0.06), Curve.flat(0.0))
STRIKES = np.linspace(70, 133, 64)
EXPIRY_DAYS = np.arange(1, 17) * 45
FROM_THE_GRID = frozenset({"delta", "gamma", "theta"})
# QuantLib's grids (time steps, nodes), cheapest first. Its early exercise is first order in time under every
# scheme, and Douglas is the quickest of them.
PEER_GRIDS = sorted(
    product(
        np.geomspace(100, 25_600, 33).astype(int).tolist(), np.geomspace(75, 1200, 13).astype(int).tolist()
    ),
    key=math.prod,
)
# Andreasen-Huge is both quickest and closest when piecewise constant. Its time and its fit jump about with its nodes.
PEER_NODES = (60, 70, 80, 90, 100, 110, 125, 150)


def inside(snapshot, fitted, prices=None):
    rows = fitted.exclusions == ""
    if prices is None:
        prices = fitted.model.vanillas(snapshot.market, snapshot.options[rows], PRICE_ONLY).price
    return f"{1 - share_inside(snapshot.quotes.bid[rows], snapshot.quotes.ask[rows], prices):.2%} outside"


def fit_rows(server):
    chain = spx_2013_06_20()
    snapshot = chain.snapshot()
    fit = partial(fit_model, DEFAULT_SPEC, snapshot, Filters())
    fitted = fit()
    rows = fitted.exclusions == ""
    options, quotes = snapshot.options[rows], snapshot.quotes[rows]
    vols = black_vols(snapshot.market, options, snapshot.mids[rows])
    stored = json.loads(caller(server, "/v1/snapshots", snapshot_request(chain))())
    over_http = caller(server, "/v1/surfaces", {"snapshot_id": stored["id"]})
    peer_fit = partial(peer.andreasen_huge, snapshot.market, options, vols, "PiecewiseConstant")
    # Ours is timed after each of the peer's fits, so that both meet the same spells of the machine.
    trials, times = {}, []
    for nodes in PEER_NODES:
        trials[nodes] = peer_fit(nodes)
        times.append(in_turns([fit, over_http], 20))
    in_process, served = np.min(times, axis=0)
    shares = {nodes: share_inside(quotes.bid, quotes.ask, trial[0]) for nodes, trial in trials.items()}
    by_time = sorted((nodes for nodes in trials if shares[nodes] >= 0.9), key=lambda nodes: trials[nodes][2])
    # No setting keeps as many quotes inside as we do, so none is of equal accuracy.
    for label, nodes in (("at its closest", max(by_time, key=shares.get)), ("at its quickest", by_time[0])):
        prices, _, seconds = trials[nodes]
        theirs = min(seconds, *(peer_fit(nodes)[2] for _ in range(2)))
        errors = inside(snapshot, fitted), inside(snapshot, fitted, prices)
        yield row(f"Fit SPX of 2013-06-20, against Andreasen-Huge {label}", in_process, theirs, 500, *errors)
        yield row("… over HTTP", served, theirs, 100, *errors)


def fresh_cev():
    """A new model each time, so that nothing is remembered from the run before."""
    return given_model(CevSpec(**CEV), MARKET)


def peer_puts(options, exact, grid):
    """Each option's error, and the seconds an option."""
    days = np.round(options.years * 365)
    prices, seconds = peer.american_puts(
        100.0, 0.06, lambda spot: 0.25 * (100 / spot) ** 0.5, options.strike, days, *grid
    )
    return np.abs(prices - exact), seconds


def cheapest_peer(ladder, exact, tolerance):
    """Seconds an option and the worst error, on the cheapest grid that holds a sample of one expiry to `tolerance`."""
    sample = np.arange(4, len(ladder), 11)
    hardest = sample[:1]
    for grid in PEER_GRIDS:
        # Most grids are ruled out by their shape, or by the option that the last one missed most.
        if (
            not 3 <= grid[0] / grid[1] <= 20
            or peer_puts(ladder[hardest], exact[hardest], grid)[0] > tolerance
        ):
            continue
        errors, seconds = peer_puts(ladder[sample], exact[sample], grid)
        if errors.max() <= tolerance:
            again = (peer_puts(ladder[sample], exact[sample], grid)[1] for _ in range(2))
            return min(seconds, *again), errors.max()
        hardest = sample[[errors.argmax()]]
    raise RuntimeError(f"None of the peer's grids reaches {tolerance:g}")


def ladder_rows():
    ladder = Vanillas.of(1.0, STRIKES, False, True)
    exact = fresh_cev().vanillas(MARKET, ladder, PRICE_ONLY, "high").price
    error = np.abs(fresh_cev().vanillas(MARKET, ladder, PRICE_ONLY).price - exact).max()
    theirs, their_error = cheapest_peer(ladder, exact, error)
    ours = best_seconds(lambda: fresh_cev().vanillas(MARKET, ladder, PRICE_ONLY), 30) / len(ladder)
    label = "One of 64 American puts, against finite differences at equal error"
    yield row(label, ours, theirs, 1000, f"{error:.1e}", f"{their_error:.1e}")


def american_rows(server):
    book = Vanillas.of(EXPIRY_DAYS[:, None] / 365, STRIKES, False, True)
    exact = fresh_cev().vanillas(MARKET, book, PRICE_ONLY, "high").price
    # The peer gets a grid for each expiry, as we do. Four stand for the sixteen: the middles of their quarters.
    ladders = [book.years == EXPIRY_DAYS[index] / 365 for index in (1, 6, 9, 14)]
    surface = {"underlying": "X", "as_of": after(), "market": {"spot": 100, "rate": 0.06}, "model": CEV}
    path = f"/v1/surfaces/{json.loads(caller(server, '/v1/surfaces', surface)())['id']}/prices"
    puts = [
        vanilla("put", strike, years, "american")
        for years, strike in zip(book.years.tolist(), book.strike.tolist(), strict=True)
    ]
    body = {"instruments": puts, "greeks": sorted(FROM_THE_GRID)}
    works = [
        lambda: fresh_cev().vanillas(MARKET, book, FROM_THE_GRID),
        caller(server, path, body | {"implied": False}),
        caller(server, path, body),
    ]
    # Ours is timed after each of the peer's expiries, so that both meet the same spells of the machine.
    runs = [(*cheapest_peer(book[rows], exact[rows], 1e-3), *in_turns(works, 20)) for rows in ladders]
    seconds, their_errors, *times = np.transpose(runs)
    theirs, their_error = seconds.mean() * len(book), their_errors.max()
    errors = (
        f"{np.abs(fresh_cev().vanillas(MARKET, book, PRICE_ONLY).price - exact).max():.1e}",
        f"{their_error:.1e}",
    )
    targets = {
        "1,024 American puts with delta, gamma and theta, at 1e-5 of spot": 3000,
        "… over HTTP": 1000,
        "… over HTTP, with their implied vols too": 1000,
    }
    for (label, target), ours in zip(targets.items(), times, strict=True):
        yield row(label, ours.min(), theirs, target, *errors)


def implied_vol_rows(snapshot):
    options, market = snapshot.options, snapshot.market
    rows = snapshot.usable & (options.is_call == (options.strike >= market.forward(options.years)))
    options, forwards = options[rows], market.forward(options.years[rows])
    exact = implied_total_vols(forwards, options.strike, snapshot.mids[rows] / market.discount(options.years))
    prices = black(forwards, options.strike, exact, options.is_call)[0]
    runs = [peer.implied_total_vols(forwards, options.strike, options.is_call, prices) for _ in range(5)]
    errors = (
        f"{np.abs((vols - exact) / np.sqrt(options.years)).max():.0e}"
        for vols in (implied_total_vols(forwards, options.strike, prices), runs[0][0])
    )
    ours = best_seconds(lambda: implied_total_vols(forwards, options.strike, prices), 20)
    yield row(
        f"{prices.size:,} implied vols, against QuantLib from Python",
        ours,
        min(run[1] for run in runs),
        10,
        *errors,
    )


def latency_rows(server):
    snapshot = json.loads(caller(server, "/v1/snapshots", simulated_chain())())
    surface = json.loads(caller(server, "/v1/surfaces", {"snapshot_id": snapshot["id"]})())
    path = f"/v1/surfaces/{surface['id']}/prices"
    calls = [
        caller(server, path, {"instruments": [vanilla("call", strike, 0.4)]}) for strike in range(90, 110)
    ]
    empty, turn = caller(server, "/healthz"), count()
    works = [
        lambda: [calls[next(turn) % len(calls)]() for _ in range(200)],
        lambda: [empty() for _ in range(200)],
    ]
    ours, theirs = (seconds / 200 for seconds in in_turns(works, 15))
    yield row("One European with Greeks over HTTP, against /healthz", ours, theirs, 2.5, "", "", at_most=True)


def refit_rows(yesterday, today):
    cold = fit_model(DEFAULT_SPEC, today, Filters())
    starts = {
        "the day before's surface": fit_model(DEFAULT_SPEC, yesterday, Filters()),
        "its own surface": cold,
    }
    for label, start in starts.items():
        fits = [partial(fit_model, DEFAULT_SPEC, today, Filters(), model) for model in (start.model, None)]
        errors = (f"{inside(today, fitted)}, {fitted.fit.iterations} steps" for fitted in (fits[0](), cold))
        yield row(f"Refit a 2026 chain from {label}, against a cold fit", *in_turns(fits, 15), 2, *errors)


def thread_rows():
    model = fresh_cev()
    for strikes, repeats in ((1024, 4), (64, 32)):
        book = Vanillas.of(EXPIRY_DAYS[:, None] / 365, np.linspace(70, 133, strikes), False, True)

        def batches(threads, books=(book,) * repeats):
            with ThreadPoolExecutor(threads) as pool:
                return np.array(
                    list(pool.map(lambda each: model.vanillas(MARKET, each, FROM_THE_GRID).price, books))
                )

        yield row(
            f"{repeats} batches of {len(book):,} Americans on two threads, against one",
            *in_turns([partial(batches, 2), partial(batches, 1)]),
            1.7,
            f"{np.abs(batches(2) - batches(1)).max():.0e}",
            "",
        )


def main():
    warm_up()
    rows = []
    with one_core(), scratch_server() as server:
        rows += [
            *ladder_rows(),
            *american_rows(server),
            *one_vol_rows(),
            *chain_rows(server),
            *latency_rows(server),
        ]
        if MARKET_DATA.is_dir():
            yesterday, today = (chain.snapshot() for chain in islice(panel_days(SPX_2026), 2))
            rows = [*fit_rows(server), *rows, *implied_vol_rows(today), *refit_rows(yesterday, today)]
    print_table(
        HEADER,
        [*rows, *exotics.rows(), *thread_rows()],
    )


if __name__ == "__main__":
    main()
