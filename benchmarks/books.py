"""Time the risk of mixed books on a real SPX surface.

    python -m benchmarks.books [RUNS]

Times are the CPU seconds of one request in this process, from JSON to JSON. Each is the best of RUNS (3), and
each run gets a new copy of the surface, so that nothing is left over from the one before.
"""

import sys
import time

import numpy as np
from pydantic_core import from_json, to_json

from smilecraft.market.instants import to_text
from smilecraft.operations.warm_up import warm_up
from smilecraft.risk.report import RiskRequest, measure_risk
from smilecraft.surfaces.surface import SurfaceRequest, build_surface
from smilecraft.valuation.prices import PriceRequest, price
from tests.pricing.books import GREEKS_ONLY, MIX, mixed_book
from tests.support.panels import SPX_2026, panel_days

RUNS = int(sys.argv[1]) if sys.argv[1:] else 3
GRID = {"spot_shifts": np.linspace(-0.1, 0.1, 21).tolist(), "vol_shifts": [-0.04, -0.02, 0.0, 0.02, 0.04]}


def book_on(snapshot, count):
    expiries = {to_text(each.expiry): each.years for each in snapshot.summary.expiries if each.years > 0}
    return mixed_book(count, snapshot.market.spot, expiries)


def timed(model, route, schema, body):
    text, times = to_json(body), []
    for _ in range(RUNS):
        fresh = type(model)(model.spec, model.parameters, model.market)
        began = time.process_time()
        reply = to_json(route(fresh, schema.model_validate(from_json(text))))
        times.append(time.process_time() - began)
    return min(times), from_json(reply)


def time_risk(snapshot, model):
    def risk(positions, **parts):
        return timed(
            model, measure_risk, RiskRequest, {"positions": positions, "carry": False, **GREEKS_ONLY, **parts}
        )

    print(f"{len(model.breaks)} expiries; mix {MIX}")
    for count in (2_500, 5_000, 10_000, 20_000):
        print(f"five Greeks, {count:,} positions: {risk(book_on(snapshot, count))[0]:.2f} s")
    for count in (500, 1_000, 2_000):
        print(
            f"five Greeks and a 21 × 5 grid, {count:,}: {risk(book_on(snapshot, count), scenarios=GRID)[0]:.2f} s"
        )
    for count in (1_000, 10_000):
        positions = book_on(snapshot, count)
        body = {"instruments": [each["instrument"] for each in positions], "greeks": [], "implied": False}
        prices, greeks = timed(model, price, PriceRequest, body)[0], risk(positions)[0]
        for size in (5, 100):
            strikes = model.market.spot * np.linspace(0.6, 1.4, size)
            pillars = {"days": np.geomspace(1, 1800, size).tolist(), "strikes": strikes.tolist()}
            seconds, reply = risk(positions, vega_buckets=pillars)
            miss = reply["vega_buckets"]["total"] / reply["total"]["vega"] - 1
            print(
                f"{size} × {size} buckets, {count:,}: {(seconds - greeks) / prices:.1f} × the prices' {prices:.2f} s "
                f"({seconds / prices:.1f} × with the Greeks); their sum is {miss:+.3%} off the vega"
            )
        everything = timed(model, measure_risk, RiskRequest, {"positions": positions})[0]
        print(f"every part with its defaults, {count:,}: {everything:.2f} s")


if __name__ == "__main__":
    warm_up()
    day = next(panel_days(SPX_2026)).snapshot()
    time_risk(day, build_surface(SurfaceRequest(snapshot_id="day"), day).model)
