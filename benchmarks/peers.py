"""smilecraft against its peers, in one run on one core: `make bench`.

Rows that need the real chains in ../shared/market are left out where it is absent.
"""

import json
from concurrent.futures import ThreadPoolExecutor
from itertools import count, islice

import numpy as np

from benchmarks import quantlib_peers as peer
from benchmarks.measuring import best_seconds, caller, duration, one_core, print_table, scratch_server
from smilecraft.engines.flat import black_vols
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.market.columns import Vanillas
from smilecraft.market.curves import Curve
from smilecraft.market.market import Market
from smilecraft.models.catalog import DEFAULT_SPEC
from smilecraft.models.cev import CevSpec
from smilecraft.models.fitting import fit_model, given_model
from smilecraft.numerics.black import black, implied_total_vols
from smilecraft.operations.warm_up import warm_up
from smilecraft.snapshots.filters import Filters
from tests.support.api import AS_OF, after, simulated_chain, vanilla
from tests.support.needs import SHARED
from tests.support.panels import SPX_2026, panel_days, share_inside, snapshot_request, spx_2013_06_20

CEV = {"kind": "cev", "sigma": 0.25, "beta": 0.5}
MARKET = Market(AS_OF, 100.0, Curve.flat(0.06), Curve.flat(0.0))
STRIKES = np.linspace(70, 133, 64)
EXPIRY_DAYS = np.arange(1, 17) * 45
FROM_THE_GRID = frozenset({"delta", "gamma", "theta"})
# QuantLib's grids (time steps, nodes), cheapest first. Its early exercise is first order in time.
PEER_GRIDS = [
    (800, 200),
    (1600, 300),
    (2000, 400),
    (2400, 400),
    (3200, 400),
    (4800, 600),
    (6400, 800),
    (12800, 800),
]


def row(work, ours, theirs, target, our_error, their_error, at_most=False):
    ratio = ours / theirs if at_most else theirs / ours
    met = ratio <= target if at_most else ratio >= target
    aim = f"{'≤' if at_most else '≥'} {target:,g}×"
    return (
        work,
        duration(ours),
        duration(theirs),
        f"{ratio:,.0f}×" if ratio > 99 else f"{ratio:.2f}×",
        aim,
        "yes" if met else "NO",
        our_error,
        their_error,
    )


def inside(snapshot, fitted, prices=None):
    rows = fitted.exclusions == ""
    if prices is None:
        prices = fitted.model.vanillas(snapshot.market, snapshot.options[rows], PRICE_ONLY).price
    return f"{1 - share_inside(snapshot.quotes.bid[rows], snapshot.quotes.ask[rows], prices):.2%} outside"


def fit_rows(server):
    chain = spx_2013_06_20()
    snapshot = chain.snapshot()
    fitted = fit_model(DEFAULT_SPEC, snapshot, Filters())
    options, mids = snapshot.options[fitted.exclusions == ""], snapshot.mids[fitted.exclusions == ""]
    # Its quickest settings that keep nine quotes in ten inside. Its closest fit takes several times as long.
    prices, _, theirs = peer.andreasen_huge(
        snapshot.market, options, black_vols(snapshot.market, options, mids), "Linear"
    )
    errors = inside(snapshot, fitted), inside(snapshot, fitted, prices)
    ours = best_seconds(lambda: fit_model(DEFAULT_SPEC, snapshot, Filters()), 30)
    yield row("Fit SPX of 2013-06-20, against Andreasen-Huge", ours, theirs, 500, *errors)
    stored = json.loads(caller(server, "/v1/snapshots", snapshot_request(chain))())
    yield row(
        "… over HTTP",
        best_seconds(caller(server, "/v1/surfaces", {"snapshot_id": stored["id"]})),
        theirs,
        100,
        *errors,
    )


def fresh_cev():
    """A new model each time, so that nothing is remembered from the run before."""
    return given_model(CevSpec(**CEV), MARKET)


def cheapest_peer(options, exact, tolerance):
    """Seconds an option and the worst error, on the cheapest grid that holds a sample within `tolerance`."""
    sample = np.linspace(4, len(options) - 5, 12).astype(int)
    for grid in PEER_GRIDS:
        days = np.round(options.years[sample] * 365)
        prices, seconds = peer.american_puts(
            100.0, 0.06, lambda spot: 0.25 * (100 / spot) ** 0.5, options.strike[sample], days, *grid
        )
        if (error := np.abs(prices - exact[sample]).max()) <= tolerance:
            break
    return seconds, error


def american_rows(server):
    ladder = Vanillas.of(1.0, STRIKES, False, True)
    exact = fresh_cev().vanillas(MARKET, ladder, PRICE_ONLY, "high").price
    error = np.abs(fresh_cev().vanillas(MARKET, ladder, PRICE_ONLY).price - exact).max()
    theirs, their_error = cheapest_peer(ladder, exact, error)
    ours = best_seconds(lambda: fresh_cev().vanillas(MARKET, ladder, PRICE_ONLY), 30) / len(ladder)
    yield row(
        "One of 64 American puts, against finite differences at equal error",
        ours,
        theirs,
        1000,
        f"{error:.1e}",
        f"{their_error:.1e}",
    )

    book = Vanillas.of(EXPIRY_DAYS[:, None] / 365, STRIKES, False, True)
    exact = fresh_cev().vanillas(MARKET, book, PRICE_ONLY, "high").price
    theirs, their_error = cheapest_peer(book, exact, 1e-3)
    errors = (
        f"{np.abs(fresh_cev().vanillas(MARKET, book, PRICE_ONLY).price - exact).max():.1e}",
        f"{their_error:.1e}",
    )
    ours = best_seconds(lambda: fresh_cev().vanillas(MARKET, book, FROM_THE_GRID))
    yield row(
        "1,024 American puts with delta, gamma and theta, at 1e-5 of spot",
        ours,
        theirs * len(book),
        3000,
        *errors,
    )
    surface = {"underlying": "X", "as_of": after(), "market": {"spot": 100, "rate": 0.06}, "model": CEV}
    path = f"/v1/surfaces/{json.loads(caller(server, '/v1/surfaces', surface)())['id']}/prices"
    puts = [
        vanilla("put", strike, years, "american")
        for years, strike in zip(book.years.tolist(), book.strike.tolist(), strict=True)
    ]
    for label, implied in (("… over HTTP", False), ("… over HTTP, with their implied vols too", True)):
        body = {"instruments": puts, "greeks": sorted(FROM_THE_GRID), "implied": implied}
        yield row(label, best_seconds(caller(server, path, body)), theirs * len(book), 1000, *errors)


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
    ours = best_seconds(lambda: [calls[next(turn) % len(calls)]() for _ in range(200)]) / 200
    yield row(
        "One European with Greeks over HTTP, against /healthz",
        ours,
        best_seconds(lambda: [empty() for _ in range(200)]) / 200,
        2.5,
        "",
        "",
        at_most=True,
    )


def refit_rows(yesterday, today):
    cold = fit_model(DEFAULT_SPEC, today, Filters())
    theirs = best_seconds(lambda: fit_model(DEFAULT_SPEC, today, Filters()))
    for label, start in (
        ("the day before's surface", fit_model(DEFAULT_SPEC, yesterday, Filters()).model),
        ("its own surface", cold.model),
    ):
        warm = fit_model(DEFAULT_SPEC, today, Filters(), start)
        ours = best_seconds(lambda start=start: fit_model(DEFAULT_SPEC, today, Filters(), start))
        yield row(
            f"Refit a 2026 chain from {label}, against a cold fit",
            ours,
            theirs,
            2,
            inside(today, warm),
            inside(today, cold),
        )


def thread_rows():
    book, model = (
        Vanillas.of(EXPIRY_DAYS[:, None] / 365, np.linspace(70, 133, 1024), False, True),
        fresh_cev(),
    )

    def batches(threads):
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(lambda _: model.vanillas(MARKET, book, FROM_THE_GRID).price, range(4)))

    gap = f"{np.abs(np.array(batches(2)) - batches(1)).max():.0e}"
    yield row(
        "Four batches of 16,384 Americans on two threads, against one",
        best_seconds(lambda: batches(2)),
        best_seconds(lambda: batches(1)),
        1.7,
        gap,
        "",
    )


def main():
    warm_up()
    rows = []
    with one_core(), scratch_server() as server:
        rows += [*american_rows(server), *latency_rows(server)]
        if (SHARED / "market").is_dir():
            yesterday, today = (chain.snapshot() for chain in islice(panel_days(SPX_2026), 2))
            rows = [*fit_rows(server), *rows, *implied_vol_rows(today), *refit_rows(yesterday, today)]
    print_table(
        ["Work", "Ours", "Peer", "Ratio", "Target", "Met", "Our error", "Peer's error"],
        [*rows, *thread_rows()],
    )


if __name__ == "__main__":
    main()
